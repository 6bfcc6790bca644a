"""Sets of mean elements for SGP4, as two lines or as Orbit Mean-Elements Messages (OMM)."""

import csv
import datetime
import json
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from xiono._core import XionoError
from xiono.geometry._time import after, as_time
from xiono.io._files import OtherProductError, read_text, reading, sound_records

_LINE = re.compile(r"[12] [ \dA-Z][ \d]{3}\d[A-Z ] ?[ \d]")
_DECIMAL, _POWER = r"[ \d]{2}\d\.\d{4}", r"[ +-][ \d]{5}[ +-]\d"
_FIRST_LINE = re.compile(rf"1 .{{16}}[ \d]{{5}}\.\d{{8}} [ +0-]\.\d{{8}} ({_POWER}| {{8}}) {_POWER} [^4]")
_SECOND_LINE = re.compile(rf"2 .{{5}} {_DECIMAL} {_DECIMAL} [ \d]{{7}} {_DECIMAL} {_DECIMAL} [ \d]\d\.\d{{8}}")
# The fields of each line, between runs of spaces of any length, and their own columns:
_LAYOUTS = {
    re.compile(r"1 (\w{6}) (\w{5,8}) (\d{5}\.\d{8}) (\S{9,10}) (\S{7,8}) (\S{7,8}) (\d) (\d{2,5})"): (
        "1 {} {:8} {} {:>10} {:>8} {:>8} {} {:>5}"
    ),
    re.compile(r"2 (\w{5}) (\S{6,8}) (\S{6,8}) (\d{7}) (\S{6,8}) (\S{6,8}) (\d\d?[.,]\d{8}) ?(\d{2,6})"): (
        "2 {} {:>8} {:>8} {} {:>8} {:>8} {:>11}{:>6}"
    ),
}
# Columns of a line:
_NUMBER, _YEAR, _DAY_OF_YEAR, _CHECKSUM, _WIDTH = slice(2, 7), slice(18, 20), slice(20, 32), 68, 69
_FIRST_YEAR = 57  # two-digit years before Sputnik's are in the 2000s
_ALPHA_5 = "0123456789ABCDEFGHJKLMNPQRSTUVWXYZ"  # the ten thousands of a catalogue number

_XML = re.compile(rb"<(\w+:)?(omm|ndm)\b")
_XML_HEAD = 4096  # bytes
_KEY_VALUE = re.compile(r"^\s*(\w+)\s*=[ \t]*([^\[\n]*)", re.M)
_NEEDED = ("MEAN_MOTION", "ECCENTRICITY", "INCLINATION", "RA_OF_ASC_NODE", "ARG_OF_PERICENTER", "MEAN_ANOMALY", "BSTAR")
_ALLOWED = {
    "CENTER_NAME": ("EARTH",),
    "REF_FRAME": ("TEME",),
    "TIME_SYSTEM": ("UTC",),
    "MEAN_ELEMENT_THEORY": ("SGP4", "SGP/SGP4", "TLE"),
}
_EXTENDED = "4"  # the type of elements for SGP4-XP
_MOST_TURNS = 20  # a day
# What sgp4 asks of a message, though no position depends on it:
_UNUSED = {"CLASSIFICATION_TYPE": "U", "OBJECT_ID": ""} | dict.fromkeys(
    ("EPHEMERIS_TYPE", "ELEMENT_SET_NO", "REV_AT_EPOCH", "NORAD_CAT_ID", "MEAN_MOTION_DOT", "MEAN_MOTION_DDOT"), "0"
)

_Message = dict[str, str]


@dataclass(frozen=True)
class Elements:
    identity: str  # the catalogue number in digits, where there is one
    number: str  # as it was written
    title: str
    epoch: np.datetime64
    content: tuple[str, str] | dict[str, Any]

    def orbit(self) -> Any:
        from sgp4 import omm
        from sgp4.api import Satrec

        if isinstance(self.content, tuple):
            return Satrec.twoline2rv(*self.content)
        orbit = Satrec()
        omm.initialize(orbit, self.content)
        return orbit


