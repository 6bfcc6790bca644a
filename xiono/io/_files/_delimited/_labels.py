"""What a column's name says of time: which part of the clock the column holds, and in which zone."""

import functools
import re
from dataclasses import dataclass

from xiono.io._files._delimited._zones import OFFSET, ZONE_WORDS, is_utc
from xiono.io._files._tables import key

_FRACTION = "(?:dec|decimal|frac|fractional)?"
_ROLES = {  # of a name's `key`, less its zone
    "stamp": r"(iso)?(date|time|datetime|dateandtime|timestamp|epoch|timetag|datum)(iso)?|timeofday|clock|tod"
    r"|(date|time)?(yyyymmdd|hhmm(ss)?|yyyymmddt?hhmm(ss)?)",
    "year": "years?|yr|yyyy",
    "month": "months?|mon|mo|mth|mm",
    "doy": _FRACTION + "(doy|dayofyear|dayofyr|ddd|yday|yearday|dayno|daynumber)",
    "day": _FRACTION + "(day|dd|dy|dom|dayofmonth)",
    "hour": _FRACTION + "(hours?|hrs?|hh)(ofday)?",
    "minute": "minutes?|mins?|mn|mi",
    "second": "seconds?|secs?|ss|sc",
    "millisecond": "milliseconds?|millisecs?|msecs?|ms",
    "second of day": "sod|(seconds?|secs?)of(the)?day",
    "zone": "timezone|tz|utcoffset",
}
_STEPS = {"hour": "(dec|decimal)?(h|hrs?|hours?)", "minute": "min(ute)?s?", "second": "s|secs?|seconds?"}
_HARMLESS_REMARK = re.compile(
    r"[ymdhstfz]*|m(on|in)|(iso|rfc)\d*|\d+h?|time|date|of|days?|years?|months?|in|start|end|mid(dle)?|cent(er|re)"
    r"|string|text|format|dec(imal)?|hrs?|hours?|min(ute)?s?|sec(ond)?s?|doy"
)
_REGION = r"(?:Africa|America|Antarctica|Arctic|Asia|Atlantic|Australia|Etc|Europe|Indian|Pacific|US)/[\w/+-]+"
_WORDS = "|".join(word for word in ZONE_WORDS if word != "Z")
_ZONE = re.compile(rf"(?<![a-z])(?:{_REGION}|{OFFSET}|(?:{_WORDS})(?![a-z]))", re.IGNORECASE)
_FUSED_ZONE = re.compile(r"(?i)^(utc?|gps|local)(?=time|date|hour|sec)|(?<=time|date|hour)(utc?|gps|local)$")
_BARE_OFFSET = re.compile(r"(?<=[(\[ ])(?<!UTC )(?<!GMT )(?<!UT )(?=[-+]\d\d?(:?\d\d)?([)\]]|$))")
_BRACKET = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_ZONE_IN_TITLE = re.compile(
    r"(?<!local )(?<![a-z])(?:times?|time ?stamps?|dates?|clocks?|time[ _]?(?:zone|system|scale))\b"
    rf"(?:[\s:=(\[]|\b(?:are|is|all|given|in)\b)+(?P<known>{_ZONE.pattern})"
    r"|\btime[ _]?zone\s*[:=]\s*(?P<other>\S+)|\bin (?P<local>local) time\b",
    re.IGNORECASE,
)
_STAND_ALONE = ("UT", "UTC", "GMT", "GPST")  # as the whole name of a column of times
_LONGEST_LABEL = 100  # characters


@dataclass(frozen=True)
class ClockLabel:
    role: str  # a key of _ROLES
    zone: str | None  # also a remark that is not understood, so that it is refused
    step: str | None  # what a column of plain numbers counts


@functools.lru_cache(maxsize=4096)
def clock_label(label: str) -> ClockLabel | None:
    """None if the name is not of a time."""
    if len(label) > _LONGEST_LABEL:
        return None
    if re.fullmatch(_ROLES["zone"], key(label)):
        return ClockLabel("zone", None, None)
    label = _BARE_OFFSET.sub("UTC", label)
    zones = [found[0] for found in _ZONE.finditer(label)]
    rest = _ZONE.sub(" ", label)
    name = key(_BRACKET.sub("", rest))
    zones += [found[0] for found in _FUSED_ZONE.finditer(name)]
    name = _FUSED_ZONE.sub("", name)
    if not name and zones and zones[0].upper().startswith(_STAND_ALONE):
        name = "time"
    role = next((role for role, form in _ROLES.items() if re.fullmatch(form, name)), None)
    if role is None:
        return None
    remarks = re.findall(r"[^\W_]+", " ".join(_BRACKET.findall(rest)))
    unknown = [word for word in remarks if not _HARMLESS_REMARK.fullmatch(word.lower())]
    step = next((step for step, form in _STEPS.items() if re.fullmatch(form, key("".join(remarks)))), None)
    exact = [zone for zone in zones if zone.upper() not in ("LOCAL", "LT")]
    return ClockLabel(role, next(iter(exact or zones or unknown), None), step)


def zone_in_title(title: str) -> str | None:
    """The zone that a remark such as "Times are in CET" gives the table. UTC, if it is among several, counts."""
    stated = [found["known"] or found["other"] or found["local"] for found in _ZONE_IN_TITLE.finditer(title)]
    zones = [f"UTC{zone}" if zone[0] in "+-" else zone for zone in stated]
    return None if any(map(is_utc, zones)) else next(iter(zones), None)
