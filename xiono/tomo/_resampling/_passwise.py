"""Apply a function of one image to each pass of a series."""

import functools
from collections.abc import Callable

import numpy as np
import xarray as xr

from xiono._core import XionoError


def each_pass(function: Callable[[xr.Dataset], xr.Dataset], series: xr.Dataset) -> xr.Dataset:
    """It is lazy if the series is. `function` must take a failed pass, from which the result's layout is learnt."""
    import dask.array

    count = series.sizes["time"]
    if not count:
        raise XionoError("The series has no passes. Check that the slice you selected lies within its period.")
    blank = function(_failed_pass(series))
    changing = [name for name in blank.variables if name not in blank.indexes and name != "time"]
    variables = {}
    for name in changing:
        one = blank.variables[name]
        data = dask.array.empty((count, *one.shape), chunks=(1, *one.shape), dtype=one.dtype)
        variables[name] = xr.Variable(("time", *one.dims), data, one.attrs)
    coords = {dim: blank.variables[dim] for dim in blank.indexes} | {"time": series.variables["time"]}
    template = xr.Dataset(variables, coords, blank.attrs).set_coords(
        [name for name in changing if name in blank.coords]
    )
    by_pass = series.chunk(dict.fromkeys(series.dims, -1) | {"time": 1})
    result = xr.map_blocks(functools.partial(_block, function, changing), by_pass, template=template)
    for name in changing:
        result.variables[name].encoding = blank.variables[name].encoding
    is_lazy = any(variable.chunks for variable in series.variables.values())  # their chunks may differ, as from Zarr
    return result if is_lazy else result.compute(scheduler="synchronous")


def _failed_pass(series: xr.Dataset) -> xr.Dataset:
    """An image with the layout of the series and no data, which takes no computing."""
    first = series.isel(time=0)
    blank = {}
    for name, variable in first.variables.items():
        if name not in first.indexes and name != "time":
            fill = {"f": np.nan, "O": ""}.get(variable.dtype.kind, np.zeros((), variable.dtype))
            blank[name] = variable.copy(data=np.full(variable.shape, fill, variable.dtype))
    return first.assign(blank)


def _block(function: Callable[[xr.Dataset], xr.Dataset], changing: list, block: xr.Dataset) -> xr.Dataset:
    result = function(block.isel(time=0)).drop_vars("time", errors="ignore")
    on_time = {name: result.variables[name].set_dims({"time": 1, **result.variables[name].sizes}) for name in changing}
    return result.assign(on_time).assign_coords(time=block.variables["time"])
