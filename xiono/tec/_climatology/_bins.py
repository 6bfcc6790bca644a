"""The bins of a climatology, and which of them a sample falls in."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xiono._core import XionoError, check_choice, check_number
from xiono.geometry._grids import check_cells
from xiono.geometry._space import wrap

_SPLITS = ("receiver", "hemisphere", "month", "season", "year")
_MAX_BINS = 20_000_000


@dataclass(frozen=True)
class Bins:
    """`coords` are the result's, in order, ending with mlat and mlt. One bin past them takes what fits none."""

    coords: dict[str, np.ndarray]
    index: tuple[np.ndarray, np.ndarray] | None  # from when each bin of the user's index holds
    thresholds: tuple[float, ...]
    coordinates: str

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(values) for values in self.coords.values())

    def of(self, mlat: np.ndarray, mlt: np.ndarray, by_time: dict[str, np.ndarray], receiver: int) -> np.ndarray:
        rows, columns = self.shape[-2:]
        height = abs(mlat) / 90 if "hemisphere" in self.coords else (mlat + 90) / 180
        known = by_time | {
            "receiver": receiver,
            "hemisphere": mlat < 0,
            "mlat": np.minimum(np.floor(height * rows), rows - 1),
        }
        known["mlt"] = np.minimum(np.floor(wrap(mlt, 24.0) * (columns / 24)), columns - 1)
        flat: Any = 0
        for name, size in zip(self.coords, self.shape, strict=True):
            flat = flat * size + known[name]
        return np.nan_to_num(flat, nan=math.prod(self.shape)).astype(int)

    def by_time(self, time: np.ndarray) -> dict[str, np.ndarray]:
        out = {}
        if {"month", "season", "year"} & set(self.coords):
            year, month = np.divmod(time.astype("datetime64[M]").astype(int), 12)
            out = {
                "month": month,
                "season": (month + 1) % 12 // 3,
                "year": year + 1970 - self.coords.get("year", [0])[0],
            }
        if self.index:
            starts, index_bins = self.index
            out["index"] = np.append(np.nan, index_bins)[np.searchsorted(starts, time, side="right")]
        return out


def bin_coordinates(
    ds: xr.Dataset,
    by: list[str],
    index: xr.DataArray | None,
    edges: Sequence[float] | None,
    mlat_step: float,
    mlt_step: float,
) -> tuple[dict[str, np.ndarray], tuple[np.ndarray, np.ndarray] | None]:
    coords, held = dict[str, np.ndarray](), None
    for split in by:
        check_choice("by", split, [name for name in _SPLITS if name != "receiver" or name in ds.coords])
        if split == "year":
            time = ds.indexes["time"]
            coords[split] = np.arange(time.min().year, time.max().year + 1) if time.size else np.arange(0)
        else:
            labels = {"hemisphere": ["north", "south"], "month": range(1, 13), "season": ["DJF", "MAM", "JJA", "SON"]}
            coords[split] = np.atleast_1d(np.array(labels[split]) if split in labels else ds["receiver"].values)
    if index is not None or edges is not None:
        if (
            not isinstance(index, xr.DataArray)
            or index.dims != ("time",)
            or edges is None
            or np.size(edges) < 2
            or (np.diff(edges) <= 0).any()
        ):
            raise XionoError(
                "index must be a DataArray on time, and index_edges at least two rising numbers. Give both."
            )
        borders = np.asarray(edges, float)
        held = _held_bins(index, borders)
        coords["index"] = (borders[1:] + borders[:-1]) / 2
    span = 90 if "hemisphere" in by else 180
    rows = round(span / check_number("mlat_step", mlat_step, 1e-6, 90, "degrees"))
    columns = round(24 / check_number("mlt_step", mlt_step, 1e-6, 24, "hours"))
    splits = math.prod(map(len, coords.values()))
    check_cells(splits * rows * columns, _MAX_BINS, "Raise mlat_step or mlt_step, or split by less.")
    coords["mlat"] = 90 - span + (np.arange(rows) + 0.5) * span / rows
    coords["mlt"] = (np.arange(columns) + 0.5) * 24 / columns
    return coords, held


def _held_bins(index: xr.DataArray, borders: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The times from which each value of the index holds, and its bin. The last holds for one usual step."""
    inside = (index >= borders[0]) & (index <= borders[-1])
    which = np.where(inside, np.digitize(index, borders[1:-1]), np.nan)
    time = index["time"].values.astype("datetime64[ns]")
    if time.size < 2:
        return time, which
    end = time[-1] + np.median(np.diff(time))
    return np.append(time, end), np.append(which, np.nan)
