"""Files in the formats of the CEDAR Madrigal database, as tables."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from xiono._core import XionoError
from xiono.io._files import (
    CLOCK,
    MemoryTable,
    NetcdfTable,
    OtherProductError,
    Table,
    TextTable,
    calendar_times,
    from_unix,
    parse_table,
    read_text,
    reading,
    sniff,
)

_UNIX_COLUMNS = ("ut1_unix", "ut2_unix")
TIME_COLUMNS = (*_UNIX_COLUMNS, *CLOCK)
KNOWN_BAD = -2  # in the place of an error. -1 there says that the value is assumed.
_CODES_IN_TEXT = {"missing": "nan", "assumed": "-1", "knownbad": str(KNOWN_BAD)}
_RECORD_HEADER = re.compile(r"^.*: +\d{4}-\d\d-\d\d +\d{4}:\d\d-\d{4}:\d\d.*$", re.M)
_HEAD = 10_000  # characters, within which the first record's header comes
_ROUNDED_TO = 1000  # s, at the finest, where a spreadsheet has written Unix times like 1.67253E+09
_VERSION = re.compile(r"\.(\d{3})(\.|$)")


def version_of(path: Path) -> str:
    """The revision in a name like gps151101g.002.hdf5."""
    match = _VERSION.search(path.name)
    return match[1] if match else ""


def is_cedar_hdf5(path: Path) -> bool:
    import h5py

    if sniff(path) != "hdf5":
        return False
    with reading(path, "HDF5"), h5py.File(path) as file:
        return "Data" in file


def open_records(path: Path, columns: tuple[str, ...], needed: tuple[str, ...], product: str) -> Table:
    """The table layout of an HDF5 file, or a netCDF or text file. Only `columns` and the times are read."""
    import h5py

    if is_cedar_hdf5(path):
        with reading(path, "HDF5"), h5py.File(path) as file:
            layout: Any = file.get("Data/Table Layout")
            names = () if layout is None else layout.dtype.names
            _check(path, names, needed, product)
            fields = [name for name in names if name.lower() in (*columns, *_time_columns(names))]
            rows = layout.fields(fields)[:]
            return MemoryTable(str(path), {name: rows[name] for name in fields}, {})
    table: Table
    if sniff(path) in ("hdf5", "netcdf"):
        table = NetcdfTable(path)
    else:
        table = parse_table(_plain_text(path), str(path), (*needed, *columns, *TIME_COLUMNS), time_columns=())
    _check(path, tuple(table.columns), needed, product)
    return table


def _plain_text(path: Path) -> str:
    """The text without the line that may head each record, and with numbers for Madrigal's words."""
    text = read_text(path)
    if _RECORD_HEADER.search(text[:_HEAD]):
        text = _RECORD_HEADER.sub("", text)
    for word, number in _CODES_IN_TEXT.items():
        text = text.replace(word, number)
    return text


def _time_columns(names: tuple[str, ...]) -> tuple[str, ...]:
    has_unix_times = set(_UNIX_COLUMNS) <= {name.lower() for name in names}
    return _UNIX_COLUMNS if has_unix_times else TIME_COLUMNS


def _check(path: Path, names: tuple[str, ...], needed: tuple[str, ...], product: str) -> None:
    found = {name.lower() for name in names}
    missing = [name for name in needed if name not in found]
    if missing:
        own = [name for name in names if name.lower() not in TIME_COLUMNS]
        raise OtherProductError(
            f"{path} has no {', '.join(missing)}, so it is not {product} (its parameters: {', '.join(own[:14]) or 'none'}). "
            "Download that product from Madrigal."
        )


def record_times(table: Table, duration: float) -> np.ndarray:
    """The middle of each record. `duration` (s) is assumed where only the start is given."""
    rounded = _has_rounded_unix_times(table)
    if "ut1_unix" in table and "ut2_unix" in table and not rounded:
        return from_unix((table["ut1_unix"] + table["ut2_unix"]) / 2)
    if all(name in table for name in CLOCK):
        return calendar_times(*(table[name] for name in CLOCK))
    if rounded:
        raise XionoError(
            f"UT1_UNIX and UT2_UNIX in {table.name} have lost their last digits, as when a spreadsheet writes 1.67E+09. "
            "Open the file as Madrigal gave it, or export it with YEAR to SEC."
        )
    if start := table.first_of("ut1_unix", "timestamps"):
        return from_unix(table[start] + duration / 2)
    raise XionoError(f"{table.name} has no times. Export it with UT1_UNIX and UT2_UNIX, or with YEAR to SEC.")


def _has_rounded_unix_times(table: Table) -> bool:
    """No record lasts long enough to both begin and end on such round numbers."""
    if not isinstance(table, TextTable) or not all(name in table for name in _UNIX_COLUMNS):
        return False
    ends = np.concatenate([table[name] for name in _UNIX_COLUMNS])
    known = ends[np.isfinite(ends)]
    return bool(known.size) and not np.any(known % _ROUNDED_TO)
