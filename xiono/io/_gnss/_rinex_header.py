"""What the header records of a RINEX observation file say. An event in the file may change any of it."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

LABEL = 60  # the column at which a header line's label begins
_LABEL_WIDTH = 20
VERSION = "RINEX VERSION / TYPE"
_ALL_TYPES = ""  # the key of a scale factor that names no types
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

    def factor(self, name: str) -> float:
        """The number by which this type's stored values must be divided."""
        return self.factors.get(name, self.factors.get(_ALL_TYPES, 1.0))

    def updated(self, lines: Sequence[str]) -> "Header":
        """The header after these records. Each value holds until a record changes it, or another file begins."""
        records: dict[str, list[str]] = {}
        for line in lines:
            records.setdefault(line[LABEL:].lstrip()[:_LABEL_WIDTH].rstrip(), []).append(line[:LABEL])
        header = Header(float(records[VERSION][0][:9])) if VERSION in records else self
        if marker := records.get("MARKER NAME"):
            header = replace(header, marker=marker[-1].strip())
        if system := re.search("[A-Z]+", "".join(records.get("TIME OF FIRST OBS", []))):
            header = replace(header, time_system="UTC" if system[0] == "GLO" else system[0])
        if types := _types(records):
            header = replace(header, types=types)
        if any(text.strip() for text in _of_gps(records.get("SYS / DCBS APPLIED", []))):
            header = replace(header, biases_applied=True)
        return replace(header, factors=_factors(records, header.factors))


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
