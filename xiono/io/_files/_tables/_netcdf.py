"""NetCDF files. They are opened one at a time, and no handle is kept."""

import contextlib
import mmap
import threading
import warnings
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xiono._core import XionoError
from xiono.io._files._disk import reading
from xiono.io._files._tables._table import Table, key

NETCDF_LOCK = threading.RLock()  # the netCDF library must not be entered by two threads
_CLASSIC = (b"CDF\x01", b"CDF\x02")
_ROOT = "/"


@contextlib.contextmanager
def open_netcdf(path: Path, group: str | None = None) -> Iterator[xr.Dataset]:
    """A group with nothing decoded, open for one thread at a time. By default the root, or the only group with data."""
    with _groups(path) as groups:
        filled = [name for name, ds in groups.items() if ds.variables]
        chosen = group or (filled[0] if len(filled) == 1 else _ROOT)
        groups[chosen].attrs = groups[_ROOT].attrs | groups[chosen].attrs
        yield groups[chosen]


@contextlib.contextmanager
def _groups(path: Path) -> Iterator[dict[str, xr.Dataset]]:
    with NETCDF_LOCK, reading(path, "netCDF"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "WARNING: ", UserWarning)  # of types that the netCDF library passes over
        warnings.filterwarnings("ignore", category=xr.SerializationWarning)
        with path.open("rb") as file:
            is_classic = file.read(4) in _CLASSIC
        with _classic(path) if is_classic else _modern(path) as groups:
            yield groups


@contextlib.contextmanager
def _classic(path: Path) -> Iterator[dict[str, xr.Dataset]]:
    """The netCDF library reads a cut-off classic file as zeros, and scipy refuses it."""
    try:
        ds = xr.open_dataset(path, engine="scipy", decode_cf=False)
    except (ValueError, IndexError, TypeError) as error:
        raise EOFError(error) from error
    with ds:
        yield {_ROOT: ds}


@contextlib.contextmanager
def _modern(path: Path) -> Iterator[dict[str, xr.Dataset]]:
    """Opened as mapped memory, which HDF5 takes for a file of its own.

    HDF5 shares a file's string variables among all handles on its path, and leaves them pointing at the handle that
    last read them. Once that is closed, the next opening crashes the process (netcdf-c, issue 2510).
    """
    import netCDF4

    with path.open("rb") as file:
        memory: Any = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    with netCDF4.Dataset("mapped", memory=memory) as root:
        stores = {group.path: xr.backends.NetCDF4DataStore(group) for group in _walk(root)}
        yield {name: xr.open_dataset(store, decode_cf=False) for name, store in stores.items()}


def _walk(group: Any) -> Iterator[Any]:
    yield group
    for child in group.groups.values():
        yield from _walk(child)


class NetcdfTable(Table):
    """The group that has the most of the `wanted` columns, or else the most variables."""

    def __init__(self, path: Path, name: str | None = None, wanted: Collection[str] = ()) -> None:
        self.path = path
        keys = {key(column) for column in wanted}
        with _groups(path) as groups:
            found = {group: {key(column) for column in ds.variables} for group, ds in groups.items()}
            scores = {group: len(own & keys if keys else own) for group, own in found.items()}
            self.group = max(scores, key=lambda group: (scores[group], len(found[group])))
            self.rivals = [group for group in groups if scores[group] == scores[self.group]]
            ds = groups[self.group]
            super().__init__(name or str(path), ds.variables, groups[_ROOT].attrs | ds.attrs)
            self.units = {column: values.attrs.get("units", "") for column, values in ds.variables.items()}
        if self.group != _ROOT:
            self.label = f"{self.group} {self.label}"

    def _read(self, column: Any) -> np.ndarray:
        if len(self.rivals) > 1:
            raise XionoError(
                f"{self.name} holds such data in the groups {', '.join(self.rivals)}. "
                f"Save each as a file: xarray.open_dataset(path, group={self.group!r}).to_netcdf(...)."
            )
        with open_netcdf(self.path, self.group) as ds:
            return _decoded(ds[column].variable.load())


def _decoded(stored: xr.Variable) -> np.ndarray:
    """Scaled, and with times as such. NaN or NaT where filled, never written, or outside the valid range."""
    if stored.dtype.kind in "fiu":
        invalid = _invalid(stored.values, stored.attrs)
        if invalid.any():
            stored = stored.copy(data=np.where(invalid, np.nan, stored.values))
    return xr.decode_cf(xr.Dataset({"values": stored}), decode_timedelta=False)["values"].values


def _invalid(values: np.ndarray, attrs: Mapping[str, Any]) -> np.ndarray:
    """The marks of missing values that xarray does not know."""
    from netCDF4 import default_fillvals

    invalid = np.zeros(values.shape, bool)
    if "_Unsigned" in attrs:
        return invalid
    if "_FillValue" not in attrs and values.itemsize > 1:
        invalid |= values == values.dtype.type(default_fillvals[values.dtype.str[1:]])
    limits = np.ravel(attrs.get("valid_range", ()))
    low, high = limits if limits.size == 2 else (attrs.get("valid_min"), attrs.get("valid_max"))
    for compare, mark in ((np.equal, attrs.get("FILLVAL")), (np.less, low), (np.greater, high)):
        is_scaled_mark = isinstance(mark, np.floating) and values.dtype.kind != "f" and "scale_factor" in attrs
        if isinstance(mark, np.number) and not is_scaled_mark:
            invalid |= compare(values, mark.astype(values.dtype) if values.dtype.kind == "f" else mark)
    return invalid


def write_records(path: Path, columns: Mapping[str, np.ndarray], **encoding: object) -> Path:
    """Columns as a netCDF file that `NetcdfTable` reads."""
    ds = xr.Dataset({name: (("record", "axis")[: values.ndim], values) for name, values in columns.items()})
    with NETCDF_LOCK:
        ds.to_netcdf(path, encoding={name: dict(encoding) for name in columns})
    return path
