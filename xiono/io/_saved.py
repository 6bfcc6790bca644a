"""Save and reopen xiono's own Zarr stores and netCDF files."""

import os
import weakref
from pathlib import Path
from typing import Any, Literal

import xarray as xr

from xiono._core.advice import Advice
from xiono._core.errors import XionoError, import_extra, require
from xiono._core.fit_record import with_own_encoding
from xiono._core.metadata import check_format
from xiono._core.safe_writing import as_target, check_writable, remove_drafts, write_folder, writing
from xiono._core.tidying import tidy_time
from xiono.geometry._times import Duration, as_seconds
from xiono.io._files.binary_tables import NETCDF_LOCK, open_netcdf
from xiono.io._files.finding import PathLike, reading, sniff

_CHUNK = 86400  # samples
_MAP_CHUNK = 288  # a day of five-minute maps

_SMALL = 32_000_000  # bytes up to which a file is read at once, and so may be overwritten while its data are in use
_HANDLES: "weakref.WeakValueDictionary[tuple[int, ...], Any]" = weakref.WeakValueDictionary()


def to_zarr(ds: xr.Dataset, store: PathLike) -> None:
    """Save TEC, probe data or ground maps as a new Zarr store, which the same ``open_*`` function reads.

    Unlike the plain ``ds.to_zarr``, this copes with days of unequal length, and leaves no half-written store.
    Images can be saved too, for ``xarray.open_zarr``. Their store has room for any model that is appended later.

    Parameters
    ----------
    ds
        The data to save, which must have a ``time``. Lazy data are computed as they are written.
    store
        The path of the new store, which is a folder.

    Returns
    -------
    None
        The result is the store on disk.
    """
    require(ds, ("time",), "data on time")
    path = as_target(store)
    check_new_store(path)
    even = _evenly_chunked(tidy_time(ds))
    remove_drafts(path.parent, path.name)
    write_folder(path, lambda draft: even.to_zarr(draft, zarr_format=2, consolidated=True))


def is_zarr(path: Path) -> bool:
    return os.path.exists(path / ".zgroup") or os.path.exists(path / "zarr.json")


def check_new_store(path: Path) -> None:
    """Saved data are never replaced."""
    import_extra("zarr", "zarr")
    with writing(path):
        if path.exists():
            raise XionoError(f"{path} exists already. Remove it, or choose another name.")
    check_writable(path)


def _evenly_chunked(ds: xr.Dataset) -> xr.Dataset:
    limits = {"time": _MAP_CHUNK if "lon" in ds.dims else _CHUNK, "receiver": 1}
    plain = with_own_encoding(ds.drop_encoding())
    for variable in plain.variables.values():
        if variable.dtype.kind != "M":  # so texts have no fixed width, to which those that are appended would be cut
            variable.encoding = {}
    even = plain.chunk({dim: limits.get(str(dim), -1) for dim in ds.dims})
    # xarray would load these again to learn their type, with a warning.
    texts = {name: text for name, text in plain.coords.variables.items() if text.dtype == object and not text.chunks}
    return even.assign_coords({name: text for name, text in texts.items() if name not in ds.indexes})


def _open_store(path: Path, chunks: Literal["auto"] | None) -> xr.Dataset:
    import_extra("zarr", "zarr")
    with reading(path, "Zarr"):
        return xr.open_zarr(path, chunks=chunks, consolidated=(path / ".zmetadata").exists())


def open_result(path: Path) -> xr.Dataset | None:
    """Whatever xiono saved as a Zarr store or netCDF file, not on dask. None for any other file or folder."""
    if not is_zarr(path):
        return _open_saved_netcdf(path, None) if path.is_file() and saved_attrs(path) else None
    ds = _open_store(path, None)
    if "xiono_format" not in ds.attrs:
        raise XionoError(
            f"{path} is a Zarr store without xiono's attributes.", Advice("Open it with {}.", "engine", "zarr")
        )
    return ds


def open_saved(paths: object, name: str, cadence: Duration | None = None) -> xr.Dataset | None:
    """A Zarr store or netCDF file that already holds the variable `name` in the common model, or None."""
    if isinstance(paths, list | tuple) and len(paths) == 1:
        paths = paths[0]
    if not isinstance(paths, str | os.PathLike):
        return None
    path = Path(paths).expanduser()
    if is_zarr(path):
        ds = _open_store(path, "auto")
    elif path.is_file() and saved_attrs(path):
        ds = _open_saved_netcdf(path, {"time": _CHUNK})
    else:
        return None
    check_format(ds)
    require(ds, (name, "time"), f"{path} to hold data of this kind")
    ds = tidy_time(with_own_encoding(ds))
    if cadence is None:
        return ds
    milliseconds = round(as_seconds(cadence, "cadence") * 1e3)
    step = ds.indexes["time"].floor(f"{milliseconds}ms")
    return ds.isel(time=~step.duplicated())


# netCDF files that xiono saved.
#
# The netCDF library kills the process if a file with strings is opened twice, closed once and opened again. So attributes
# are read without that library, a small file is read from a copy in memory, and a large one has one handle for all.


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


def _open_saved_netcdf(path: Path, chunks: dict[str, int] | None) -> xr.Dataset:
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
