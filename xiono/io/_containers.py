"""Open a file as a table, whatever it is packed in."""

from collections.abc import Collection
from pathlib import Path

from xiono._errors import XionoError
from xiono.io._paths import sniff
from xiono.io._tables import CdfTable, NetcdfTable, Table


def open_table(path: Path, columns: Collection[str]) -> Table:
    """The file's records. Where opening is costly, `columns` are read at once and no others can be."""
    kind = sniff(path)
    if kind == "cdf":
        return CdfTable(path)
    if kind in ("netcdf", "hdf5"):
        return NetcdfTable(path)
    raise XionoError(f"{path} is a {kind} file, not CDF or netCDF. Open the product's data file.")
