"""What a catalogue does differently for polar passes: their search, their names, and their images."""

import dataclasses
import functools
from collections.abc import Iterable

import numpy as np
import xarray as xr

from xiono._core import RECORD, XionoError, noted_warnings
from xiono._runs._images import figures_of, with_patches
from xiono._runs._inputs import Inputs
from xiono._runs._search import Search
from xiono.geometry._grids import PolarGrid, fine_polar_grid
from xiono.geometry._time import SECOND
from xiono.io._stores import Record, Store, event_name, packed, write_blank
from xiono.tec import filter_elevation
from xiono.tomo import invert_passes
from xiono.tomo._horizontal import NO_PATCHES, lacks_background
from xiono.tomo._passes import NO_PROBES, attempt, blank_pass

_TIMES = ("start", "stop", "middle")
_NAMES = ("hemisphere", "receivers", "joined_by")


def grid_for(hemisphere: str, settings: Record) -> PolarGrid:
    return fine_polar_grid(hemisphere, settings["min_mlat"], settings["cell_size"])


def write_blanks(store: Store, settings: Record) -> None:
    for hemisphere in ("north", "south"):
        blank = blank_pass(grid_for(hemisphere, settings), settings["method"], probes=settings["langmuir"])
        write_blank(store, hemisphere, blank)


def are_one_pass(a: Record, b: Record) -> bool:
    """Whether they are of one receiver, over one pole and at one time."""
    overlap = a["start"] <= b["stop"] and b["start"] <= a["stop"]
    shared = set(a["receivers"].split("+")) & set(b["receivers"].split("+"))
    return bool(overlap and shared and a["hemisphere"] == b["hemisphere"])


def with_free_names(searches: list[Search], stored: dict[str, Record]) -> list[Search]:
    """Put off the passes whose second is that of another receiver's pass, which an earlier run stored."""

    def moved(events: Iterable[Record]) -> list[Record]:
        taken = dict(stored)
        out = []
        for event in events:
            while not are_one_pass(taken.setdefault(event_name(event["middle"]), event), event):
                event = event | {"middle": str(np.datetime64(event["middle"]) + SECOND)}
            out.append(event)
        return out

    return [dataclasses.replace(search, nearby=moved(search.nearby)) for search in searches]


def imaged_pass(inputs: Inputs, settings: Record) -> tuple[Record, xr.Dataset | None]:
    """The pass's status, reason and figures, and its packed image unless it failed."""
    with noted_warnings():  # they are in its reason
        image = attempt(functools.partial(_inverted, inputs, settings))
        figures = image if isinstance(image, str) else attempt(functools.partial(_figures, image))
    if isinstance(image, str) or isinstance(figures, str):
        return {"status": "failed", "reason": " ".join([*inputs.unread, str(figures)])}, None
    notes = [*inputs.unread, image["reason"].item(), NO_PATCHES if lacks_background(image) else ""]
    if settings["langmuir"] and not inputs.densities:
        notes.append(NO_PROBES)
    return figures | {"status": "done", "reason": " ".join(filter(None, notes))}, packed(image)


def _inverted(inputs: Inputs, settings: Record) -> xr.Dataset:
    if not inputs.rays:
        raise XionoError("No receiver's TEC could be read.")
    event = inputs.event
    ds = filter_elevation(xr.concat(inputs.rays, "receiver"), settings["min_elevation"])
    probes = xr.concat(inputs.densities, "receiver") if inputs.densities else None
    row = xr.Dataset(
        {name: np.datetime64(event[name], "ns") for name in _TIMES} | {name: event[name] for name in _NAMES}
    )
    grid = grid_for(event["hemisphere"], settings)
    series = invert_passes(ds, grid, method=settings["method"], langmuir=probes, passes=row)
    image = series.compute(scheduler="synchronous").isel(time=0)
    if image["status"] != "done":
        raise XionoError(image["reason"].item())
    if settings["langmuir"] and lacks_background(image):  # the blank pass says that every ratio is one of densities
        raise XionoError(NO_PATCHES)
    return image


def _figures(image: xr.Dataset) -> Record:
    return figures_of(with_patches(image)) | {"record_bytes": len(image[RECORD].item())}
