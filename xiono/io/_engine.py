"""What ``xarray.open_dataset(path, engine="xiono")`` does: it chooses a reader, and hands xarray the result."""

import inspect
import os
import zipfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from xarray.core import indexing

from xiono._core.errors import XionoError, check_choice, options_of
from xiono._core.fit_record import upgraded, with_own_encoding
from xiono.io._catalog_store import is_catalog, open_catalog
from xiono.io._files.binary_tables import CdfTable, open_netcdf
from xiono.io._files.finding import Paths, errors_naming, find_files, reader_of, reading, sniff
from xiono.io._files.unpacking import DATA_ENDINGS, decode, members_of, read_bytes, unpacked
from xiono.io._gnss.rinex_tec import open_rinex
from xiono.io._gnss.tle import open_tle
from xiono.io._layout.podtec import is_podtec
from xiono.io._layout.products import product_in
from xiono.io._readers.driver_reader import open_drivers
from xiono.io._readers.ionex_reader import open_ionex
from xiono.io._readers.madrigal_reader import open_madrigal
from xiono.io._readers.magnetometer_reader import open_magnetometers
from xiono.io._readers.position_reader import open_positions
from xiono.io._readers.probe_readers import open_dmsp, open_langmuir
from xiono.io._readers.scintillation_reader import open_scintillation
from xiono.io._readers.superdarn_reader import open_convection
from xiono.io._readers.tec_reader import open_tec
from xiono.io._readers.wind_reader import open_solar_wind
from xiono.io._saved import open_result, saved_attrs

_Reader = Callable[..., xr.Dataset]

# Some of these readers' formats have no signature, such as OMNI's bare columns. Each refuses what is not its own.
# open_tec takes a ground station's files too, so it comes after their own reader.
_TRIED: tuple[_Reader, ...] = (
    *(open_langmuir, open_madrigal, open_dmsp, open_scintillation),
    *(open_tec, open_solar_wind, open_drivers, open_positions),
)
_OTHERS: tuple[_Reader, ...] = (open_rinex, open_tle, open_ionex, open_convection, open_magnetometers, open_catalog)
_READERS = {reader.__name__: reader for reader in (open_tec, *_TRIED, *_OTHERS)}
_ORBITS = ("receiver_orbit", "gnss_orbits")

_SEARCHED = 1 << 16  # bytes of a text file
_DEEPEST = 2  # archives within each other


def open_for_xarray(
    paths: Paths, drop_variables: str | Iterable[str] | None = None, *, reader: str | None = None, **options: Any
) -> xr.Dataset:
    """What the files' reader gives for these `options`. `reader` names it, if the content is not to decide."""
    if not isinstance(paths, str | os.PathLike | list | tuple):
        raise XionoError(f"The engine 'xiono' opens paths, and got a {type(paths).__name__}. Save it as a file first.")
    ds = _told_from_content(paths, options) if reader is None else _read(reader, paths, options)
    dropped = [drop_variables] if isinstance(drop_variables, str) else list(drop_variables or ())
    return _without_dask(ds.drop_vars(dropped, errors="ignore"))


def _told_from_content(paths: Paths, options: dict[str, Any]) -> xr.Dataset:
    single = Path(paths).expanduser() if isinstance(paths, str | os.PathLike) else None
    if single and is_catalog(single):
        return _read("open_catalog", single, options)
    if single and (saved := open_result(single)) is not None:
        return _as_saved(saved, single, options)
    files = find_files(paths)
    if any(key in options for key in ("orbits", *_ORBITS)):
        return _read("open_rinex", paths, options)
    if saved_attrs(files[0]):
        raise XionoError(f"{files[0]} is a saved result. Open it by its own path, or several with xr.open_mfdataset.")
    reader = _reader_for(files)
    return _read(reader, paths, options) if reader else _by_trial(paths, files[0], options)


def _as_saved(saved: xr.Dataset, path: Path, options: dict[str, Any]) -> xr.Dataset:
    if options:
        raise XionoError(
            f"{path} is a saved result, which is opened as it is. Leave out {', '.join(options)}, or name the reader "
            "that takes it, as in reader='open_tec'."
        )
    return with_own_encoding(upgraded(saved))


def _by_trial(paths: Paths, first: Path, options: dict[str, Any]) -> xr.Dataset:
    for reader in _TRIED:
        try:
            return _read(reader.__name__, paths, options)
        except XionoError as error:
            if options_of(error) & set(_parameters_of(reader)):  # it knows the file, and asks for more
                raise
    given = f" with the options {', '.join(options)}" if options else ""
    raise XionoError(
        f"None of xiono's readers takes {first}{given}. Open it with another engine, or name its reader to learn what "
        f"is amiss: reader= is one of {', '.join(map(repr, _READERS))}."
    )


def _read(name: str, paths: Paths, options: dict[str, Any]) -> xr.Dataset:
    check_choice("reader", name, _READERS)
    if name == "open_rinex":
        options = _with_orbits(paths, options)
    known = _parameters_of(_READERS[name])
    if unknown := [key for key in options if key not in known]:
        raise XionoError(
            f"xiono.{name} reads {paths!s:.200}, and has no option {', '.join(unknown)}. "
            f"Its options are: {', '.join(known) or 'none'}."
        )
    return _READERS[name](paths, **options)


