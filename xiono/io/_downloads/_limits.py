"""Spans and cadences that a loader refuses before it asks for anything."""

from dataclasses import dataclass

import numpy as np

from xiono._core import XionoError
from xiono.geometry._time import DAY, Duration, as_seconds, iso
from xiono.io._downloads._days import Span, now

_MOST_AHEAD = 366  # days; a stop within these may be the end of this month or year


@dataclass(frozen=True)
class Period:
    """When an archive has data, and how many days of it one call may load."""

    what: str
    first: str
    last: str | None = None  # None while the mission goes on
    most_days: int | None = None

    def clip(self, span: Span) -> Span:
        """The part of a span that the archive can have."""
        first = np.datetime64(self.first, "ns")
        end = np.datetime64(self.last or iso(now()), "D") + DAY
        asked = f"{self.what} from {iso(span[0])} to {iso(span[1])}"
        runs = f"The archive runs from {self.first} to {self.last or 'some days ago'}"
        if span[0] > now():
            raise XionoError(f"There are no {asked}, which is in the future. {runs}. Check the year.")
        if span[1] > now() + _MOST_AHEAD * DAY:
            raise XionoError(f"stop={iso(span[1])} is more than a year in the future. {runs}. Check the year.")
        if span[1] < first or span[0] >= end:
            raise XionoError(f"There are no {asked}. {runs}. Choose times that it covers.")
        start, stop = max(span[0], first), min(span[1], end - np.timedelta64(1, "ns"))
        days = int(np.ceil((stop - start) / DAY))
        if self.most_days and days > self.most_days:
            raise XionoError(
                f"The {asked} are {days:,} days, and the limit of one call is {self.most_days:,}. "
                "Check the years, or load the span in parts."
            )
        return start, stop


def check_cadence(cadence: Duration | None, resolution: np.timedelta64) -> np.timedelta64 | None:
    """The cadence as a step of time."""
    if cadence is None:
        return None
    seconds = as_seconds(cadence, "cadence")
    step = np.timedelta64(round(min(seconds, 2 * 86400) * 1e9), "ns")
    if step < resolution or DAY % step:
        raise XionoError(f"cadence={cadence!r} does not fit a day in whole samples. Use one like '10s' or '1min'.")
    return step
