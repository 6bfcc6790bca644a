"""What is left of a climatology after a user's selections: its hemisphere, and the size of its bins."""

import json
from typing import Any

import numpy as np
import xarray as xr

from xiono._core import XionoError
from xiono.geometry._grids import hemisphere_sign
from xiono.plot._maps._bins import are_whole, with_blanks
from xiono.plot._maps._polar import POLAR_RIM

BIN_AXES = {"mlat": 90.0, "mlt": 24.0}  # the upper end of each


def hemisphere_of(ds: xr.Dataset) -> str:
    """Its name, if all the data are said to be of one."""
    names = np.unique(ds["hemisphere"].values) if "hemisphere" in ds.coords else np.array([])
    return str(names[0]) if names.size == 1 else ""


def _settings(ds: xr.Dataset) -> dict[str, Any]:
    """They stand in for the attributes that the axes of format 1 lack."""
    return dict(json.loads(ds.attrs.get("settings", "{}")))


def is_folded(ds: xr.Dataset) -> bool:
    """Whether a positive MLAT may be southern, as after a split by hemisphere."""
    was_split = ds["mlat"].attrs.get("folded", "hemisphere" in _settings(ds).get("by", ()))
    return bool(was_split and (ds["mlat"] >= 0).all())


def shown_part(ds: xr.Dataset, hemisphere: str | None, geography: bool) -> xr.Dataset:
    """All the data, or those near one pole. Their coordinate ``hemisphere`` names it, unless that is not known."""
    is_unnamed = is_folded(ds) and "hemisphere" not in ds.coords
    if is_unnamed and geography:
        raise XionoError(
            "The climatology no longer says which hemisphere it is of, as after a mean of both, so it has no "
            "geography. Leave that out, or select one with sel(hemisphere=...)."
        )
    if hemisphere is None:
        return ds
    sign = hemisphere_sign(hemisphere)
    if is_unnamed:
        sign = 1
    else:
        ds = _of_hemisphere(ds, sign)
    ds = ds.sel(mlat=sign * ds["mlat"] > POLAR_RIM)
    if not ds["count"].fillna(0).any():
        raise XionoError(
            f"The climatology has no data poleward of {POLAR_RIM:g} degrees for hemisphere={hemisphere!r}. "
            "Choose the other, or none."
        )
    return ds


def _of_hemisphere(ds: xr.Dataset, sign: int) -> xr.Dataset:
    """With the hemisphere's name, and with its sign on MLAT."""
    wanted = "north" if sign > 0 else "south"
    if "hemisphere" in ds.coords:
        is_wanted = ds["hemisphere"] == wanted
        if not is_wanted.any():
            raise XionoError(
                f"The climatology holds no data of the {wanted}: its hemisphere is {ds['hemisphere'].values.tolist()!r}. "
                "Give that as hemisphere=."
            )
        if is_wanted.ndim:
            steps = np.flatnonzero(is_wanted)
            ds = ds.isel({is_wanted.dims[0]: steps[0] if steps.size == 1 else steps})
    if is_folded(ds):
        ds = ds.assign_coords(mlat=ds["mlat"].copy(data=sign * ds["mlat"].values))
    return ds if "hemisphere" in ds.coords else ds.assign_coords(hemisphere=wanted)


def on_even_bins(ds: xr.Dataset) -> xr.Dataset:
    """With blanks for dropped bins, and each axis with the ``bin_width`` at which it is drawn."""
    for dim in BIN_AXES:
        if dim not in ds.dims or not ds.sizes[dim]:
            raise XionoError(f"The climatology has no bins along {dim}, so it is no map. Keep some, or use hvplot.")
        if not ds.indexes[dim].is_unique:
            raise XionoError(f"The climatology has a bin of {dim} twice. Join its parts along a new dimension.")
        width = _bin_width(ds, dim)
        ds = with_blanks(ds, dim, width)
        ds[dim].attrs["bin_width"] = width
    return ds


def _bin_width(ds: xr.Dataset, dim: str) -> float:
    """The width that the bins were made with, unless they have since been merged, as by ``coarsen``."""
    from_end = BIN_AXES[dim] - ds[dim].values
    spacing = float(np.diff(np.sort(from_end)).min()) if from_end.size > 1 else None
    made = ds[dim].attrs.get("bin_width") or _width_in_settings(ds, dim)
    if made is None or spacing is None:
        return float(made or spacing or BIN_AXES[dim])
    are_as_made = are_whole(from_end / made - 0.5)
    # The mean of an odd number of bins is centred on one of them. Only its counts tell it from a stride.
    are_means = are_whole(from_end / spacing - 0.5) and not are_whole(ds["count"].values)
    return float(made) if are_as_made and not are_means else spacing


def _width_in_settings(ds: xr.Dataset, dim: str) -> float | None:
    settings = _settings(ds)
    if f"{dim}_step" not in settings:
        return None
    is_signed = dim == "mlat" and "hemisphere" not in settings.get("by", ())
    span = 2 * BIN_AXES[dim] if is_signed else BIN_AXES[dim]
    return span / round(span / float(settings[f"{dim}_step"]))
