"""Parse the header and the GPS records of a RINEX 2 or 3 observation file.

Epochs are found by their form and not by counting lines, so damage costs only the epoch or the record that it touches.
"""

import datetime
import itertools
import math
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from xiono._core.errors import XionoError, import_extra
from xiono.io._files.finding import reading
from xiono.io._files.joining import sound_records
from xiono.io._files.unpacking import read_text
from xiono.io._gnss.precise_orbits import epoch_time, to_gps

_VERSION = "RINEX VERSION / TYPE"

_FIRST_LINE = re.compile(rf"^.{{20}}O.{{39}} *{_VERSION}", re.M)

_LABEL = 60  # the column at which a header line's label begins

_HEADER_LINE = re.compile(rf".{{{_LABEL}}} *[A-Z#][A-Z #/]{{2}}")
_EPOCH_2 = re.compile(r"(?P<time>[ \d]{18}\.[ \d]{7}| {26}(?=  [2-5]))  (?P<flag>[ 0-6])(?P<count>[ \d]{2}\d)")
_EPOCH_3 = re.compile(r">(?P<time>(?: +\d+){5} +\d*\.\d+| *) +(?P<flag>[0-6]) {0,2}(?P<count>\d{1,3})")
_RECORD_2, _RECORD_3 = re.compile(r"[ \d.-]*$"), re.compile(r"[A-Z][ \d]\d")
_SATELLITE = re.compile(r"([A-Z ])([ \d]\d)")
_FIELD, _VALUE = 16, 14  # characters of an observation, with and without its two flags
_LOST_LOCK = frozenset("1357")  # the indicators whose lowest bit is set
_OBSERVED, _POWER_FAILURE, _SLIPS = " 01", "1", "6"  # an epoch's flag; the others are events
# RINEX 2 wraps its lines:
_NAMES_2, _NAMES_PER_LINE, _FIELDS_PER_LINE = slice(32, 68), 12, 5
_NAMES_WIDTH, _LINE_WIDTH = 3 * _NAMES_PER_LINE, _FIELD * _FIELDS_PER_LINE

_LABEL_WIDTH = 20

_ALL_TYPES = ""  # the key of a scale factor that names no types
_COORDINATE = re.compile(r"-?\d+(?:\.\d*)?(?:E[-+]?\d+)?")
_TYPE = re.compile(r"[A-Z][A-Z\d]{1,2}")


@dataclass(frozen=True)
class Header:
    """The types and their scale factors are those of GPS."""

    version: float = 0.0
    marker: str = ""
    time_system: str = "GPS"
    types: tuple[str, ...] = ()
    factors: dict[str, float] = field(default_factory=dict)
    biases_applied: bool = False
    position: tuple[float, ...] = ()  # Earth-fixed m

    def factor(self, name: str) -> float:
        """The number by which this type's stored values must be divided."""
        return self.factors.get(name, self.factors.get(_ALL_TYPES, 1.0))

    def updated(self, lines: Sequence[str]) -> "Header":
        """The header after these records. Each value holds until a record changes it, or another file begins."""
        records: dict[str, list[str]] = {}
        for line in lines:
            records.setdefault(line[_LABEL:].lstrip()[:_LABEL_WIDTH].rstrip(), []).append(line[:_LABEL])
        header = Header(float(records[_VERSION][0][:9])) if _VERSION in records else self
        if marker := records.get("MARKER NAME"):
            header = replace(header, marker=marker[-1].strip())
        if position := records.get("APPROX POSITION XYZ"):
            header = replace(header, position=tuple(map(float, _COORDINATE.findall(position[-1]))))
        if system := re.search("[A-Z]+", "".join(records.get("TIME OF FIRST OBS", []))):
            header = replace(header, time_system="UTC" if system[0] == "GLO" else system[0])
        if types := _types(records):
            header = replace(header, types=types)
        if any(text.strip() for text in _of_gps(records.get("SYS / DCBS APPLIED", []))):
            header = replace(header, biases_applied=True)
        return replace(header, factors=_factors(records, header.factors))


@dataclass(frozen=True)
class Observations:
    """On GPS `time` and `prn`: each type's `values`, NaN where absent, and whether it `lost` lock."""

    values: pd.DataFrame
    lost: pd.DataFrame
    headers: list[Header]


class _Epoch(NamedTuple):
    header: Header
    line_number: int
    start: re.Match[str]
    lines: list[str]


