"""Time zones and scales, as headers and cells name them."""

import re
import zoneinfo

import numpy as np
import pandas as pd

from xiono._core import XionoError
from xiono.geometry._time import gps_ahead_of_utc

GPS = "GPS"
_REGIONS = {  # for each, the abbreviations that mean one thing only, and their hours ahead of UTC
    "UTC": {"UTC": 0, "UT": 0, "GMT": 0, "Z": 0, "ZULU": 0},
    "Europe/Lisbon": {"WET": 0, "WEST": 1},
    "Europe/Berlin": {"CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2},
    "Europe/Helsinki": {"EET": 2, "EEST": 3},
    "Asia/Tokyo": {"JST": 9},
    "Asia/Seoul": {"KST": 9},
    "Pacific/Auckland": {"NZST": 12, "NZDT": 13},
    "Pacific/Honolulu": {"HST": -10},
    "America/Anchorage": {"AKST": -9, "AKDT": -8},
    "America/Los_Angeles": {"PST": -8, "PDT": -7},
    "America/Denver": {"MST": -7, "MDT": -6},
    "America/New_York": {"EST": -5, "EDT": -4},
}
_ABBREVIATIONS = {name: (region, hours) for region, names in _REGIONS.items() for name, hours in names.items()}
ZONE_WORDS = (
    *_ABBREVIATIONS,
    GPS,
    "GPST",
    "TAI",
    "LOCAL",
    "LT",
    "CST",
    "CDT",
    "BST",
    "IST",
    "AST",
    "MSK",
    "AEST",
    "AEDT",
)
OFFSET = r"(?:UTC?|GMT) ?([-+]) ?(\d{1,2})(?::?([0-5]\d)|\.(\d+))?(?: ?H\b)?"
_MOST_MINUTES = 14 * 60


def is_utc(zone: str | None) -> bool:
    """A time with no stated zone is in UTC."""
    return (zone or "UTC").upper() in _REGIONS["UTC"]


def minutes_ahead(zone: str) -> int | None:
    """Of UTC, for an abbreviation or for an offset such as UTC+2, which is ahead."""
    zone = zone.upper()
    if zone in _ABBREVIATIONS:
        return 60 * _ABBREVIATIONS[zone][1]
    if found := re.fullmatch(OFFSET, zone):
        sign, hours, minutes, decimals = found.groups("0")
        size = round(60 * float(f"{hours}.{decimals}")) + int(minutes)
        if size <= _MOST_MINUTES and decimals in ("0", "00", "5", "75"):
            return -size if sign == "-" else size
    return None


def to_utc(times: np.ndarray, zone: str | None, column: str) -> np.ndarray:
    """Times that were read off a clock in `zone`. `column` names the file and the column, for messages."""
    if zone is None:
        return times
    if zone.upper() in (GPS, "GPST"):
        return times - gps_ahead_of_utc(times)
    ahead = minutes_ahead(zone)
    if ahead is None:
        return _from_region(times, zone, column)
    utc = times - np.timedelta64(ahead, "m")
    region, _ = _ABBREVIATIONS.get(zone.upper(), ("UTC", 0))
    if region != "UTC" and (_from_region(times, region, column) != utc)[~np.isnat(times)].any():
        raise XionoError(
            f"{column} is in {zone}, but at some of its times the clocks there were not. Say which is meant: "
            f"'time (UTC{ahead / 60:+g})' for a fixed offset, or 'time ({region})' for clocks that follow summer time."
        )
    return utc


def _from_region(times: np.ndarray, region: str, column: str) -> np.ndarray:
    """NaT in the hour that a change of the clocks skips or repeats."""
    known = {name.lower(): name for name in zoneinfo.available_timezones()} if "/" in region else {}
    if region.lower() not in known:
        raise XionoError(
            f"{column} is in {region!r}, which is no time zone that xiono can be sure of. "
            "Give the times in UTC, or name the column like 'time (UTC+2)' or 'time (Europe/Oslo)'."
        )
    local = pd.DatetimeIndex(times).tz_localize(known[region.lower()], ambiguous="NaT", nonexistent="NaT")
    return local.tz_convert(None).to_numpy("datetime64[ns]")