def _parameters_of(reader: _Reader) -> list[str]:
    return list(inspect.signature(reader).parameters)[1:]


def _with_orbits(paths: Paths, options: dict[str, Any]) -> dict[str, Any]:
    """``orbits`` stands for the two orbits that `open_rinex` needs."""
    orbits = options.get("orbits")
    given = [key for key in _ORBITS if key in options]
    if isinstance(orbits, list | tuple) and len(orbits) == len(_ORBITS) and not given:
        others = {key: value for key, value in options.items() if key != "orbits"}
        return others | dict(zip(_ORBITS, orbits, strict=True))
    if "orbits" not in options and "gnss_orbits" in given:
        return options
    raise XionoError(
        f"To open {paths!s:.200}, give the RINEX observations as the path, and two sets of SP3 files as "
        "orbits=(receiver_orbit, gnss_orbits). A ground station needs only gnss_orbits=."
    )


# Which reader takes a file.


def _reader_for(files: list[Path]) -> str | None:
    """The name of the files' one reader, or None if no file bears a product's signature."""
    found = {_reader_by_name(path) or _reader_by_content(path): path for path in files}
    readers = [reader for reader in found if reader]
    if len(readers) > 1:
        listed = ", ".join(f"{found[reader].name} is for {reader}" for reader in readers)
        raise XionoError(
            f"The files hold different products: {listed}. Open each apart, or choose one, as in reader={readers[0]!r}."
        )
    return readers[0] if readers else None


def _reader_by_name(path: Path) -> str | None:
    """The readers trust the names of ESA's archive too, so that years of files are opened without reading them."""
    return reader_of(product_in(path.name) or "")


def _reader_by_content(path: Path, depth: int = 0) -> str | None:
    kind = sniff(path)
    if is_podtec(path):
        return "open_tec"
    if kind in ("zip", "gzip") and depth < _DEEPEST:
        member = _first_member(path) if kind == "zip" else None
        with unpacked(path, member) as (inner, name), errors_naming(inner, name):
            return _reader_by_name(Path(name)) or _reader_by_content(inner, depth + 1)
    return reader_of(_words_in(path, kind))


def _first_member(path: Path) -> str:
    with reading(path, "ZIP"), zipfile.ZipFile(path) as archive:
        names = members_of(archive)
    if not names:
        raise XionoError(f"{path} is an empty ZIP file. Download or copy it again.")
    return next((name for name in names if name.lower().endswith(DATA_ENDINGS)), names[0])


def _words_in(path: Path, kind: str) -> str:
    """The start of a text, or the names in a binary file, whose numbers could spell a signature by chance."""
    if kind == "cdf":
        return _as_lines(CdfTable(path).columns.values())
    if kind == "netcdf":
        with open_netcdf(path) as ds:
            return _as_lines([*ds.variables, *ds.attrs])
    if kind == "hdf5":
        return _as_lines(_names_in_hdf5(path))
    with reading(path, "text"):
        if kind != "text":
            return _as_text(read_bytes(path)[:_SEARCHED], path)
        with path.open("rb") as file:
            return _as_text(file.read(_SEARCHED), path)


def _as_lines(names: Iterable[object]) -> str:
    return "\n".join(map(str, names))


def _as_text(head: bytes, path: Path) -> str:
    try:
        return decode(head, path)
    except XionoError:  # SuperDARN's files are binary
        return head.decode("latin-1")


def _names_in_hdf5(path: Path) -> list[str]:
    import h5py

    def note(name: str, member: Any) -> None:
        fields = member.dtype.names if isinstance(member, h5py.Dataset) else None
        names.extend([name.rpartition("/")[2], *(fields or ())])

    with reading(path, "HDF5"), h5py.File(path, locking=False) as file:
        names = list(file.attrs)
        file.visititems(note)
    return names


# A reader's dask arrays in the form that xarray expects of an engine, which it indexes and chunks for itself.


class _Blocks(xr.backends.BackendArray):
    def __init__(self, array: Any) -> None:
        self.array, self.shape, self.dtype = array, array.shape, array.dtype

    def __getitem__(self, key: Any) -> np.ndarray:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER_1VECTOR, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        """This may run within a task, which must not wait for its own scheduler."""
        selected = xr.Variable([f"axis_{axis}" for axis in range(len(self.shape))], self.array)[key]
        return np.asarray(selected.data.compute(scheduler="synchronous"))


def _without_dask(ds: xr.Dataset) -> xr.Dataset:
    """Still unread, and with the reader's chunks as those that ``chunks={}`` gives."""
    ds = ds.copy()
    for variable in ds.variables.values():
        if variable.chunks is not None:
            variable.encoding = variable.encoding | {"preferred_chunks": dict(variable.chunksizes)}
            variable.data = indexing.LazilyIndexedArray(_Blocks(variable.data))
    return ds
