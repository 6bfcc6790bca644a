"""Apply a function of one image to each image of a series."""

import enum
import functools
import itertools
from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xiono._core.errors import XionoError, require
from xiono._core.fit_record import RECORD
from xiono._core.tidying import tidy_inputs
from xiono.tomo._image import NO_PATCHES, SCALED, field_name, lacks_background

SERIES = "a series of images, as from ds.tomo.invert_passes"
_NEEDED = ("ratio", "resolved", "time", "altitude", "lat", "lon")
_IF_THERE = ("density", "misfit", "probe_correlation", RECORD)
_MERGED_AT_ONCE = 8


class Skipped(enum.Enum):
    """Why an image cannot be searched for patches."""

    FAILED = "it has no resolved cell"
    UNSCALED = "it has no background"


_OfImage = Callable[[xr.Dataset | Skipped], Any]


class Passwise:
    """A graph that starts with a task for each image. Only the variables that patches need, and `also`, are read.

    `function` gets an image in memory, or why it is skipped. `plan` stands for how its results will be merged, so that
    graphs that merge them differently share no keys.
    """

    def __init__(self, series: xr.Dataset, function: _OfImage, also: Collection[str], plan: Any = None) -> None:
        from dask.base import tokenize

        _check(series)
        wanted = {*_NEEDED, *_IF_THERE, *also, *map(str, series["resolved"].dims)}
        series = series.drop_vars([name for name in series.variables if name not in wanted])
        changing = [name for name, each in series.variables.items() if "time" in each.dims and name != "time"]
        variables = [_by_pass(series.variables[name]) for name in changing]
        layout = [(name, each.dims[1:], each.attrs) for name, each in zip(changing, variables, strict=True)]
        fixed = series.drop_dims("time").compute()
        task = functools.partial(_on_image, function, fixed, layout, set(series.coords))

        times = series.indexes["time"].values
        self._arrays = [each.data for each in variables]
        self._name = f"passwise-{tokenize(task, plan, times, [array.name for array in self._arrays])}"
        self._numbers = itertools.count()
        self._graph: dict[Any, Any] = {}
        self.images = [
            self.then(task, time, *((array.name, index, *[0] * (array.ndim - 1)) for array in self._arrays))
            for index, time in enumerate(times)
        ]

    def then(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """The key of a new task, whose `arguments` may be keys."""
        key = (self._name, next(self._numbers))
        self._graph[key] = (function, *arguments)
        return key

    def merged(self, merge: Callable[..., Any], keys: Sequence[Any]) -> Any:
        """The key of `merge` of the results at `keys`, taken in order and a few at a time."""
        while len(keys) > 1:
            starts = range(0, len(keys), _MERGED_AT_ONCE)
            keys = [self.then(merge, *keys[start : start + _MERGED_AT_ONCE]) for start in starts]
        return keys[0]

    def delayed(self, key: Any) -> Any:
        from dask.delayed import Delayed
        from dask.highlevelgraph import HighLevelGraph

        return Delayed(key, HighLevelGraph.from_collections(self._name, self._graph, self._arrays), layer=self._name)


def _check(series: xr.Dataset) -> None:
    require(series, _NEEDED, SERIES)
    dims = series["resolved"].dims
    if "time" not in dims or len(dims) != 3 or "time" not in series[field_name(series)].dims:
        raise XionoError(f"This needs {SERIES}: whole maps on time. These data are on {', '.join(map(str, dims))}.")
    if "time" not in series["lat"].dims and series.sizes["time"] > 1:
        raise XionoError("All images have the first one's lat and lon. Join them with xr.concat(..., coords='all').")
    if lacks_background(series) and "probe_correlation" not in series:
        raise XionoError(NO_PATCHES)


def _by_pass(variable: xr.Variable) -> xr.Variable:
    variable = variable.to_base_variable().transpose("time", ...)
    return variable.chunk(dict.fromkeys(variable.dims, -1) | {"time": 1})


def _on_image(
    function: _OfImage,
    fixed: xr.Dataset,
    layout: list[tuple[Any, tuple[Any, ...], dict[Any, Any]]],
    coords: set[Any],
    time: np.datetime64,
    *blocks: np.ndarray,
) -> Any:
    own = {name: (dims, block[0], attrs) for (name, dims, attrs), block in zip(layout, blocks, strict=True)}
    image = fixed.assign(own).assign(time=time).set_coords(coords)
    if not ((image["resolved"] > 0) & image[field_name(image)].notnull()).any():
        return function(Skipped.FAILED)
    return function(_with_background(image))


@tidy_inputs
def _with_background(image: xr.Dataset) -> xr.Dataset | Skipped:
    """A series has one label on ``ratio``, so a "follestad" image's correlation must tell whether probes scaled it."""
    if "probe_correlation" not in image:
        return image
    is_scaled = float(image["probe_correlation"]) > 0
    return image.assign(ratio=image["ratio"].assign_attrs(SCALED)) if is_scaled else Skipped.UNSCALED


# Apply a function of one image to each pass of a series.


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
