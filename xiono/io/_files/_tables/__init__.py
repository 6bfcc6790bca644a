"""Records as tables of named columns with units, the binary formats that hold them, and the rule for joining them."""

from xiono.io._files._tables._cdf import CdfTable
from xiono.io._files._tables._clock import CLOCK, FIRST_YEAR, LAST_YEAR, calendar_times, from_unix
from xiono.io._files._tables._joining import check_same, merged, report_conflicts, sound_records
from xiono.io._files._tables._netcdf import NETCDF_LOCK, NetcdfTable, open_netcdf, write_records
from xiono.io._files._tables._table import MemoryTable, Table, in_unit, key, numbers, stated_unit
from xiono.io._files._tables._units import is_unit, split_label

__all__ = [
    "CLOCK",
    "FIRST_YEAR",
    "LAST_YEAR",
    "NETCDF_LOCK",
    "CdfTable",
    "MemoryTable",
    "NetcdfTable",
    "Table",
    "calendar_times",
    "check_same",
    "from_unix",
    "in_unit",
    "is_unit",
    "key",
    "merged",
    "numbers",
    "open_netcdf",
    "report_conflicts",
    "sound_records",
    "split_label",
    "stated_unit",
    "write_records",
]
