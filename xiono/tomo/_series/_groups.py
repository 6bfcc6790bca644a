"""Split the passes of a series by the calendar, or by an index."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xiono._core import XionoError, cf, check_choice, warn

_SEASONS = ("winter", "spring", "summer", "autumn")
_HELD_STEPS = 2  # usual steps of an index for which a value holds, if no other follows


class Groups(NamedTuple):
    of_pass: np.ndarray  # each pass's group, or -1 for none
    size: int
    coords: dict[str, Any]  # on the groups' dimension, which is the first; empty for a single group


def groups_of(time: np.ndarray, by: str | xr.DataArray | None, bins: Sequence[float] | None, hemisphere: str) -> Groups:
    if isinstance(by, xr.DataArray):
        return _by_index(time, by, bins)
    if bins is not None:
        raise XionoError("bins are the edges for an index. Give the index too, as by= a DataArray on time.")
    if by is None:
        return Groups(np.zeros(time.size, int), 1, {})
    if not isinstance(by, str):
        raise XionoError(f'by is a {type(by).__name__}. Give "season", "month", "year", or one DataArray on time.')
    check_choice("by", by, ("season", "month", "year"))
    year, month = np.divmod(time.astype("datetime64[M]").astype(int), 12)
    if by == "season":
        from_winter = month + (1 if hemisphere == "north" else 7)
        of_pass, labels, name = from_winter % 12 // 3, np.array(_SEASONS), "local season"
    elif by == "month":
        of_pass, labels, name = month, np.arange(1, 13), by
    else:
        of_pass, labels, name = year - year.min(), 1970 + np.arange(year.min(), year.max() + 1), by
    return Groups(of_pass, labels.size, {by: (by, labels, cf("1", name))})


def _by_index(time: np.ndarray, index: xr.DataArray, bins: Sequence[float] | None) -> Groups:
    edges = _edges(bins)
    values = _held(index, time)
    inside = (values >= edges[0]) & (values <= edges[-1])
    if not inside.any():
        raise XionoError(
            f"No pass has a value of the index from {edges[0]:g} to {edges[-1]:g}. Check the index's period, and bins."
        )
    if missing := np.isnan(values).sum():
        warn(f"The index has no value at {missing} of the {time.size} passes, which are left out.")
    units, name = index.attrs.get("units", "1"), index.attrs.get("long_name", index.name or "index")
    with np.errstate(invalid="ignore"):
        middle = (edges[:-1] + edges[1:]) / 2
    coords = {
        "index": ("index", middle, cf(units, str(name))),
        "index_low": ("index", edges[:-1], cf(units, "lower edge of the bin")),
        "index_high": ("index", edges[1:], cf(units, "upper edge of the bin")),
    }
    return Groups(np.where(inside, np.digitize(values, edges[1:-1]), -1), middle.size, coords)


def _edges(bins: Any) -> np.ndarray:
    edges = np.asarray(bins)
    if edges.dtype.kind not in "iuf" or edges.ndim != 1 or edges.size < 2 or not (edges[1:] > edges[:-1]).all():
        raise XionoError(f"bins={bins!r} are not the edges of the index's bins. Give rising numbers, as in [0, 2, 9].")
    return edges.astype(float)


def _held(index: xr.DataArray, time: np.ndarray) -> np.ndarray:
    """The index's latest value at each time, and NaN before its start and in its gaps."""
    has_times = index.dims == ("time",) and index["time"].dtype.kind == "M"
    if not has_times or not index.size or index.dtype.kind not in "biuf":
        raise XionoError("by must be a DataArray of numbers on time alone, with its times, such as Kp or IMF Bz.")
    own = index["time"].values.astype("datetime64[ns]")
    longest = _HELD_STEPS * np.median(np.diff(own)) if own.size > 1 else np.timedelta64(1, "ns")
    latest = np.maximum(np.searchsorted(own, time, side="right") - 1, 0)
    holds = (time >= own[latest]) & (time - own[latest] < longest)
    return np.where(holds, index.values[latest], np.nan)
