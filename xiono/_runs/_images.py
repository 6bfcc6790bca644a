"""Invert one event, and sum it up for the catalogue's table."""

import functools

import numpy as np
import xarray as xr

from xiono._core import XionoError
from xiono._runs._inputs import Inputs
from xiono.geometry import Grid
from xiono.io._stores import Record
from xiono.tec import filter_elevation
from xiono.tomo import find_patches, invert
from xiono.tomo._horizontal import NO_PATCHES, lacks_background
from xiono.tomo._passes import attempt


def imaged(inputs: Inputs, settings: Record) -> tuple[Record, xr.Dataset | None]:
    """The event's status, reason and figures, and its image unless it failed."""
    image = attempt(functools.partial(_inverted, inputs, settings))
    if isinstance(image, str):
        return {"status": "failed", "reason": " ".join([*inputs.unread, image])}, None
    reason = " ".join([*inputs.unread, *_caveats(image)])
    return figures_of(image) | {"status": "done", "reason": reason}, image


def _inverted(inputs: Inputs, settings: Record) -> xr.Dataset:
    if not inputs.rays:
        raise XionoError("No receiver's TEC could be read.")
    ds = xr.concat(inputs.rays, "receiver")
    ds = filter_elevation(ds, settings["min_elevation"])
    probes = xr.concat(inputs.densities, "receiver") if inputs.densities else None
    grid = Grid.around(ds, cell_size=settings["cell_size"])
    return with_patches(invert(ds, grid, method=settings["method"], langmuir=probes))


def with_patches(image: xr.Dataset) -> xr.Dataset:
    if lacks_background(image):
        return image
    patches = find_patches(image)
    patches = patches.rename({name: f"patch_{name}" for name in patches})
    return image.merge(patches, compat="override", combine_attrs="override")


def figures_of(image: xr.Dataset) -> Record:
    figures = {
        "resolved": image["resolved"].sum(),
        "patches": image.sizes.get("patch", np.nan),
        "scale_height": image["scale_height"],
        "misfit": image["misfit"],
    }
    if "density" in image:
        figures["density"] = image["density"].where(image["resolved"]).median()
    if "probe_correlation" in image:
        figures["probe_correlation"] = image["probe_correlation"]
    if image.sizes.get("patch"):
        largest = image.isel(patch=0)
        figures |= {name: largest[name] for name in ("patch_area", "patch_probability") if name in largest}
        figures["patch_ratio"] = largest["patch_peak"] / largest["patch_background"]
    return {name: float(value) for name, value in figures.items()}  # type: ignore[arg-type]


def _caveats(image: xr.Dataset) -> list[str]:
    notes = []
    if lacks_background(image):
        notes.append(NO_PATCHES)
    arcs = image.attrs.get("left_out_arcs", "").splitlines()
    if arcs:
        notes.append(f"Left out as mistracked: {'; '.join(arcs)}.")
    return notes
