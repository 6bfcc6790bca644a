"""A Dataset on ``time`` with one task for each time, which all its variables share."""

import collections
import functools
import threading
import uuid
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xiono._core import TIME

Arrays: TypeAlias = Mapping[str, np.ndarray]

_REMEMBERED = 2  # results, so that looking at one time variable by variable makes it once
_LOCK = threading.Lock()
_latest: collections.OrderedDict[tuple[str, int], Arrays] = collections.OrderedDict()


def stacked(blank: xr.Dataset, time: np.ndarray, makers: Sequence[Callable[[], Arrays]]) -> xr.Dataset:
    """A lazy series of results that are laid out as `blank`, which also gives the values that a maker leaves out."""
    import dask.array

    name = f"result-{uuid.uuid4().hex}"
    graph: Any = {(name, i): (functools.partial(_remembered, (name, i), make),) for i, make in enumerate(makers)}
    results = dask.array.Array(graph, name, ((1,) * len(makers),), meta=np.empty(0, object))
    changing = {str(key): variable for key, variable in blank.variables.items() if key not in blank.dims}
    variables = {key: _on_time(results, key, variable) for key, variable in changing.items()}
    coords = {dim: blank.variables[dim] for dim in blank.indexes} | {"time": xr.Variable("time", time, TIME)}
    return xr.Dataset(variables, coords, blank.attrs).set_coords(list(blank.coords))


def _remembered(key: tuple[str, int], make: Callable[[], Arrays]) -> Arrays:
    with _LOCK:
        if key in _latest:
            return _latest[key]
    result = make()
    with _LOCK:
        _latest[key] = result
        while len(_latest) > _REMEMBERED:
            _latest.popitem(last=False)
    return result


def _on_time(results: Any, name: str, blank: xr.Variable) -> xr.Variable:
    dtype = blank.dtype.newbyteorder("=")  # Zarr's explicit byte order makes the netCDF library warn
    fill = np.array(blank.values.flat[0], dtype)
    data = results.map_blocks(
        functools.partial(_block, name, fill, blank.shape),
        name=f"{name}-of-{results.name}",
        new_axis=list(range(1, blank.ndim + 1)),
        chunks=(1, *blank.shape),
        meta=np.empty((0,) * (blank.ndim + 1), dtype),
    )
    return xr.Variable(("time", *blank.dims), data, blank.attrs)


def _block(name: str, fill: np.ndarray, shape: tuple[int, ...], result: Arrays) -> np.ndarray:
    return np.full((1, *shape), result.get(name, fill), fill.dtype)
