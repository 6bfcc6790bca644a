"""RTKLIB's .pos files, as tables with a name for each column."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from xiono._core import XionoError
from xiono.io._files import spaced
from xiono.io._ground._parts import Part, parts_of

_HEADING = re.compile(
    r"^[ \t\"]*%[ \t,;]*(GPST|UTC|JST)[ \t,;]+(?=lat|x-ecef|e-base)(.*)$", re.MULTILINE | re.IGNORECASE
)
_HEADER_START = re.compile("%")
_REFERENCE = re.compile(r"height=(\w+)/(\w+)", re.IGNORECASE)  # as in WGS84/ellipsoidal
_WEEK_FIRST = re.compile(r"^[ \t]*\d{3,4}[ \t]", re.MULTILINE)


class Solutions(NamedTuple):
    name: str
    text: str
    time_scale: str
    ellipsoidal: bool


def rtklib_tables(text: str, path: Path) -> Iterator[Solutions]:
    """One for each header, and none if the text is not RTKLIB's."""
    for part in parts_of(text, path, _HEADING, _HEADER_START):
        if part.heading[2].lower().startswith("e-base"):
            raise XionoError(
                f"{part.name} holds baselines, not positions. Write latitude and longitude, or x, y and z."
            )
        reference = _REFERENCE.search(part.header)
        datum, height = reference.groups() if reference else ("WGS84", "ellipsoidal")
        if datum.upper() != "WGS84":
            raise XionoError(f"{part.name} is in the datum {datum}. Write it in WGS84.")
        time_scale = part.heading[1].lower().replace("gpst", "gps")
        yield Solutions(part.name, _as_table(part), time_scale, height.lower() == "ellipsoidal")


def _as_table(part: Part) -> str:
    """RTKLIB heads the two columns of time, and the three of a sexagesimal angle, with one name."""
    body = spaced(part.body)
    body = re.sub(r"(?<=\s)-0(?=\s)", "-0.0", body)  # keeps the sign of a sexagesimal angle
    clock = "week tow" if _WEEK_FIRST.search(body) else "date time"
    names = re.sub(r"(?i)(lat|lon)\w*\(d'\"\)", r"\1 \1min \1sec", part.heading[2])
    names = re.sub(r'[,;"]', " ", names)
    return part.under(f"{clock} {names}", body)
