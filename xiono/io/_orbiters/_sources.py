"""What a user passes to a reader, as sources."""

import functools
import uuid
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xiono._core import XionoError
from xiono.io._files import (
    DATA_ENDINGS,
    MemoryTable,
    OtherProductError,
    Paths,
    Table,
    TextTable,
    data_members,
    find_files,
    sniff,
)
from xiono.io._orbiters._names import archive_name, product_in, version_in
from xiono.io._orbiters._opening import open_table
from xiono.io._orbiters._podtec import PODTEC_NAMES, is_podtec, podtec_table
from xiono.io._orbiters._product import Product, Source


def as_sources(paths: Paths | xr.Dataset, product: Product) -> list[Source]:
    given: Any = paths if isinstance(paths, list | tuple) else [paths]
    datasets = [entry for entry in given if isinstance(entry, xr.Dataset)]
    others = [entry for entry in given if not isinstance(entry, xr.Dataset)]
    sources = [_dataset_source(ds) for ds in datasets]
    if datasets and not others:
        return sources
    files = find_files(others if given is paths else others[0], functools.partial(belongs, product))
    wants_tec = product.codes[0].startswith("TEC")
    arcs = dict.fromkeys(path for path in files if wants_tec and not archive_name(path.name) and is_podtec(path))
    sources += [source for path in files if path not in arcs for source in file_sources(path, product)]
    if arcs:
        sources.append(table_source(podtec_table(arcs), arcs))
    return sources


def _dataset_source(ds: xr.Dataset) -> Source:
    columns = {name: np.asarray(values) for name, values in ds.variables.items()}
    table = MemoryTable("the Dataset", columns, ds.attrs)
    table.units = {name: values.attrs.get("units", "") for name, values in ds.variables.items()}
    return table_source(table)


def table_source(table: Table, files: Iterable[Path] = (), version: str = "") -> Source:
    return Source(table.name, functools.partial(_given, table), uuid.uuid4().hex, files=tuple(files), version=version)


def _given(table: Table, columns: Collection[str]) -> Table:
    return table


def file_sources(path: Path, product: Product) -> list[Source]:
    """One source, or one for each data file in a ZIP that a user made. Files named as in the archive are not opened."""
    status = path.stat()
    members: list[str | None] = [None]
    if not archive_name(path.name):
        kind = sniff(path)
        if kind == "zip":
            every = data_members(path)
            members = [m for m in every if product.is_code(product_in(m) or product.codes[0])] or [every[0]]
        elif kind == "text":
            table = open_table(path, product, None, ())
            if isinstance(table, TextTable):  # text is slow, so it is parsed once
                product.check(table)
                return [table_source(table.in_memory(product.columns(), table.name), [path])]
    return [
        Source(
            str(path),
            functools.partial(open_table, path, product, member),
            (str(path), member, status.st_size, status.st_mtime_ns),
            files=(path,),
            version=version_in(Path(member or path).name),
        )
        for member in members
    ]


def belongs(product: Product, path: Path) -> bool:
    """Whether a file met in a folder is of this product. A damaged one counts, so that it is reported, not skipped."""
    if code := product_in(path.name):
        return product.is_code(code)
    if path.name.startswith(PODTEC_NAMES):
        return product.codes[0].startswith("TEC")
    if not path.name.lower().endswith((*DATA_ENDINGS, ".zip", ".gz")):
        return False
    try:
        product.check(open_table(path, product, None, ()))
    except XionoError as error:
        return not isinstance(error, OtherProductError)
    return True
