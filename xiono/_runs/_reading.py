"""Read a long run's data, so that what cannot be read costs only itself."""

import functools
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import xarray as xr

from xiono._core import XionoError, between, deferred, warn
from xiono.geometry._time import Duration, TimeLike, as_span, iso, open_span
from xiono.io import open_tec
from xiono.io._files import Paths, find_files
from xiono.io._orbiters import belongs
from xiono.io._swarm import SwarmTec
from xiono.tomo._passes import attempt

Loader: TypeAlias = Callable[[], xr.Dataset | str]  # gives the data, or the reason why they cannot be read
Failure: TypeAlias = tuple[str, str]  # what could not be read, and why


def readable(paths: Paths, cadence: Duration | None = None) -> tuple[xr.Dataset, list[Failure]]:
    """The TEC files that open, and the names of the others with the reasons."""
    try:
        return open_tec(paths, cadence=cadence), []
    except XionoError as error:
        try:
            files = find_files(paths, functools.partial(belongs, SwarmTec()))
        except XionoError:
            raise error from None
        outcomes = {path: attempt(functools.partial(open_tec, path, cadence=cadence)) for path in files}
        good = [path for path, outcome in outcomes.items() if not isinstance(outcome, str)]
        unread = [(path.name, outcome) for path, outcome in outcomes.items() if isinstance(outcome, str)]
        if not (good and unread):
            raise
        return open_tec(good, cadence=cadence), unread


def within(ds: xr.Dataset, start: TimeLike | None, stop: TimeLike | None) -> xr.Dataset:
    """The data of a period. It is refused if it has none, and warned of if it reaches days past them."""
    time = ds["time"].values
    if not time.size:
        raise XionoError("The data hold no records. Give files that have some.")
    held = f"The data run from {iso(time[0])} to {iso(time[-1])}"
    asked = f"from {_text(start, 'their start')} to {_text(stop, _alone(start))}"
    first, last = open_span(start, stop)
    part = ds.sel(time=slice(first, last))
    if not part.sizes["time"]:
        raise XionoError(f"There are no data {asked}. {held}. Check the times.")
    begins_late = start is not None and _day(first) < _day(time[0])
    ends_early = has_end(start, stop) and _day(last - np.timedelta64(1, "ns")) > _day(time[-1])
    if begins_late or ends_early:
        warn(f"{held}, which is only a part of the period {asked}.")
    return part


def has_end(start: TimeLike | None, stop: TimeLike | None) -> bool:
    """Whether there is a stop, or a start that is a whole day, month or year."""
    if stop is not None or start is None:
        return stop is not None
    first, last = as_span(start)
    return bool(last > first)


def _alone(start: TimeLike | None) -> str:
    return f"the end of {start}" if has_end(start, None) else "their end"


def _text(time: TimeLike | None, otherwise: str) -> str:
    return otherwise if time is None else str(getattr(time, "values", time))


def _day(time: np.datetime64) -> np.datetime64:
    return time.astype("datetime64[D]")


def loaders(ds: xr.Dataset, start: np.datetime64, stop: np.datetime64) -> dict[str, Loader]:
    """One a receiver, so that a file that cannot be read costs only its own."""
    parts = {str(name): between(ds.sel(receiver=[name]), start, stop) for name in ds["receiver"].values}
    return {name: functools.partial(attempt, deferred(part)) for name, part in parts.items() if part.sizes["time"]}


def load(each: dict[str, Loader]) -> tuple[list[xr.Dataset], list[str]]:
    """The data that could be read, and why the rest could not."""
    outcomes = [loader() for loader in each.values()]
    found = [outcome for outcome in outcomes if not isinstance(outcome, str)]
    reasons = [outcome for outcome in outcomes if isinstance(outcome, str)]
    return found, reasons
