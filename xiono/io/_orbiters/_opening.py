"""Open a product's file as a table, whatever it is packed in."""

from collections.abc import Collection
from pathlib import Path

from xiono.io._files import CdfTable, NetcdfTable, Table, parse_table, read_text, renamed, sniff, unpacked
from xiono.io._orbiters._product import Product


def open_table(path: Path, product: Product, member: str | None, columns: Collection[str]) -> Table:
    """The records of a file, or of a `member` of a ZIP. Of a packed file, only `columns` can be read afterwards."""
    if sniff(path) not in ("zip", "gzip"):
        return _plain(path, str(path), product)
    with unpacked(path, member) as (inner, name):
        table = _plain(inner, name, product)
        product.check(table)
        return table.in_memory(columns, name)


def _plain(path: Path, name: str, product: Product) -> Table:
    with renamed(path, name):
        kind = sniff(path)
        if kind == "cdf":
            return CdfTable(path, name)
        if kind in ("netcdf", "hdf5"):
            return NetcdfTable(path, name, product.columns())
        return parse_table(read_text(path), name, product.columns(), headerless=product.headerless)
