"""Fixes from a receiver's log of NMEA sentences, which may lie among binary messages."""

import functools
import operator
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from xiono._core import XionoError, warn
from xiono.geometry._time import DATE_STEP, TimeLike, after, as_time

_START = r"\$[A-Z]{2}(GGA|RMC|ZDA)"
_SENTENCE = re.compile(rf"{_START},[^*$\0-\x1f\x7f-\xff]*(?:\*([0-9A-F]{{2}}))?", re.IGNORECASE)
_IN_BYTES = re.compile(rf'{_START}"?,'.encode(), re.IGNORECASE)
_CLOCK = re.compile(r"([01]\d|2[0-3])([0-5]\d)((?:[0-5]\d|60)(?:\.\d*)?)")
_QUALITY = {"4": 1, "5": 2, "9": 3, "2": 4, "1": 5, "3": 6}  # GGA's numbers, and RTKLIB's
_GGA_CELLS = 15
_FIRST_GPS_YEAR = "80"  # two-digit years before it are in the 2000s
_DAY = 86_400.0  # s
_OUT_OF_ORDER = 60.0  # s by which the clock may step back without a new day having begun


@dataclass
class _Epoch:
    """Successive sentences of one time. `clock` is in seconds of the day."""

    clock: float
    kinds: set[str] = field(default_factory=set)
    day: np.datetime64 | None = None
    fix: tuple[float, ...] | None = None


def holds_nmea(data: bytes) -> bool:
    return bool(_IN_BYTES.search(data))


def read_nmea(data: bytes, path: Path, date: TimeLike | None) -> tuple[pd.DataFrame, bool]:
    """`lat`, `lon`, `height` and `quality` on time, and whether the heights are above the ellipsoid."""
    epochs = _epochs(data, path)
    has_fix = np.array([epoch.fix is not None for epoch in epochs], bool)
    if not has_fix.any():
        raise XionoError(f"{path} has no sound GGA sentence with a fix. Log GGA, and leave the file as it was written.")
    if all(epoch.day is None for epoch in epochs):
        if not date:
            raise XionoError(f"{path} has no RMC or ZDA sentence, so it holds no date. Pass date='2015-11-01'.")
        epochs[int(has_fix.argmax())].day = as_time(date, "date").astype("datetime64[D]")
    fixes = [epoch.fix for epoch in epochs if epoch.fix]
    frame = pd.DataFrame(fixes, _times(epochs)[has_fix], ["lat", "lon", "height", "geoid", "quality"])
    geoid = frame.pop("geoid")
    if geoid.isna().all():
        return frame, False
    if geoid.isna().any():
        warn(
            f"{geoid.isna().sum():,} of the {geoid.size:,} fixes in {path} have no geoid separation, the first at "
            f"{geoid.isna().idxmax().isoformat()}. Their height above the ellipsoid is unknown, and is left as NaN."
        )
    return frame.assign(height=frame["height"].to_numpy() + geoid.to_numpy()), True


def _sentences(data: bytes) -> Iterator[tuple[int, re.Match[str]]]:
    """Each with its line's number."""
    for number, line in enumerate(data.replace(b'"', b"").splitlines(), 1):
        for match in _SENTENCE.finditer(line.decode("latin-1")):
            yield number, match


def _epochs(data: bytes, path: Path) -> list[_Epoch]:
    epochs: list[_Epoch] = []
    damaged = []
    for number, match in _sentences(data):
        kind = match[1].upper()
        try:
            cells = _cells(match)
            fix = _fix(cells) if kind == "GGA" else None
            day = None if kind == "GGA" else _day(kind, cells)
            if fix is None and day is None:
                continue
            clock = _clock(cells[1])
        except (ValueError, IndexError):
            damaged.append(number)
            continue
        if not epochs or epochs[-1].clock != clock or kind in epochs[-1].kinds:
            epochs.append(_Epoch(clock))
        epoch = epochs[-1]
        epoch.kinds.add(kind)
        epoch.fix = fix or epoch.fix
        epoch.day = epoch.day if day is None else day
    if damaged and epochs:
        warn(f"Damaged sentences of {path} are left out: {len(damaged):,}, the first on line {damaged[0]}.")
    return epochs


def _times(epochs: list[_Epoch]) -> np.ndarray:
    """GGA holds no date. An epoch without one counts on from the last that has one, or back from the first."""
    clock = np.array([epoch.clock for epoch in epochs])
    day = np.array([epoch.day for epoch in epochs], "datetime64[D]")
    steps = np.diff(clock, prepend=clock[0])
    midnights = np.cumsum(-((steps + _OUT_OF_ORDER) // _DAY)).astype(int)
    dated = ~np.isnat(day)
    anchor = np.maximum.accumulate(np.where(dated, np.arange(day.size), dated.argmax()))
    return after(day[anchor] + (midnights - midnights[anchor]) * DATE_STEP, clock)


def _cells(match: re.Match[str]) -> list[str]:
    """The sentence's cells, if it has no checksum or the right one."""
    sentence = match[0][1:].partition("*")[0]
    sums = (functools.reduce(operator.xor, text.encode()) for text in (sentence, sentence.upper()))
    if match[2] and int(match[2], 16) not in sums:
        raise ValueError
    return [cell.strip() for cell in sentence.upper().split(",")]


def _clock(cell: str) -> float:
    match = _CLOCK.fullmatch(cell)
    if not match:
        raise ValueError
    return int(match[1]) * 3600 + int(match[2]) * 60 + float(match[3])


def _day(kind: str, cells: list[str]) -> np.datetime64 | None:
    """The date of a ZDA or RMC sentence, or None if the receiver did not know it."""
    if kind == "ZDA":
        day, month, year = cells[2:5]
    else:
        ddmmyy = cells[9] if cells[2] == "A" else ""
        day, month, year = ddmmyy[:2], ddmmyy[2:4], ddmmyy[4:]
        year = ("19" if year >= _FIRST_GPS_YEAR else "20") + year
    if not day:
        return None
    if not re.fullmatch(r"(19|20)\d\d", year):
        raise ValueError
    return np.datetime64(f"{year}-{month:0>2}-{day:0>2}")


def _fix(cells: list[str]) -> tuple[float, ...] | None:
    """A GGA sentence's latitude, longitude, altitude, geoid separation and quality. None without a fix."""
    lat, north_south, lon, east_west, quality = cells[2:7]
    if quality not in _QUALITY:
        return None
    altitude, unit, geoid, geoid_unit = cells[9:13]
    in_metres = unit == "M" and geoid_unit in ("M", "")
    if north_south not in ("N", "S") or east_west not in ("E", "W") or not in_metres or len(cells) < _GGA_CELLS:
        raise ValueError
    place = _degrees(lat, north_south), _degrees(lon, east_west)
    return *place, float(altitude), float(geoid or "nan"), _QUALITY[quality]


def _degrees(dddmm: str, side: str) -> float:
    degrees, minutes = divmod(float(dddmm), 100)
    if degrees < 0 or minutes > 60:
        raise ValueError
    sign = -1 if side in "SW" else 1
    return sign * (degrees + minutes / 60)
