"""Files of records as tables of named columns, read one column at a time."""

import abc
import contextlib
import os
import re
import struct
import threading
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xiono._core import XionoError
from xiono.io._files._units import bare_unit, factor, split_label

MAX_UNPACKED = 1_000_000_000  # bytes that a packed file may hold
_EPOCH_1970 = 62_167_219_200_000  # CDF_EPOCH counts milliseconds from year 0
_LATEST_EPOCH = 7e12  # ms since 1970, in the year 2191
_CDF_VERSION_3, _CDF_UNCOMPRESSED = b"\xcd\xf3\x00\x01", b"\x00\x00\xff\xff"
_CDF_FIRST_RECORD = 8  # bytes into the file
_LABEL_ATTRS = ("filename", "filetype", "title", "sources", "originalproductnames")
NETCDF_LOCK = threading.RLock()  # the netCDF library must not be entered by two threads


class OtherProductError(XionoError):
    """A sound file of another kind, which is passed over when met in a folder."""


def key(name: object) -> str:
    """A column's name without case, spaces or punctuation."""
    return re.sub(r"[\W_]+", "", str(name)).lower()


def too_large(name: object) -> XionoError:
    return XionoError(
        f"{name} unpacks to more than the limit of {MAX_UNPACKED / 1e6:,.0f} MB. If you trust it, unpack it and open that."
    )


