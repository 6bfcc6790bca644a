"""Files and tables, for the readers of every source: finding, unpacking and parsing them, and joining time series."""

from xiono.io._files._cells import to_times
from xiono.io._files._clock import CLOCK, calendar_times, from_unix
from xiono.io._files._containers import DATA_ENDINGS, data_members, renamed, unpacked
from xiono.io._files._delimited import TextTable, hapi_names, parse_table, spaced
from xiono.io._files._joining import check_same, merged, report_conflicts, sound_records
from xiono.io._files._origin import from_files, sha256
from xiono.io._files._paths import PathLike, Paths, find_files, format_of, sniff
from xiono.io._files._series import CLOCK_NAMES, TIME_NAMES, joined, times_of
from xiono.io._files._tables import (
    MAX_UNPACKED,
    NETCDF_LOCK,
    CdfTable,
    MemoryTable,
    NetcdfTable,
    OtherProductError,
    Table,
    in_unit,
    key,
    numbers,
    open_netcdf,
    reading,
    stated_unit,
    too_large,
    write_records,
)
from xiono.io._files._text import decode, read_bytes, read_text

__all__ = [
    "CLOCK",
    "CLOCK_NAMES",
    "DATA_ENDINGS",
    "MAX_UNPACKED",
    "NETCDF_LOCK",
    "TIME_NAMES",
    "CdfTable",
    "MemoryTable",
    "NetcdfTable",
    "OtherProductError",
    "PathLike",
    "Paths",
    "Table",
    "TextTable",
    "calendar_times",
    "check_same",
    "data_members",
    "decode",
    "find_files",
    "format_of",
    "from_files",
    "from_unix",
    "hapi_names",
    "in_unit",
    "joined",
    "key",
    "merged",
    "numbers",
    "open_netcdf",
    "parse_table",
    "read_bytes",
    "read_text",
    "reading",
    "renamed",
    "report_conflicts",
    "sha256",
    "sniff",
    "sound_records",
    "spaced",
    "stated_unit",
    "times_of",
    "to_times",
    "too_large",
    "unpacked",
    "write_records",
]
