"""Times and durations as users give them, the GPS scale, and the Sun's place."""

from xiono.geometry._time._gps import GPS_EPOCH, from_gps_week, gps_ahead_of_utc
from xiono.geometry._time._sun import sidereal_angle, subsolar_point
from xiono.geometry._time._utc import (
    DATE_STEP,
    DAY,
    SECOND,
    Duration,
    TimeLike,
    after,
    as_seconds,
    as_span,
    as_time,
    decimal_year,
    iso,
    midpoint,
    open_span,
    seconds,
)

__all__ = [
    "DATE_STEP",
    "DAY",
    "GPS_EPOCH",
    "SECOND",
    "Duration",
    "TimeLike",
    "after",
    "as_seconds",
    "as_span",
    "as_time",
    "decimal_year",
    "from_gps_week",
    "gps_ahead_of_utc",
    "iso",
    "midpoint",
    "open_span",
    "seconds",
    "sidereal_angle",
    "subsolar_point",
]
