"""Users' Datasets in the form that the science expects, after the usual habits of a notebook."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, ParamSpec, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from xiono._core.errors import XionoError
from xiono._core.fit_record import RECORD, with_own_attrs

_P = ParamSpec("_P")
_R = TypeVar("_R")
_Labelled = TypeVar("_Labelled", xr.Dataset, xr.DataArray)
_OF_CELLS = ("density", "ratio", "resolved", "resolution", "rays", "swath_", "time_offset", "local_")  # names' starts
_CELL_DIMS = ("y", "x", "mlat", "mlt")
_VOXEL_DIMS = ("lat", "lon", "altitude")
_LABELS = ("time", "altitude", "lat", "lon", "mlat", "mlt", "thickness")
_PLACES = {"lat": [{"y", "x"}, {"mlat", "mlt"}], "lon": [{"lat"}], "thickness": [{"altitude"}]}  # of one image's cells


def tidy_inputs(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Hand a function its xarray arguments with sorted, unique times in UTC, and each image as it was made.

    That is without the traces of a mask or a transpose, or of having been joined with other images.
    """
    return _applying(_tidied, function)


def utc_inputs(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """For a function of single samples, which keeps their order: its xarray arguments come with times in UTC."""
    return _applying(_in_utc, function)


def _applying(tidy: Callable[[Any], Any], function: Callable[_P, _R]) -> Callable[_P, _R]:
    def each(value: Any) -> Any:
        if isinstance(value, list) and value and all(isinstance(item, xr.Dataset) for item in value):
            return [tidy(item) for item in value]
        return tidy(value) if isinstance(value, xr.Dataset | xr.DataArray) else value

    @functools.wraps(function)
    def tidied(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        return function(*map(each, args), **{name: each(value) for name, value in kwargs.items()})  # type: ignore[arg-type]

    return tidied


def _tidied(data: _Labelled) -> _Labelled:
    if isinstance(data, xr.Dataset) and "resolved" in data:
        data = _unfilled(_unpadded(_with_its_coords(data)))
        data = _unmasked(data) if data["resolved"].dtype.kind == "f" else data
    if isinstance(data, xr.Dataset):
        _check_satellites(data)
        data = _in_usual_order(with_own_attrs(data))
    return tidy_time(data)


def _in_usual_order(ds: xr.Dataset) -> xr.Dataset:
    """Maps and volumes with time first and their cells last, whatever a transpose or a broadcast has done."""
    cells = [dim for dim in (*_CELL_DIMS, *_VOXEL_DIMS) if dim in ds.dims]
    return ds.transpose("time", ..., *cells, missing_dims="ignore") if len(cells) > 1 else ds


def _check_satellites(ds: xr.Dataset) -> None:
    index = ds.indexes.get("prn")
    if index is not None and not index.is_unique:
        raise XionoError(
            f"{index[index.duplicated()][0]} is on prn twice, as when files with different satellites are joined along it. "
            "Give all the files to xiono.open_tec, or pass combine='nested', concat_dim='time' to xr.open_mfdataset."
        )


def tidy_time(data: _Labelled) -> _Labelled:
    """With times in UTC, in order, and each once. Equal repeats merge, and others are refused. It stays lazy."""
    data = _in_utc(data)
    index = data.indexes.get("time")
    if not isinstance(index, pd.DatetimeIndex) or (index.is_monotonic_increasing and index.is_unique):
        return data
    if index.hasnans:
        raise XionoError("Some times are NaT. Drop them with ds.isel(time=ds.time.notnull()).")
    order = np.argsort(index.values, kind="stable")
    again = index[order].duplicated()
    first_of_each = np.maximum.accumulate(np.where(again, 0, np.arange(order.size)))
    if again.any():
        _check_repeats(data.isel(time=order[again]), data.isel(time=order[first_of_each[again]]))
    return data.isel(time=order[~again])


def as_series(data: _Labelled, dims: Sequence[str] = ("time",)) -> _Labelled:
    """With those of `dims` as dimensions again that `sel` made scalars. Data with no times are refused."""
    data = data.expand_dims([dim for dim in dims if dim in data.coords and dim not in data.dims])
    if not data.sizes.get("time", 1):
        raise XionoError("The Dataset has no times. Check that the slice you selected lies within the data's period.")
    return data


def _check_repeats(repeats: _Labelled, firsts: _Labelled) -> None:
    if not repeats.equals(firsts):
        raise XionoError(
            f"{repeats.sizes['time']:,} times from {repeats.indexes['time'][0].isoformat()} on are there twice, and not "
            "with the same values, as after a concat of overlapping parts. Cut the overlap from one part, or join "
            "different receivers with xr.merge."
        )


def _in_utc(data: _Labelled) -> _Labelled:
    time = data.coords.get("time")
    if time is None or time.ndim > 1:
        return data
    values = time.variable.data
    if not isinstance(time.dtype, pd.DatetimeTZDtype) and not (time.dtype == object and _has_zone(values)):
        return data
    utc = pd.to_datetime(np.ravel(np.asarray(values, object)) if time.dtype == object else pd.Index(values), utc=True)
    naive = utc.tz_localize(None).to_numpy("datetime64[ns]").reshape(time.shape)
    return data.assign_coords(time=(time.dims, naive, time.attrs))


def _has_zone(values: Any) -> bool:
    return any(getattr(value, "tzinfo", None) is not None for value in np.ravel(values)[:1])


def _with_its_coords(image: xr.Dataset) -> xr.Dataset:
    """`reset_coords` makes variables of an image's labels, and of its record, by which that is told. Undo it."""
    if RECORD not in image.data_vars:
        return image
    return image.set_coords([name for name in (RECORD, *_LABELS) if name in image.data_vars])


def _unfilled(image: xr.Dataset) -> xr.Dataset:
    """With NaN again in the cells that ``where(..., 0)`` or ``fillna(0)`` has filled. There ``model``, a count, is 0."""
    if "model" not in image or image["model"].chunks or not set(_CELL_DIMS) & set(image["model"].dims):
        return image
    is_kept = image["model"] != 0
    return image.where(is_kept) if is_kept.any() else image


def _unpadded(image: xr.Dataset) -> xr.Dataset:
    """Without the empty rows and columns that `concat` adds when it joins different grids.

    They have no place, and ``resolved`` is NaN in them, or true once it was saved under the encoding of an earlier file.
    """
    for name, dims in _PLACES.items():
        place = image.coords.variables.get(name)
        if place is None or set(place.dims) not in dims:
            continue
        own = place.notnull().compute()
        if own.values.all() or not own.values.any() or (image["resolved"].variable.where(~own, 0) == 0).all():
            continue
        image = image.isel({dim: own.any(set(own.dims) - {dim}).values for dim in own.dims})
    return image


def _unmasked(image: xr.Dataset) -> xr.Dataset:
    """`where` turns ``resolved`` into numbers with NaN, and spreads each scalar over the cells. Undo both.

    The scalars of a lazy series stay spread until one image is selected.
    """
    cells = [dim for dim in image["resolved"].dims if dim in _CELL_DIMS]
    out = image.assign(resolved=image["resolved"].copy(data=(image["resolved"] > 0).data))
    if not cells or (image["resolved"].chunks and image["resolved"].ndim > len(cells)):
        return out
    for name, variable in image.data_vars.items():
        if not str(name).startswith(_OF_CELLS) and set(cells) <= set(variable.dims) and variable.dtype.kind == "f":
            highest = variable.max(cells, keep_attrs=True)
            if bool(((variable == highest) | variable.isnull()).all()):
                out[name] = highest
    return out
