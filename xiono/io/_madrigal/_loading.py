"""Madrigal's ground TEC maps by time."""

import dataclasses
import functools
from pathlib import Path

import numpy as np
import xarray as xr

from xiono._core import warn
from xiono.geometry._time import SECOND, TimeLike, as_span
from xiono.io._downloads import (
    EAGER_DAYS,
    Cache,
    Trial,
    address,
    as_ranges,
    days_in,
    described,
    fetched_at,
    trial_of,
)
from xiono.io._madrigal._service import Madrigal, parse_experiments
from xiono.io._madrigal._tec_maps import BIN, LAT, LON, bins_of, madrigal_maps, map_file, read_maps
from xiono.io._maps import MapFile, Maps

_MAP_INSTRUMENT, _MAP_KINDAT, _MAP_FIRST_YEAR = 8000, 3500, 1998
_MOST_MAP_DAYS = 4100  # a solar cycle
_TRIAL_DAY = np.datetime64("2015-11-01")


def map_service(cache: Cache, user: dict[str, str | None]) -> Madrigal:
    read = functools.partial(read_maps, times_only=True)
    kind = (_MAP_INSTRUMENT, (_MAP_KINDAT,), "ground TEC maps")
    return Madrigal(address("MADRIGAL"), cache, user, *kind, _MAP_FIRST_YEAR, read, _MOST_MAP_DAYS)


@trial_of("MADRIGAL")
def _trial(url: str, cache: Cache) -> Trial:
    def read(reply: Path) -> str:
        days = list(parse_experiments(reply.read_bytes()))
        return described(np.array(days, "datetime64[D]"), "listed days of TEC maps")

    return Trial(map_service(cache, {}).experiments_url([_TRIAL_DAY]), read, timeout=45.0)  # it takes about 28 s


def _read_day(service: Madrigal, day: np.datetime64, experiments: list[int]) -> Maps:
    if path := service.fetch(day, experiments):
        if experiments:  # it was not cached when the span was laid out
            service.warn_preliminary([day])
        return read_maps(path)
    warn(f"Madrigal has no {service.what} for {day}.")
    return bins_of(day)[:0], np.empty((2, 0, LAT.size, LON.size), "f4")


def load_madrigal(
    start: TimeLike,
    stop: TimeLike | None = None,
    *,
    name: str | None = None,
    email: str | None = None,
    affiliation: str | None = None,
    offline: bool | None = None,
    refresh: bool = False,
    progress: bool = True,
) -> xr.Dataset:
    """Madrigal's ground TEC maps whose five-minute bins touch a span, in the model of :func:`open_madrigal`.

    Parameters
    ----------
    start, stop, offline, refresh, progress
        As in :func:`load_swarm`. Spans over three days are downloaded as they are computed. One call takes at most
        4,100 days.
    name, email, affiliation
        Yours, which Madrigal logs with each download. By default the environment variables XIONO_MADRIGAL_NAME,
        XIONO_MADRIGAL_EMAIL and XIONO_MADRIGAL_AFFILIATION. They are not written to the cache or to results.

    Returns
    -------
    xarray.Dataset
        Lazy ``vtec`` and ``vtec_error`` (TECU) on ``time, lat, lon``. The attribute ``preliminary`` lists the days for
        which Madrigal has no final file yet, if there are any.
    """
    span = as_span(start, stop)
    cache = Cache.of(offline=offline, refresh=refresh, progress=progress)
    service = map_service(cache, {"name": name, "email": email, "affiliation": affiliation})
    eager = len(days_in(span)) <= EAGER_DAYS
    found = service.find(span, eager=eager)
    preliminary = service.preliminary(found)
    files = []
    for day, experiments in found.items():
        label = f"Madrigal {day}" + (" (preliminary)" if day in preliminary else "")
        if eager:
            files.append(dataclasses.replace(map_file(service.path(day)), name=label))
        else:
            read = functools.partial(_read_day, service, day, experiments)
            version = cache.fresh_after if experiments else fetched_at(service.path(day))
            files.append(MapFile(label, bins_of(day), read, (day, version), service.path(day)))
    half_bin = BIN // 2 * SECOND
    ds = madrigal_maps(files, (span[0] - half_bin + np.timedelta64(1, "ns"), span[1] + half_bin))
    return ds.assign_attrs(preliminary=as_ranges(preliminary)) if preliminary else ds
