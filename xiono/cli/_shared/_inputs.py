"""The TEC of a period, from files or from Swarm's archive."""

from collections.abc import Sequence

import xarray as xr

from xiono._core import XionoError, warn
from xiono._runs import has_end, within
from xiono.geometry._time import as_time
from xiono.io import load_swarm, open_tec


def tec_data(files: Sequence[str], start: str | None, stop: str | None, cadence: str | None = None) -> xr.Dataset:
    if files:
        return within(open_tec(files, cadence=cadence), start, stop)
    if not start:
        raise XionoError("No data. Give TEC files, or --start and --stop to download Swarm's.")
    return load_swarm(start, closed(start, stop), cadence=cadence)


def closed(start: str | None, stop: str | None) -> str | None:
    """The stop where no files end the period. After a time of day alone, that is the end of its day."""
    if start is None or has_end(start, stop):
        return stop
    day = str(as_time(start, "start").astype("datetime64[D]"))
    warn(f"There is no --stop, so the period runs from {start} to the end of {day}.")
    return day
