"""NASA's Common Data Format."""

import os
import struct
from pathlib import Path
from typing import Any

import numpy as np

from xiono._core import XionoError
from xiono.io._files._disk import MAX_UNPACKED, reading, too_large
from xiono.io._files._tables._table import Table, key

_EPOCH_1970 = 62_167_219_200_000  # CDF_EPOCH counts milliseconds from year 0
_LATEST_EPOCH = 7e12  # ms since 1970, in the year 2191
_CDF_VERSION_3, _CDF_UNCOMPRESSED = b"\xcd\xf3\x00\x01", b"\x00\x00\xff\xff"
_CDF_FIRST_RECORD = 8  # bytes into the file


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
            return _decoded(values, cdf.varattsget(column))


def _decoded(values: np.ndarray, attrs: dict[str, Any]) -> np.ndarray:
    """NaN where filled, and scaled if the file was converted from a packed netCDF variable."""
    if values.dtype.kind not in "fiu":
        return values
    fill = np.ravel(attrs.get("FILLVAL", ()))
    if fill.size == 1 and fill.dtype.kind in "fiu":
        filled = values == (fill.astype(values.dtype) if values.dtype.kind == "f" else fill)
        values = np.where(filled, np.nan, values) if filled.any() else values
    if "scale_factor" in attrs or "add_offset" in attrs:
        return values * float(attrs.get("scale_factor", 1)) + float(attrs.get("add_offset", 0))
    return values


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
