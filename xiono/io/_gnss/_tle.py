"""Satellite positions from mean elements, by SGP4."""

import collections
import functools
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from xiono._core import TIME, XionoError, check_choice, common, import_extra, stamp, warn
from xiono.geometry._receivers import POSITION
from xiono.geometry._space import lat_lon, length, signed
from xiono.geometry._time import DATE_STEP, DAY, Duration, TimeLike, after, as_seconds, as_span, iso, sidereal_angle
from xiono.io._files import Paths, find_files, from_files, merged, names_the_right_reader
from xiono.io._gnss._elements import Elements, holds_elements, read_elements

_SWARM = {"39452": "A", "39451": "B", "39453": "C"}
_USUAL_DAYS, _TRUSTED_DAYS, _FARTHEST_DAYS = 7, 14, 366  # from the elements' epochs
_MOST_TIMES = 50_000_000  # 400 MB, or 15 years at 10 s
_SHORTEST_STEP = 0.001  # s
_CHUNK_SIZES = (1440, 86400)  # times; between these a chunk is a day
_UNIX_JULIAN_DAY = 2440587.5
_SAMPLED_TIMES = 500  # at which the age of the elements is checked
# Two sets of one epoch are the same if they agree this well, this much later:
_SAME_PLACE, _COMPARED_AFTER = dict.fromkeys(("x (km)", "y (km)", "z (km)"), 5.0), 360.0  # minutes

_Found = list[tuple[Path, Elements]]


@names_the_right_reader
def open_tle(
    paths: Paths,
    start: TimeLike | None = None,
    stop: TimeLike | None = None,
    *,
    receivers: Iterable[str] | None = None,
    cadence: Duration = 10,
) -> xr.Dataset:
    """Positions from two-line elements by SGP4, lazily, for ``ds.tomo.find_events()``. Needs the extra "orbits".

    Parameters
    ----------
    paths
        Files of two-line elements, with or without name lines, or of OMM as CSV, JSON, XML or KVN. Each time uses the
        set nearest to it.
    start
        The first time. By default it is a week before the first epoch, and it may be up to a year before.
    stop
        The last time. By default it is a week after the last epoch, and it may be up to a year after.
    receivers
        Names or catalogue numbers in the files. Swarm's satellites are "A", "B" and "C", and are the default where present.
    cadence
        Seconds between positions, from 0.001. There may be up to 50 million times.

    Returns
    -------
    xarray.Dataset
        ``lat``, ``lon`` and ``radius`` (m) on ``receiver, time``.

    Examples
    --------
    These made-up elements are of a polar orbit that crosses the equator at 06:00.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "orbit.tle")
    ...     with path.open("w") as table:
    ...         print("PROBE", file=table)
    ...         print("1 99999U 15001A   15305.25000000  .00000000  00000-0  10000-3 0  9997", file=table)
    ...         print("2 99999  87.3500 100.0000 0001000  90.0000 270.0000 15.40000000 10001", file=table)
    ...     orbit = open_tle(path, "2015-11-01T06:10", "2015-11-01T06:20", cadence="5min")
    >>> orbit.lat.sel(receiver="PROBE").values.round().tolist()
    [38.0, 58.0, 77.0]
    """
    import dask.array

    import_extra("sgp4", "orbits")
    files = find_files(paths, holds_elements)
    chosen = _chosen(receivers, _by_satellite(files))
    satellites = [_distinct(found) for found in chosen.values()]
    epochs = [np.array([own.epoch for own in sets]) for sets in satellites]
    step = as_seconds(cadence, "cadence")
    time = _times(*_span(start, stop, np.concatenate(epochs)), step)
    _check_age(time, epochs)

    lazy = dask.array.from_array(time, chunks=int(np.clip(round(86400 / step), *_CHUNK_SIZES)))
    propagate = functools.partial(_propagate, satellites, epochs)
    place = lazy.map_blocks(
        propagate, new_axis=(0, 1), chunks=((3,), (len(chosen),), *lazy.chunks), meta=np.empty((0, 0, 0))
    )
    ds = xr.Dataset(
        {name: (("receiver", "time"), place[i], common(name)) for i, name in enumerate(POSITION)},
        {"receiver": ("receiver", list(chosen), common("receiver")), "time": ("time", time, TIME)},
    )
    return stamp(ds, "Positions from two-line elements", from_files(files), cadence=step)


def _by_satellite(files: list[Path]) -> dict[str, _Found]:
    """The sets of each catalogue number under its name. Objects that share a name get their numbers added."""
    objects: dict[str, _Found] = {}
    for path in files:
        for own in read_elements(path):
            objects.setdefault(own.identity, []).append((path, own))
    names = {identity: _SWARM.get(identity) or _latest_name(found) for identity, found in objects.items()}
    uses = collections.Counter(names.values())
    return {name if uses[name] == 1 else f"{name} ({identity})": objects[identity] for identity, name in names.items()}


def _latest_name(found: _Found) -> str:
    latest = max((own for _, own in found), key=lambda own: (bool(own.title), own.epoch))
    return latest.title or latest.number