class _Record(NamedTuple):
    header: Header
    line_number: int  # of the epoch
    time: datetime.datetime | None  # None if the record is damaged
    prn: int = 0
    fields: str = ""
    restarted: bool = False


def read_observations(path: Path, wanted: Collection[str]) -> Observations:
    """Those of the `wanted` types that the file has."""
    with reading(path, "RINEX"):
        epochs = _epochs(_text(path), path)
        if epochs:
            _finish(epochs[-1], path)
        records = [record for epoch in epochs for record in _records(epoch)]
    if not records:
        raise XionoError(f"{path} holds no GPS observations. Give a file that does.")
    runs = [(header, list(run)) for header, run in itertools.groupby(records, lambda record: record.header)]
    values, lost, damaged = zip(*(_parsed(run, header, wanted, path) for header, run in runs), strict=True)
    sound = sound_records(
        np.concatenate(damaged),
        lambda i: f"{path}, in the epoch of line {records[i].line_number},",
        "a record that cannot be read",
    )
    return Observations(pd.concat(values)[sound], pd.concat(lost)[sound].eq(True), [header for header, _ in runs])


def _text(path: Path) -> str:
    text = read_text(path)
    if "COMPACT RINEX" in text[:200]:
        text = import_extra("hatanaka", "rinex").crx2rnx(text.encode("ascii", "replace")).decode()
    return text.upper()


def _epochs(text: str, path: Path) -> list[_Epoch]:
    """Each epoch's line and the lines below it, with the header that then holds."""
    first = _FIRST_LINE.search(text)
    if not first or "END OF HEADER" not in text:
        raise XionoError(
            f"{path} has no whole header of a RINEX observation file, with its labels from column {_LABEL + 1} on. "
            "Check that it is such a file and that no editor has shifted its columns, or download it again."
        )
    header = Header()
    pending: list[str] = []
    epochs: list[_Epoch] = []
    body = text[first.start() :].removesuffix("\n").split("\n")
    for number, line in enumerate(body, 1 + text.count("\n", 0, first.start())):
        if _HEADER_LINE.match(line):
            pending.append(line)
        elif start := _EPOCH_3.match(line) or _EPOCH_2.match(line):
            if pending:
                header, pending = header.updated(pending), []
            epochs.append(_Epoch(header, number, start, []))
        elif epochs:
            epochs[-1].lines.append(line)
    return epochs


def _extent_2(epoch: _Epoch) -> tuple[int, int]:
    """In RINEX 2, the number of lines that go on with the satellites' names, and the number for each record."""
    count = int(epoch.start["count"])
    return max(count - 1, 0) // _NAMES_PER_LINE, math.ceil(len(epoch.header.types) / _FIELDS_PER_LINE)


def _finish(last: _Epoch, path: Path) -> None:
    """Refuse a last epoch that is cut off, and give back the blank lines that its last record may have lost."""
    if last.start["flag"] not in _OBSERVED:
        return
    count = int(last.start["count"])
    if last.header.version >= 3:
        size, optional, indent = count, 0, 3
    else:
        continued, each = _extent_2(last)
        size, optional, indent = continued + count * each, each - 1, 0
    final = last.lines[-1][indent:].rstrip() if last.lines else ""
    stops_in_a_value = 0 < len(final) % _FIELD < _VALUE and _RECORD_2.match(final)
    if len(last.lines) < size - optional or stops_in_a_value:
        raise XionoError(f"{path} is cut off in the epoch of line {last.line_number}. Download it again.")
    last.lines.extend([""] * (size - len(last.lines)))


def _records(epoch: _Epoch) -> Iterator[_Record]:
    flag = epoch.start["flag"]
    damaged = _Record(epoch.header, epoch.line_number, None)
    if flag == _SLIPS:
        return
    if flag not in _OBSERVED:
        yield from (damaged for line in epoch.lines if line.strip())
        return
    time = epoch_time(epoch.start["time"])
    for text in _texts_3(epoch) if epoch.header.version >= 3 else _texts_2(epoch):
        satellite = _SATELLITE.match(text)
        if not satellite:
            yield damaged
        elif satellite[1] in "G ":
            yield _Record(epoch.header, epoch.line_number, time, int(satellite[2]), text[3:], flag == _POWER_FAILURE)