def holds_elements(path: Path) -> bool:
    """Whether a file met in a folder is to be read. A damaged one with a telling name is, so that it is reported."""
    if path.suffix.lower() in (".tle", ".3le", ".omm"):
        return True
    try:
        if _xml_messages(path):
            return True
        text = read_text(path).upper()
    except XionoError:
        return False
    return "MEAN_MOTION" in text or bool(_FIRST_LINE.search(text.replace(",", ".")))


def read_elements(path: Path) -> list[Elements]:
    """The sound sets of a file. Each reader gives None in the place of one that is not."""
    messages = _xml_messages(path)
    text = "" if messages else read_text(path).upper()
    if messages or "MEAN_MOTION" in text:
        messages = messages or _text_messages(text, path)
        found = [(f"OMM {i}", _from_message(message, path)) for i, message in enumerate(messages, 1)]
        fault = f"no readable EPOCH like 2015-11-01T06:12:00, or no valid number for one of {', '.join(_NEEDED)}"
    else:
        found = _two_line_sets(text)
        fault = "elements that lack a line, are cut off, are not for SGP4 or fail their checksum"
    if not found:
        raise OtherProductError(f"{path} holds no two-line elements and no OMM. Check the file.")
    sound_records(np.array([own is None for _, own in found]), lambda i: f"{path}, {found[i][0]},", fault)
    return [own for _, own in found if own]


def _two_line_sets(text: str) -> list[tuple[str, Elements | None]]:
    stripped = ((number, _in_columns(line.strip(' \t";,'))) for number, line in enumerate(text.split("\n"), 1))
    rows = [(0, ""), *((number, line) for number, line in stripped if line), (0, "")]
    found = []
    for (_, before), (number, line), (_, following) in zip(rows, rows[1:], rows[2:], strict=False):
        ends_a_set = line.startswith("2 ") and before.startswith("1 ")
        if _LINE.match(line) and not ends_a_set:
            title = "" if _LINE.match(before) else before.removeprefix("0 ")
            found.append((f"line {number}", _from_lines(title, line.replace(",", "."), following.replace(",", "."))))
    return found


def _in_columns(line: str) -> str:
    """A line whose runs of spaces have shrunk, as when it is copied from a web page, with its fields put back."""
    if len(line) >= _WIDTH and "\t" not in line:
        return line
    for pattern, layout in _LAYOUTS.items():
        if fields := pattern.fullmatch(line.replace("\t", " ")):
            return layout.format(*fields.groups())
    return line


def _from_lines(title: str, first: str, second: str) -> Elements | None:
    number = first[_NUMBER].replace(" ", "0")
    well_formed = _FIRST_LINE.match(first) and _SECOND_LINE.match(second) and number[0] in _ALPHA_5
    if not (well_formed and _adds_up(first) and _adds_up(second) and second[_NUMBER].replace(" ", "0") == number):
        return None
    try:
        year = int(first[_YEAR])
        days_into_year = float(first[_DAY_OF_YEAR]) - 1
    except ValueError:
        return None
    year += 1900 if year >= _FIRST_YEAR else 2000
    epoch = after(np.datetime64(str(year)), np.array([days_into_year * 86400]))[0]
    identity = 10_000 * _ALPHA_5.index(number[0]) + int(number[1:])
    return Elements(str(identity), first[_NUMBER], title, epoch, (first[:_WIDTH], second[:_WIDTH]))


def _adds_up(line: str) -> bool:
    """Whether a line is whole and fits its checksum, in which a minus counts as 1."""
    total = sum(int(c) for c in line[:_CHECKSUM].replace("-", "1") if c in "0123456789")
    return len(line) >= _WIDTH and line[_CHECKSUM] == str(total % 10)