def _chosen(receivers: Iterable[str] | None, satellites: dict[str, _Found]) -> dict[str, _Found]:
    if receivers is None:
        swarm = set(satellites) & set(_SWARM.values())
        return {name: satellites[name] for name in sorted(swarm or satellites)}
    known = _other_names(satellites) | satellites
    given = [receivers] if isinstance(receivers, str) and receivers.upper() in known else receivers
    names = [str(name).upper() for name in given]
    for name in names or [""]:
        if name not in known:
            check_choice("receivers", name, satellites)
    return {name: known[name] for name in names}


def _other_names(satellites: dict[str, _Found]) -> dict[str, _Found]:
    """The numbers and the earlier titles that stand for one satellite each."""
    owners: dict[str, set[str]] = {}
    for name, found in satellites.items():
        for other in {label for _, own in found for label in (own.identity, own.number, own.title) if label}:
            owners.setdefault(other, set()).add(name)
    return {other: satellites[min(names)] for other, names in owners.items() if len(names) == 1}


def _distinct(found: _Found) -> list[Elements]:
    """One set for each epoch, in order, less those whose repeats differ."""
    by_epoch = {own.epoch: own for _, own in found}
    if len(by_epoch) == len(found):
        return [by_epoch[epoch] for epoch in sorted(by_epoch)]
    by_file: dict[str, list[Elements]] = {}
    for path, own in found:
        by_file.setdefault(str(path), []).append(own)
    agreed = merged([_later_places(sets) for sets in by_file.values()], list(by_file), _SAME_PLACE).dropna()
    return [by_epoch[epoch] for epoch in agreed.index.get_level_values(0).to_numpy("datetime64[ns]")]


def _later_places(sets: list[Elements]) -> pd.DataFrame:
    index = pd.MultiIndex.from_tuples([(own.epoch, f"object {own.identity}") for own in sets])
    places = np.nan_to_num([own.orbit().sgp4_tsince(_COMPARED_AFTER)[1] for own in sets])
    return pd.DataFrame(places, index, list(_SAME_PLACE))


def _span(start: TimeLike | None, stop: TimeLike | None, epochs: np.ndarray) -> tuple[np.datetime64, np.datetime64]:
    earliest, latest = epochs.min().astype("datetime64[D]"), epochs.max().astype("datetime64[D]")
    if start is None:
        start = earliest - _USUAL_DAYS * DATE_STEP
        if stop is None:
            stop = latest + _USUAL_DAYS * DATE_STEP
    first, last = as_span(start, stop)
    farthest = _FARTHEST_DAYS * DATE_STEP
    if first < earliest - farthest or last > latest + farthest + DATE_STEP:
        raise XionoError(
            f"{iso(first)} to {iso(last)} goes past the limit of {_FARTHEST_DAYS} days from the elements, which run "
            f"from {earliest} to {latest}. Check the years, or give elements of that time."
        )
    return first, last


def _times(first: np.datetime64, last: np.datetime64, step: float) -> np.ndarray:
    if step < _SHORTEST_STEP:
        raise XionoError(f"cadence={step:g} s is below the limit of {_SHORTEST_STEP} s. Give a longer one.")
    duration = (last - first) / np.timedelta64(1, "s")
    if duration / step > _MOST_TIMES:
        raise XionoError(
            f"{iso(first)} to {iso(last)} at cadence={step:g} s is {duration / step:,.0f} times, and the limit is "
            f"{_MOST_TIMES:,}. Give a shorter span or a longer cadence."
        )
    time = after(first, step * np.arange(int(duration / step + 1e-9) + 1))
    return time[time <= last]


def _check_age(time: np.ndarray, epochs: list[np.ndarray]) -> None:
    sample = np.append(time[:: max(time.size // _SAMPLED_TIMES, 1)], time[-1])
    age = max(abs(sample - own[_nearest(own, sample)]).max() for own in epochs) / DAY
    if age > _TRUSTED_DAYS:
        warn(
            f"The elements are up to {age:.0f} days from {iso(time[0])} to {iso(time[-1])}. "
            "Expect errors of hundreds of km along the track."
        )


def _nearest(epochs: np.ndarray, time: np.ndarray) -> np.ndarray:
    return np.searchsorted(epochs[:-1] + np.diff(epochs) // 2, time)


def _propagate(satellites: list[list[Elements]], epochs: list[np.ndarray], time: np.ndarray) -> np.ndarray:
    """Latitude, longitude and radius, NaN where SGP4 fails, as it does after a decay."""
    days = (time - np.datetime64(0, "s")) / DAY
    out = np.full((len(satellites), time.size, 3), np.nan)
    for place, sets, own in zip(out, satellites, epochs, strict=True):
        nearest = _nearest(own, time)
        for i in np.unique(nearest):
            rows = nearest == i
            error, position, _ = sets[i].orbit().sgp4_array(np.full(rows.sum(), _UNIX_JULIAN_DAY), days[rows])
            place[rows] = np.where(error[:, None], np.nan, position)
    lat, right_ascension = lat_lon(out)
    lon = signed(right_ascension - sidereal_angle(time), 360.0)
    return np.stack([lat, lon, 1e3 * length(out)])
