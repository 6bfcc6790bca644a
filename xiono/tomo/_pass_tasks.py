"""Give the task of each pass its own part of the data, and the layout of its result."""

import json
import math
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from xiono._core.computing import between, deferred
from xiono._core.errors import XionoError, try_each
from xiono._core.fit_record import RECORD, RECORD_ATTRS, RECORD_DIM, record_of
from xiono._core.metadata import OUTCOME_LABELS
from xiono._core.stacking import Arrays
from xiono.geometry._grids import PolarGrid
from xiono.tomo._bayes.bayes_image import bayes_labels
from xiono.tomo._bayes.windows import DRAWS
from xiono.tomo._follestad import follestad_labels
from xiono.tomo._invert import TITLE

_TICK = np.timedelta64(1, "ns")
_AT_ONCE = 32  # spans that are first cut out together, since each cut costs as much as its whole graph

OF_PASS = ("start", "stop", "receivers", "joined_by")  # what a series keeps of the table of passes
PROBE_MARGIN = np.timedelta64(2, "s")  # around a pass, since an image takes probe samples from just beyond its rays
NO_PROBES = "There are no Langmuir data of this pass. The image rests on TEC alone."

_WINDOW_BYTES, _WINDOW_SECONDS = 30_000, 170.0  # at most in the record of a "bayes" window; and from one to the next
_SPARE_WINDOWS = 2  # for gaps in the data, each of which begins a new window
_OTHER_BYTES = 20_000  # of the tracks and the attributes
_REASON_WIDTH, _CUT = 2000, " [cut short]"
_EVERYWHERE = ("resolved", "rays", "enhancement", "lat", "lon")  # not masked; `predict` needs all the enhancement
_ANY_TIME, _ANY_ALTITUDE = np.datetime64("2015-01-01", "ns"), 450.0

_CELLS = ("mlat", "mlt")


@dataclass(frozen=True, eq=False)
class Portion:
    """Data in memory, or the recipe for reading them. The times are packed, since they would outweigh a recipe."""

    ds: xr.Dataset
    steps: bytes

    @classmethod
    def of(cls, ds: xr.Dataset) -> Self:
        ticks = ds["time"].values.astype("datetime64[ns]").view("i8")
        return cls(ds.drop_vars("time"), zlib.compress(np.diff(ticks, prepend=0).tobytes()))

    @property
    def receivers(self) -> list[str]:
        return [str(name) for name in self.ds["receiver"].values]

    def read(
        self, receivers: Iterable[str], start: np.datetime64, stop: np.datetime64
    ) -> tuple[list[xr.Dataset], list[str]]:
        """The data of each receiver that can be read, and why the others cannot."""
        time = np.frombuffer(zlib.decompress(self.steps), "i8").cumsum().view("datetime64[ns]")
        ds = self.ds.assign_coords(time=time).sel(time=slice(start, stop))
        if not ds.sizes["time"]:
            return [], []
        own = {name: ds.isel(receiver=[self.receivers.index(name)]) for name in receivers}
        parts, reasons = try_each({name: deferred(part) for name, part in own.items()})
        return list(parts.values()), list(reasons.values())


def portions(ds: xr.Dataset, starts: np.ndarray, stops: np.ndarray) -> list[Portion]:
    """One for each span. Of lazy data, the spans of a day share one."""
    groups = starts.astype("datetime64[D]") if ds.chunks else np.arange(starts.size)
    firsts = np.flatnonzero(np.append(True, groups[1:] != groups[:-1]))
    parts = _cut(ds, np.minimum.reduceat(starts, firsts), np.maximum.reduceat(stops, firsts) + _TICK)
    counts = np.diff(firsts, append=starts.size)
    return [each for part, count in zip(parts, counts, strict=True) for each in [Portion.of(part)] * count]


def _cut(ds: xr.Dataset, starts: np.ndarray, stops: np.ndarray) -> Iterator[xr.Dataset]:
    for first in range(0, starts.size, _AT_ONCE):
        some = slice(first, first + _AT_ONCE)
        block = between(ds, starts[some].min(), stops[some].max())
        yield from (between(block, start, stop) for start, stop in zip(starts[some], stops[some], strict=True))


# The variables of a pass's image, which a lazy series must know before any image is made.


def blank_pass(grid: PolarGrid, method: str, *, probes: bool) -> xr.Dataset:
    """The image of a pass that failed, without its time."""
    labels = grid.labels(_ANY_TIME, _ANY_ALTITUDE).drop_vars("time")
    variables = {}
    for name, label in (bayes_labels if method == "bayes" else follestad_labels)(probes=probes).items():
        size = {"image": 1, "cells": grid.size, "draws": DRAWS * grid.size}[label.on]
        variables[name] = label.variable(grid, np.full(size, np.nan if label.dtype[0] == "f" else 0))
    unknown = {name: xr.full_like(labels[name].variable, np.nan) for name in ("lat", "lon", "altitude")}
    return labels.assign_coords(unknown).assign(variables).assign_attrs(method=method, title=TITLE)


def record_width(method: str, seconds: float, groups: int) -> int:
    """Bytes that hold the record of a pass, in which `groups` of receivers fly apart."""
    windows = groups * (math.ceil(seconds / _WINDOW_SECONDS) + _SPARE_WINDOWS) if method == "bayes" else 0
    return _OTHER_BYTES + windows * _WINDOW_BYTES


def with_outcome(blank: xr.Dataset, width: int) -> xr.Dataset:
    """With the texts, at fixed widths. To save a text of unknown width, xarray would compute every pass for it."""
    return blank.assign_coords(
        {
            RECORD: (RECORD_DIM, np.zeros(1, f"S{width}"), RECORD_ATTRS),
            "status": ((), np.array("failed"), OUTCOME_LABELS["status"]),
            "reason": ((), np.array("", f"U{_REASON_WIDTH}"), OUTCOME_LABELS["reason"]),
        }
    )


def as_in_series(image: xr.Dataset) -> xr.Dataset:
    """With NaN where not resolved, and a record without the sources and history, which a series holds for all passes."""
    hidden = [name for name, each in image.data_vars.items() if each.ndim >= len(_CELLS) and name not in _EVERYWHERE]
    masked = {name: image[name].copy(data=np.where(image["resolved"], image[name], np.nan)) for name in hidden}
    record = {name: entry for name, entry in record_of(image).items() if name != "origin"}
    text = json.dumps(record, separators=(",", ":")).encode()
    return image.assign(masked).assign_coords({RECORD: (RECORD_DIM, np.array([text]), RECORD_ATTRS)})


def check_record(image: xr.Dataset, width: int) -> None:
    if (size := len(image[RECORD].item())) > width:
        raise XionoError(
            f"The fitted model takes {size:,} bytes, and this series holds {width:,} for a pass. "
            "Image this pass on its own, with ds.tomo.invert."
        )


def outcome(status: str, notes: list[str]) -> Arrays:
    text = " ".join(dict.fromkeys(notes))
    reason = text if len(text) <= _REASON_WIDTH else text[: _REASON_WIDTH - len(_CUT)] + _CUT
    return {"status": np.array(status), "reason": np.array(reason)}
