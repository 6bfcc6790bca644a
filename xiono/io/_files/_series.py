"""What the readers of plain time series share: finding the time, joining files, and labelling the result."""

from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from xiono._core import TIME, XionoError, stamp
from xiono.io._files._cells import to_times
from xiono.io._files._clock import calendar_times
from xiono.io._files._delimited import TextTable
from xiono.io._files._joining import merged
from xiono.io._files._origin import from_files
from xiono.io._files._tables import Table

TIME_NAMES = ("time", "datetime", "timestamp", "epoch", "time_tag", "utc", "time_utc", "datetime_utc", "date", "ut")
CLOCK_NAMES = ("year", "doy", "month", "day", "hour", "minute", "second")


def times_of(table: Table) -> np.ndarray:
    """From one column, from a date and a time of day, or from a year with a month and day or a day of the year."""
    clock = table.first_of("time", "ut", "utc")
    if isinstance(table, TextTable) and "date" in table and clock:
        cells = table.text("date") + " " + table.text(clock)
        return to_times(cells.str.strip(), table.where)
    if name := table.first_of(*TIME_NAMES):
        return table[name]
    day = table.first_of("doy", "day")
    if "year" in table and day:
        month = table.get("month", 1)
        hour, minute, second = (table.get(name, 0) for name in ("hour", "minute", "second"))
        return calendar_times(table["year"], 1 if day == "doy" else month, table[day], hour, minute, second)
    raise XionoError(f"{table.name} has no column of times. Name one 'time', with values like 2015-11-01T06:12:00.")


def joined(
    frames: Iterable[pd.DataFrame], attrs: Mapping[str, dict[str, object]], title: str, files: Iterable[Path]
) -> xr.Dataset:
    """Frames indexed by time as one sorted Dataset, by the rule of `merged`.

    A frame's `attrs["name"]` names it in messages. Without one, all the files are named.
    """
    parts, paths = list(frames), list(files)
    names = [part.attrs.get("name") or ", ".join(path.name for path in paths[:3]) for part in parts]
    frame = merged([part[[name for name in attrs if name in part]] for part in parts], names)
    variables = {name: ("time", frame[name].to_numpy(float), attrs[name]) for name in attrs if name in frame}
    ds = xr.Dataset(variables, {"time": ("time", frame.index.to_numpy("datetime64[ns]"), TIME)})
    return stamp(ds, title, from_files(paths))
