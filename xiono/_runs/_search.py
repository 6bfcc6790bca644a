"""Search each day for crossings, or for polar passes."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xiono._core import between
from xiono._runs._reading import Failure, loaders
from xiono.geometry._receivers import POSITION
from xiono.geometry._time import DATE_STEP, DAY, SECOND
from xiono.io._stores import Record, time_of
from xiono.tomo import find_events, find_passes

_MARGIN = 1800 * SECOND  # of the neighbouring days, in which an event near midnight may begin or end

_Tracks = dict[str, xr.Dataset | str]  # each receiver's positions on one day, or why they cannot be read


@dataclass(frozen=True)
class Search:
    """What was found on one day."""

    day: np.datetime64
    nearby: list[Record]  # the events, with those in the margins
    failures: list[Failure]  # of the day itself
    whole: bool  # whether the margins could be read too

    @property
    def events(self) -> list[Record]:
        return [event for event in self.nearby if time_of(event).startswith(str(self.day))]


def days_of(time: np.ndarray) -> list[np.datetime64]:
    """The days that have data."""
    first, last = time[[0, -1]].astype("datetime64[D]")
    midnights = np.arange(first, last + 2 * DATE_STEP)
    samples_per_day = np.diff(np.searchsorted(time, midnights))
    return list(midnights[:-1][samples_per_day > 0])


def with_margins(ds: xr.Dataset, day: np.datetime64) -> xr.Dataset:
    return between(ds, day - _MARGIN, day + DAY + _MARGIN)


def search_tasks(ds: xr.Dataset, days: list[np.datetime64], kind: str, criteria: Record) -> list[Any]:
    """A task for each day, which gives its `Search`. Neighbours share the reading of a day."""
    from dask.delayed import delayed

    @functools.cache
    def tracks(day: np.datetime64) -> dict[str, Any]:
        return {name: delayed(load)() for name, load in loaders(ds[list(POSITION)], day, day + DAY).items()}

    searches = {day: delayed(functools.partial(_search, day, kind, criteria)) for day in days}
    return [search(tracks(day - DATE_STEP), tracks(day), tracks(day + DATE_STEP)) for day, search in searches.items()]


def _search(day: np.datetime64, kind: str, criteria: Record, before: _Tracks, own: _Tracks, after: _Tracks) -> Search:
    parts: dict[str, list[xr.Dataset]] = {}
    whole = True
    for receiver, part in [*before.items(), *own.items(), *after.items()]:
        if isinstance(part, str):
            whole = False
        else:
            parts.setdefault(receiver, []).append(with_margins(part, day))
    failures = [(f"{receiver} on {day}", part) for receiver, part in own.items() if isinstance(part, str)]
    tracks = [xr.concat(parts[receiver], "time") for receiver in sorted(parts)]
    find = _passes if kind == "passes" else _crossings
    return Search(day, find(tracks, criteria), failures, whole)


def _crossings(tracks: list[xr.Dataset], criteria: Record) -> list[Record]:
    if len(tracks) < 2:
        return []
    table = find_events(xr.concat(tracks, "receiver", join="outer"), **criteria).to_dataframe()
    times = {name: table[name].dt.strftime("%Y-%m-%dT%H:%M:%S") for name in ("start", "stop", "closest")}
    return list(table.assign(**times).to_dict("records"))


def _passes(tracks: list[xr.Dataset], criteria: Record) -> list[Record]:
    if not tracks:
        return []
    passes = find_passes(xr.concat(tracks, "receiver", join="outer"), **criteria)
    times = {name: np.datetime_as_string(passes[name].values) for name in ("start", "stop", "middle")}
    return list(passes.to_dataframe().assign(**times).to_dict("records"))