def _xml_messages(path: Path) -> list[_Message]:
    """Empty unless the file is OMM in XML."""
    with reading(path, "OMM"), path.open("rb") as file:
        if not _XML.search(file.read(_XML_HEAD).replace(b"\0", b"")):
            return []
        segments = ElementTree.parse(path).findall(".//{*}segment")
    return [{node.tag.rpartition("}")[2]: (node.text or "").upper() for node in own.iter()} for own in segments]


def _text_messages(text: str, path: Path) -> list[_Message]:
    """The messages of JSON, KVN or CSV in capitals."""
    if text.lstrip().startswith(("[", "{")):
        with reading(path, "OMM in JSON"):
            parsed = json.loads(text.lower())
            listed = parsed if isinstance(parsed, list) else [parsed]
            return [
                {key.upper(): str(value).upper() for key, value in own.items() if value is not None} for own in listed
            ]
    if re.search(r"MEAN_MOTION\s*=", text):
        return _kvn_messages(text)
    return _csv_messages(text, path)


def _kvn_messages(text: str) -> list[_Message]:
    """A key that comes again begins the next message."""
    messages: list[_Message] = [{}]
    for key, value in _KEY_VALUE.findall(text):
        if key in messages[-1]:
            messages.append({})
        messages[-1][key] = value
    return messages


def _csv_messages(text: str, path: Path) -> list[_Message]:
    lines = text[text.rfind("\n", 0, text.index("MEAN_MOTION")) + 1 :].split("\n")
    separator = max(",;\t|", key=lines[0].count)
    with reading(path, "OMM in CSV"):
        names, *rows = ([cell.strip() for cell in row] for row in csv.reader(lines, delimiter=separator))
    rows = [row for row in rows if any(row) and row != names]
    fits = [len(row) >= len(names) and not any(row[len(names) :]) for row in rows]
    return [dict(zip(names, row, strict=False)) if fit else {} for row, fit in zip(rows, fits, strict=True)]


def _from_message(message: _Message, path: Path) -> Elements | None:
    fields = {name: value.strip().removesuffix(".0") for name, value in message.items() if value.strip()}
    for name, allowed in _ALLOWED.items():
        if fields.get(name, allowed[0]) not in allowed:
            raise XionoError(
                f"{path} is OMM with {name} = {fields[name]}, and SGP4 needs {allowed[0]}. Get such elements."
            )
    if fields.get("EPHEMERIS_TYPE") == _EXTENDED:
        raise XionoError(f"{path} is OMM for SGP4-XP (EPHEMERIS_TYPE = {_EXTENDED}). Get elements for SGP4.")
    try:
        numbers = {name: float(fields[name].replace(",", ".")) for name in _NEEDED}
        epoch = _message_epoch(fields["EPOCH"])
    except (KeyError, ValueError, XionoError):
        return None
    is_orbit = 0 <= numbers["ECCENTRICITY"] < 1 and 0 < numbers["MEAN_MOTION"] < _MOST_TURNS
    if not (is_orbit and math.isfinite(sum(numbers.values()))):
        return None
    title = fields.get("OBJECT_NAME", "")
    number = fields.get("NORAD_CAT_ID") or fields.get("OBJECT_ID") or title or path.stem.upper()
    content = _UNUSED | numbers | {"EPOCH": f"{pd.Timestamp(epoch):%Y-%m-%dT%H:%M:%S.%f}"}
    return Elements(number.lstrip("0"), number, title, epoch, content)


def _message_epoch(text: str) -> np.datetime64:
    """The standard also allows a day of the year."""
    if ordinal := re.match(r"\d{4}-\d{3}(?=T)", text):
        text = f"{datetime.datetime.strptime(ordinal[0], '%Y-%j'):%Y-%m-%d}{text[ordinal.end() :]}"
    if not re.match(r"\d{4}\D\d\d?\D\d\d?[T ]\d", text):
        raise ValueError(text)
    return as_time(text.replace(",", "."))