def _texts_3(epoch: _Epoch) -> list[str]:
    """Each record as its satellite and fields, or empty if it is missing or its epoch is in doubt."""
    count = int(epoch.start["count"])
    lines = list(dict.fromkeys(line for line in epoch.lines if line.strip()))
    named = [line for line in lines if _RECORD_3.match(line)]
    satellites = {line[:3] for line in named}
    if len(named) <= count or len(satellites) == len(named):
        return named + [""] * (count - len(named))
    next_epoch_is_damaged = not _RECORD_3.match(lines[count])
    own = lines[:count] if next_epoch_is_damaged else []
    return own + [""] * (len(named) - len(own))


def _texts_2(epoch: _Epoch) -> list[str]:
    """As `_texts_3`. Here only its place tells a record's satellite, so a lost line costs the epoch."""
    count = int(epoch.start["count"])
    continued, each = _extent_2(epoch)
    size = continued + count * each
    filled = [line for line in epoch.lines if line.strip()]
    lines = filled if len(filled) == size else epoch.lines
    surplus = [line for line in lines[size:] if line.strip()]
    if len(lines) < size or (surplus and _RECORD_2.match(surplus[0])):
        return [""] * (count + len(surplus))
    names = "".join(line[_NAMES_2].ljust(_NAMES_WIDTH) for line in [epoch.start.string, *lines[:continued]])
    rows = [line[:_LINE_WIDTH].ljust(_LINE_WIDTH) for line in lines[continued:size]]
    texts = [names[3 * i : 3 * i + 3] + "".join(rows[i * each : (i + 1) * each]) for i in range(count)]
    return texts + [""] * len(surplus[1:])


def _parsed(
    records: list[_Record], header: Header, wanted: Collection[str], path: Path
) -> tuple[pd.DataFrame, pd.DataFrame, np.ndarray]:
    """The values and losses of lock of records under one header, and which of them are damaged."""
    time = pd.DatetimeIndex([record.time for record in records]).to_numpy("datetime64[ns]")
    damaged = np.isnat(time)
    values, lost = {}, {}
    for i, name in enumerate(header.types):
        if name in wanted:
            start, end = _FIELD * i, _FIELD * i + _VALUE
            numbers = np.array([_number(record.fields[start:end]) for record in records])
            damaged |= ~np.isfinite(numbers)
            values[name] = np.where(numbers == 0, np.nan, numbers / header.factor(name))
            lost[name] = [record.restarted or record.fields[end : end + 1] in _LOST_LOCK for record in records]
    keys = [to_gps(time, header.time_system, path), [record.prn for record in records]]
    index = pd.MultiIndex.from_arrays(keys, names=["time", "prn"])
    return pd.DataFrame(values, index), pd.DataFrame(lost, index), damaged


def _number(text: str) -> float:
    """0 if the value is absent, as RINEX has it, and NaN if it is damaged or lacks its last digits."""
    if not text.strip(" 0."):
        return 0.0
    try:
        return float(text) if text[_VALUE - 1 :].isdigit() else math.nan
    except ValueError:
        return math.nan


# The fields of header records. An event in the file may change any of them.


def _whole(lines: list[str]) -> list[str]:
    """Each record with the lines that continue it, which begin with six blanks."""
    records: list[str] = []
    for line in lines:
        if line[:6].strip() or not records:
            records.append(line)
        else:
            records[-1] += f" {line}"
    return records


def _of_gps(lines: list[str]) -> Iterator[str]:
    """The records for GPS, less the letter of the system."""
    return (record[1:] for record in _whole(lines) if record.startswith("G"))


def _types(records: dict[str, list[str]]) -> tuple[str, ...]:
    lists = [*_whole(records.get("# / TYPES OF OBSERV", [])), *_of_gps(records.get("SYS / # / OBS TYPES", []))]
    return tuple(_TYPE.findall(lists[-1])) if lists else ()


def _factors(records: dict[str, list[str]], before: dict[str, float]) -> dict[str, float]:
    factors = dict(before)
    for record in [*_whole(records.get("OBS SCALE FACTOR", [])), *_of_gps(records.get("SYS / SCALE FACTOR", []))]:
        factor = float(record.split()[0])
        if factor <= 0:
            raise ValueError(f"its scale factor is {factor:g}")
        if names := _TYPE.findall(record):
            factors |= dict.fromkeys(names, factor)
        else:
            factors = {_ALL_TYPES: factor}
    return factors