@contextlib.contextmanager
def reading(name: object, form: str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into an error that names the file."""
    try:
        yield
    except XionoError:
        raise
    except Exception as error:
        raise XionoError(
            f"{name} cannot be read as {form}: it is cut off or damaged ({type(error).__name__}: {error!s:.150}). "
            "Download or copy it again."
        ) from error


class Table(abc.ABC):
    """Columns, found by `key`. `name` is for messages; `label` is all text that may tell the satellite."""

    def __init__(self, name: str, columns: Iterable[object], attrs: Mapping[Any, Any]) -> None:
        self.name = name
        self.columns = {key(column): column for column in columns}
        self.units: dict[Any, object] = {}  # stated beside the columns' names
        for column in list(self.columns.values()):
            for short in split_label(str(column))[0]:
                self.columns.setdefault(key(short) or key(column), column)
        self.attrs = {key(attr): value for attr, value in attrs.items()}
        clues = [self.attrs.get(attr, "") for attr in _LABEL_ATTRS]
        self.label = " ".join([Path(name).name, *map(str, clues)])

    def __contains__(self, column: str) -> bool:
        return key(column) in self.columns

    def __getitem__(self, column: str) -> np.ndarray:
        if column not in self:
            raise XionoError(f"{self.name} has no variable {column}. Export it too, or do not ask for it.")
        return self._read(self.columns[key(column)])

    def get(self, column: str, default: float) -> np.ndarray | float:
        return default if key(column) not in self.columns else self[column]

    def first_of(self, *columns: str) -> str | None:
        return next((column for column in columns if column in self), None)

    def label_of(self, column: str) -> str:
        """The name as the file writes it, with its unit."""
        return str(self.columns[key(column)])

    def unit_beside(self, column: str) -> object:
        """What an attribute or a row of units says of the column."""
        return self.units.get(self.columns[key(column)], "")

    def in_memory(self, columns: Iterable[str], name: str) -> "MemoryTable":
        table = MemoryTable(name, {column: self[column] for column in columns if column in self}, self.attrs)
        table.columns = self.columns | table.columns
        table.label = f"{self.label} {table.label}"
        return table

    @abc.abstractmethod
    def _read(self, column: Any) -> np.ndarray:
        """Values on the first axis; times as datetime64[ns]; declared fill values as NaN."""


class MemoryTable(Table):
    def __init__(self, name: str, data: Mapping[Any, Any], attrs: Mapping[Any, Any]) -> None:
        super().__init__(name, data, attrs)
        self.data = data

    def _read(self, column: Any) -> np.ndarray:
        return np.asarray(self.data[column])


class NetcdfTable(Table):
    def __init__(self, path: Path, name: str | None = None) -> None:
        self.path = path
        with open_netcdf(path) as ds:
            super().__init__(name or str(path), ds.variables, ds.attrs)
            self.units = {column: values.attrs.get("units", "") for column, values in ds.variables.items()}

    def _read(self, column: Any) -> np.ndarray:
        with open_netcdf(self.path) as ds:
            return xr.decode_cf(xr.Dataset({"values": ds[column].variable}), decode_timedelta=False)["values"].values


@contextlib.contextmanager
def open_netcdf(path: Path) -> Iterator[xr.Dataset]:
    """A netCDF file with nothing decoded, open for one thread at a time."""
    with NETCDF_LOCK, reading(path, "netCDF"):
        with path.open("rb") as file:  # the netCDF library reads a cut-off classic file as zeros; scipy refuses it
            engine = "scipy" if file.read(4) in (b"CDF\x01", b"CDF\x02") else "netcdf4"
        with xr.open_dataset(path, engine=engine, decode_cf=False) as ds:
            yield ds


def write_records(path: Path, columns: Mapping[str, np.ndarray], **encoding: object) -> Path:
    """Columns as a netCDF file that `NetcdfTable` reads."""
    ds = xr.Dataset({name: (("record", "axis")[: values.ndim], values) for name, values in columns.items()})
    with NETCDF_LOCK:
        ds.to_netcdf(path, encoding={name: dict(encoding) for name in columns})
    return path


class CdfTable(Table):
    def __init__(self, path: Path, name: str | None = None) -> None:
        self.path = path
        name = name or str(path)
        with reading(name, "CDF"):
            check_cdf_length(path, name)
            cdf = self._open()
            info = cdf.cdf_info()
            super().__init__(name, [*info.zVariables, *info.rVariables], cdf.globalattsget())

    def unit_beside(self, column: str) -> object:
        with reading(self.name, "CDF"):
            attrs = self._open().varattsget(self.columns[key(column)])
        return next((value for attr, value in attrs.items() if key(attr) in ("units", "unit")), "")

    def _open(self) -> Any:
        import cdflib

        return cdflib.CDF(self.path)

    def _read(self, column: Any) -> np.ndarray:
        with reading(self.name, "CDF"):
            cdf = self._open()
            info = cdf.varinq(column)
            count = info.Last_Rec + 1
            if count <= 0:
                values = np.empty((0, *info.Dim_Sizes))
            else:
                values = np.asarray(cdf.varget(column))
                values = values.reshape(count, -1) if values.size > count else values.ravel()
            if info.Data_Type_Description == "CDF_EPOCH":
                return _epoch_times(values)
            if info.Data_Type_Description in ("CDF_TIME_TT2000", "CDF_EPOCH16"):
                import cdflib

                return np.asarray(cdflib.cdfepoch.to_datetime(values) if values.size else [], "datetime64[ns]")
            fill = cdf.varattsget(column).get("FILLVAL")
        if fill is None or values.dtype.kind != "f":
            return values
        return np.where(values == fill, np.nan, values)


def _epoch_times(epoch: np.ndarray) -> np.ndarray:
    since_1970 = epoch - _EPOCH_1970
    plausible = (since_1970 > 0) & (since_1970 < _LATEST_EPOCH)
    microseconds = np.where(plausible, np.round(since_1970 * 1e3), np.nan)
    return microseconds.astype("datetime64[us]").astype("datetime64[ns]")


def check_cdf_length(path: Path, name: object) -> None:
    """Refuse a CDF that is shorter than its header says. cdflib would read some as zeros."""
    with path.open("rb") as file, reading(name, "CDF"):
        version, packing = file.read(4), file.read(4)
        offset = struct.Struct(">q" if version == _CDF_VERSION_3 else ">i")

        def pointer(record: int, field: int) -> int:
            file.seek(record + offset.size + 4 + field * offset.size)
            return int(offset.unpack(file.read(offset.size))[0])

        # A plain file's global descriptor holds its end; a compressed one ends with its compression parameters.
        if packing == _CDF_UNCOMPRESSED:
            global_descriptor = pointer(_CDF_FIRST_RECORD, 0)
            end = pointer(global_descriptor, 3)
        else:
            unpacked_size = pointer(_CDF_FIRST_RECORD, 1)
            if unpacked_size > MAX_UNPACKED:
                raise too_large(name)
            compression_parameters = pointer(_CDF_FIRST_RECORD, 0)
            end = compression_parameters + offset.size + 16
        size = os.fstat(file.fileno()).st_size
        if size < end:
            raise XionoError(f"{name} is cut off: it has {size:,} of {end:,} bytes. Download or copy it again.")


def numbers(table: Table, column: str, limit: float) -> np.ndarray:
    """A column as floats, NaN where its size passes `limit`: fill values are huge, and seldom declared."""
    try:
        values = np.asarray(table[column], float)
    except (TypeError, ValueError) as error:
        raise XionoError(f"{column} in {table.name} does not hold numbers ({error}). Export it again.") from error
    filled = np.abs(values) > limit
    return np.where(filled, np.nan, values) if filled.any() else values


def stated_unit(table: Table, column: str) -> str | None:
    """The unit that the file gives a column: in an attribute, in a row of units, or else in its name."""
    return bare_unit(table.unit_beside(column)) or split_label(table.label_of(column))[1]


def in_unit(table: Table, column: str, unit: str) -> np.ndarray:
    """A column's numbers in `unit`, converted from the stated unit. They are unchanged if none is stated."""
    values = numbers(table, column, np.inf)
    stated = stated_unit(table, column)
    if stated is None:
        return values
    scale = factor(stated, unit)
    label = table.label_of(column)
    if scale is None and len(stated) == 1 and label.endswith(stated):  # the V of SW_V is no unit
        return values
    if scale is None:
        raise XionoError(
            f"{table.name} gives the column {label!r} in {stated!r}, which xiono cannot convert to {unit}. "
            f"Give the values in {unit}, and say so in the column's name."
        )
    return values if scale == 1 else values * scale
