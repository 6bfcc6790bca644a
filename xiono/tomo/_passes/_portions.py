"""Hand each task its own part of years of data, so that what cannot be read costs only itself."""

import functools
import itertools
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Self, TypeVar

import numpy as np
import xarray as xr

from xiono._core import XionoError, between, deferred
from xiono.geometry._receivers import POSITION, with_dims
from xiono.geometry._time import DATE_STEP, DAY

_Result = TypeVar("_Result")
_TICK = np.timedelta64(1, "ns")
_AT_ONCE = 32  # spans that are first cut out together, since each cut costs as much as its whole graph


def attempt(function: Callable[[], _Result]) -> _Result | str:
    """The function's result, or why there is none."""
    try:
        return function()
    except XionoError as error:
        return str(error)
    except Exception as error:
        return f"{type(error).__name__}: {error}"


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
    ) -> tuple[dict[str, xr.Dataset], list[str]]:
        """The data of each receiver that can be read, and why the others cannot."""
        time = np.frombuffer(zlib.decompress(self.steps), "i8").cumsum().view("datetime64[ns]")
        ds = self.ds.assign_coords(time=time).sel(time=slice(start, stop))
        if not ds.sizes["time"]:
            return {}, []
        outcomes = {name: attempt(deferred(ds.isel(receiver=[self.receivers.index(name)]))) for name in receivers}
        parts = {name: outcome for name, outcome in outcomes.items() if not isinstance(outcome, str)}
        return parts, [outcome for outcome in outcomes.values() if isinstance(outcome, str)]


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


def readable_positions(ds: xr.Dataset) -> tuple[xr.Dataset, list[str]]:
    """The positions, with NaN for each receiver's day that cannot be read, and a line about each of those."""
    import dask.array
    from dask.base import compute
    from dask.delayed import delayed

    ds = with_dims(ds, []).chunk()
    time, receivers = ds["time"].values, range(ds.sizes["receiver"])
    days = np.arange(time[0].astype("datetime64[D]"), time[-1].astype("datetime64[D]") + DATE_STEP)
    parts = {day: part for day, part in zip(days, _cut(ds, days, days + DAY), strict=True) if part.sizes["time"]}
    pieces = {(i, day): parts[day].isel(receiver=[i]) for i, day in itertools.product(receivers, parts)}
    trials = [delayed(functools.partial(_fault, deferred(piece)))() for piece in pieces.values()]
    faults = dict(zip(pieces, compute(*trials), strict=True))

    def block(name: str, key: tuple[int, np.datetime64]) -> object:
        data = pieces[key][name].data
        return dask.array.full(data.shape, np.nan) if faults[key] else data

    for name in POSITION:
        blocks = [[block(name, (i, day)) for day in parts] for i in receivers]
        ds[name] = ds[name].copy(data=dask.array.block(blocks))
    return ds, [f"{ds['receiver'].values[i]} on {day}: {fault}" for (i, day), fault in faults.items() if fault]


def _fault(load: Callable[[], xr.Dataset]) -> str:
    outcome = attempt(load)
    return outcome if isinstance(outcome, str) else ""
