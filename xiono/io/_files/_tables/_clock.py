"""Times from the columns in which files give them."""

from typing import Any

import numpy as np

from xiono.geometry._time import DAY, after

CLOCK = ("year", "month", "day", "hour", "min", "sec")
_UNIX = np.datetime64(0, "s")
_LATEST_UNIX = 7e9  # s, in the year 2191
_LONGEST_DAY = 86401  # s, with a leap second
FIRST_YEAR, LAST_YEAR = 1900, 2200  # beyond which a time is a fill value or a mistake


def from_unix(seconds: np.ndarray) -> np.ndarray:
    plausible = (seconds > 0) & (seconds < _LATEST_UNIX)
    return after(_UNIX, np.where(plausible, seconds, np.nan))


def calendar_times(year: np.ndarray, month: Any, day: Any, hour: Any, minute: Any, second: Any) -> np.ndarray:
    """Times from their parts, NaT where one is missing or out of range.

    If `month` is the plain number 1, `day` may be the day of the year.
    """
    plausible = (year > FIRST_YEAR) & (year < LAST_YEAR) & (year % 1 == 0) & np.isin(month, range(1, 13))
    first_month = np.where(plausible, (year - 1970.0) * 12 + month - 1, np.nan).astype("datetime64[M]")
    months_spanned = np.timedelta64(12 if isinstance(month, int) and month == 1 else 1, "M")
    days = ((first_month + months_spanned).astype("datetime64[D]") - first_month) / DAY
    time_of_day = hour * 3600.0 + minute * 60.0 + second
    valid = (day >= 1) & (day < days + 1) & (time_of_day <= _LONGEST_DAY)
    for part, most in ((hour, 24), (minute, 60), (second, 61)):
        valid = valid & (part >= 0) & (part <= most)
    return after(first_month, np.where(valid, (day - 1.0) * 86400 + time_of_day, np.nan))
