"""What belongs to one result alone, kept where ``concat``, ``isel``, ``where`` and saving all keep it.

xarray's ``concat`` keeps the attributes of its first Dataset only. So each image holds its fitted model, its tracks and its
own attributes as JSON in the coordinate ``fit_record``. It is one text, since arrays of different lengths would not join,
and a coordinate, since ``where`` would copy a variable into every cell. Format 1 had it all in attributes.
"""

import json
from typing import Any

import numpy as np
import xarray as xr

from xiono._core._errors import XionoError
from xiono._core._metadata import FORMAT_VERSION, cf, check_format

RECORD, RECORD_DIM = "fit_record", "record"
RECORD_ATTRS = cf("1", "the fitted model, tracks and attributes of this result, as JSON")
_OWN_ATTRS = (
    *("method", "settings", "probes", "left_out_arcs", "doubtful_arcs"),
    *("grid", "grid_step", "grid_frame", "magnetic_coordinates"),
)
_HOLDERS = ("model", "tracks")  # scalars, whose attributes go into the record
# Texts are padded to these lengths, since a Zarr store cuts each to the length of its first.
_CROSSING, _PASS = 2**15, 2**17
# Else the first image saved would set whole days as the unit, for all that are appended.
_TIME_ENCODING = {"units": "milliseconds since 2000-01-01", "dtype": "f8", "_FillValue": None}
_LABELS = ("units", "long_name")


def with_record(result: xr.Dataset) -> xr.Dataset:
    """Write the record from the result's attributes, and move those of ``model`` and ``tracks`` into it.

    This is also the migration from format 1. Call it again after a change of the attributes.
    """
    record = _stored(result) | _in_attributes(result)
    record["attrs"] = {name: result.attrs[name] for name in _OWN_ATTRS if name in result.attrs}
    record["marks"] = _marks(result)
    text = json.dumps(record, separators=(",", ":"), default=lambda value: np.asarray(value).tolist())
    text = text.ljust(_CROSSING if len(text) <= _CROSSING else -(-len(text) // _PASS) * _PASS)
    # Characters, and not netCDF's strings, which can crash that library if a file is opened twice.
    variable = xr.Variable(RECORD_DIM, np.array([text], object), RECORD_ATTRS, {"dtype": "S1"})
    result = result.copy().assign_coords({RECORD: variable}).assign_attrs(xiono_format=FORMAT_VERSION)
    result["time"].encoding = dict(_TIME_ENCODING)
    for name in _in_attributes(result):
        result[name].attrs = {key: result[name].attrs[key] for key in _LABELS if key in result[name].attrs}
    return result


def upgraded(result: xr.Dataset) -> xr.Dataset:
    """One result of any format in today's, so that it can be joined with others."""
    check_format(result)
    is_old = RECORD not in result.variables and _in_attributes(result)
    return with_record(result) if is_old and result["time"].size == 1 else result


def record_of(result: xr.Dataset) -> dict[str, Any]:
    """The ``model`` and the ``tracks`` of one result of any format, as far as it has them."""
    return _stored(result) or _in_attributes(result)


def with_own_attrs(result: xr.Dataset) -> xr.Dataset:
    """One result that was selected from several, with its own attributes and not the first one's."""
    if RECORD not in result.variables or result[RECORD].size != 1 or _is_series(result):
        return result
    return result.assign_attrs(_stored(result).get("attrs", {}))


def _is_series(result: xr.Dataset) -> bool:
    return "time" in result.dims or ("time" in result.coords and result["time"].size > 1)


def _stored(result: xr.Dataset) -> dict[str, Any]:
    if RECORD not in result.variables:
        return {}
    if result[RECORD].size != 1:
        raise XionoError(f"This needs one result, and got several on {result[RECORD].dims[0]}. Select one with isel.")
    text = result[RECORD].values.item()
    if not isinstance(text, str | bytes) or not text:  # of a pass that failed
        return {}
    try:
        record = dict(json.loads(text))
    except (ValueError, TypeError):
        raise XionoError(
            f"The result's {RECORD} is cut short, as when a pass is saved under the Zarr encoding of a crossing. "
            "Call drop_encoding() on joined images before you save them, and keep passes and crossings in separate stores."
        ) from None
    marks, own = record.get("marks", {}), _marks(result)
    if len(own) == len(marks) == 2 and all(marks[name] != own[name] for name in own):
        raise XionoError(
            f"The image holds the {RECORD} of another. Join images with xr.concat(..., coords='all'), and open those of "
            "format 1 with xr.open_dataset(path, engine='xiono') first."
        )
    return record


def _in_attributes(result: xr.Dataset) -> dict[str, Any]:
    held = {name: result[name].attrs for name in _HOLDERS if name in result.variables}
    entries = {name: {key: value for key, value in attrs.items() if key not in _LABELS} for name, attrs in held.items()}
    return {name: entry for name, entry in entries.items() if entry}


def _marks(result: xr.Dataset) -> dict[str, str]:
    """By these a record tells its own image. Two images differ in both, and a user's change touches only one."""
    time, misfit = (result.variables.get(name) for name in ("time", "misfit"))
    if time is None or misfit is None or time.ndim or misfit.ndim:
        return {}
    return {"time": str(np.datetime_as_string(time.values, "s")), "misfit": f"{float(misfit.values):.4g}"}
