"""netCDF files that xiono saved.

The netCDF library kills the process if a file with strings is opened twice, closed once and opened again. So attributes
are read without that library, a small file is read from a copy in memory, and a large one has one handle for all.
"""

import weakref
from pathlib import Path
from typing import Any

import xarray as xr

from xiono.io._files import NETCDF_LOCK, open_netcdf, reading, sniff

_SMALL = 32_000_000  # bytes up to which a file is read at once, and so may be overwritten while its data are in use
_HANDLES: "weakref.WeakValueDictionary[tuple[int, ...], Any]" = weakref.WeakValueDictionary()


def saved_attrs(path: Path) -> dict[str, Any]:
    """The attributes of a netCDF file that xiono saved, and none for any other file."""
    import h5py

    kind = sniff(path)
    attrs: dict[str, Any] = {}
    if kind == "netcdf":
        with open_netcdf(path) as ds:
            attrs = dict(ds.attrs)
    elif kind == "hdf5":
        with reading(path, "netCDF"), h5py.File(path, locking=False) as file:
            attrs = dict(file.attrs) if "xiono_format" in file.attrs else {}
    return {name: _plain(value) for name, value in attrs.items()} if "xiono_format" in attrs else {}


def _plain(value: Any) -> Any:
    value = value.item() if getattr(value, "size", None) == 1 else value
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def open_saved_netcdf(path: Path, chunks: dict[str, int] | None) -> xr.Dataset:
    """Without `chunks`, it is not on dask."""
    with NETCDF_LOCK, reading(path, "netCDF"):
        ds = _in_memory(path) if path.stat().st_size <= _SMALL else None
        if ds is None:
            return xr.open_dataset(xr.backends.NetCDF4DataStore(_handle(path), mode="r"), chunks=chunks)
    return ds if chunks is None else ds.chunk({dim: size for dim, size in chunks.items() if dim in ds.dims})


def _in_memory(path: Path) -> xr.Dataset | None:
    """None if it is small only by compression."""
    import netCDF4

    store = xr.backends.NetCDF4DataStore(netCDF4.Dataset("memory", memory=path.read_bytes()))
    with xr.open_dataset(store) as ds:
        return ds.load() if ds.nbytes <= _SMALL else None


def _handle(path: Path) -> Any:
    import netCDF4

    status = path.stat()
    version = (status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns)
    opener: Any = netCDF4.Dataset
    unopened = xr.backends.CachingFileManager(opener, str(path.absolute()), mode="r")
    return _HANDLES.setdefault(version, unopened)
