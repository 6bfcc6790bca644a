"""Run numpy functions of time series over dask chunks, with the same result for any chunking."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xiono._errors import XionoError


def lazy_time(like: xr.DataArray) -> xr.Variable:
    """The time axis, chunked as `like` is. Even stretches go into the graph as three numbers, not as arrays."""
    time = like["time"].values.astype("datetime64[ns]", copy=False)
    if like.chunks is None or "time" not in like.dims or not time.size:
        return xr.Variable(like["time"].dims, time)
    import dask.array
    from dask.base import tokenize

    sizes = like.chunksizes["time"]
    tasks = [_time_task(part) for part in np.split(time, np.cumsum(sizes)[:-1])]
    name = f"time-{tokenize([task[1:] for task in tasks])}"
    graph: Any = {(name, i): task for i, task in enumerate(tasks)}
    return xr.Variable("time", dask.array.Array(graph, name, (sizes,), dtype=time.dtype))


def _time_task(time: np.ndarray) -> tuple[Any, ...]:
    ticks = time.view("i8")
    steps = np.diff(ticks)
    if steps.size and (steps == steps[0]).all():
        return (_even_times, int(ticks[0]), int(steps[0]), ticks.size)
    return (np.asarray, time)


def _even_times(start: int, step: int, count: int) -> np.ndarray:
    return (start + step * np.arange(count)).view("datetime64[ns]")


def along_time(kernel: Callable[..., np.ndarray], arrays: Sequence[xr.DataArray], reach: float) -> xr.DataArray:
    """Apply ``kernel(seconds, *series)``, whose result at one time depends on samples within `reach` seconds.

    The kernel gets seconds after 1970 and arrays shaped (series, time), and returns floats of that shape.
    """
    first = arrays[0]
    if "time" not in first.dims:
        raise XionoError("This needs a time series, but the Dataset has no time dimension. Select a slice of times.")
    if not first.indexes["time"].is_monotonic_increasing or not first.indexes["time"].is_unique:
        raise XionoError("The times are not unique and sorted. Mend with ds.sortby('time').drop_duplicates('time').")
    first = first.transpose(..., "time")
    data = [array.variable.set_dims(dict(first.sizes)).transpose(*first.dims).data for array in arrays]
    if first.chunks is None or not first.size:
        values = _on_series(lazy_time(first).values, *map(np.asarray, data), kernel=kernel)
    else:
        values = _overlapped(kernel, first, data, reach)
    return xr.DataArray(values, coords=first.coords, dims=first.dims).transpose(*arrays[0].dims)


def _on_series(time: np.ndarray, *blocks: np.ndarray, kernel: Callable[..., np.ndarray]) -> np.ndarray:
    shape = blocks[0].shape
    if not blocks[0].size:
        return np.empty(shape)
    return kernel(time.view("i8") / 1e9, *(block.reshape(-1, shape[-1]) for block in blocks)).reshape(shape)


def _overlapped(kernel: Callable[..., np.ndarray], first: xr.DataArray, data: list[Any], reach: float) -> Any:
    """One task a chunk, which is handed as many neighbouring chunks as lie within reach."""
    import dask.array
    from dask.base import tokenize
    from dask.highlevelgraph import HighLevelGraph

    assert first.chunks is not None
    inputs = [lazy_time(first).data, *(dask.array.asarray(array).rechunk(first.chunks) for array in data)]
    time, edges = first["time"].values, np.cumsum([0, *first.chunks[-1]])
    margin = np.timedelta64(int(np.ceil(reach)), "s")
    name = f"along-time-{tokenize(kernel, reach, [array.name for array in inputs])}"
    graph: Any = {}
    for i, (start, stop) in enumerate(zip(edges[:-1], edges[1:], strict=True)):  # noqa: RUF007
        low = min(start, np.searchsorted(time, time[min(start, time.size - 1)] - margin))
        high = max(stop, np.searchsorted(time, time[max(stop, 1) - 1] + margin, side="right"))
        near = range(min(i, np.searchsorted(edges, low, side="right") - 1), max(i + 1, np.searchsorted(edges, high)))
        cuts = [slice(max(low - edges[j], 0), high - edges[j]) for j in near]
        task = _Overlap(kernel, cuts, slice(start - low, stop - low))
        for index in np.ndindex(*inputs[1].numblocks[:-1]):
            keys = [[(array.name, *index[: array.ndim - 1], j) for j in near] for array in inputs]
            graph[(name, *index, i)] = (task, *keys)
    return dask.array.Array(HighLevelGraph.from_collections(name, graph, inputs), name, first.chunks, dtype=float)


class _Overlap:
    def __init__(self, kernel: Callable[..., np.ndarray], cuts: list[slice], keep: slice) -> None:
        self.kernel, self.cuts, self.keep = kernel, cuts, keep

    def __call__(self, *chunk_lists: list[np.ndarray]) -> np.ndarray:
        joined = [
            np.concatenate([chunk[..., cut] for chunk, cut in zip(chunks, self.cuts, strict=True)], axis=-1)
            for chunks in chunk_lists
        ]
        return _on_series(*joined, kernel=self.kernel)[..., self.keep]


def pointwise(function: Callable[..., Any], *arrays: xr.DataArray | xr.Variable, outputs: int, **options: Any) -> Any:
    """Apply a numpy function of broadcast arrays that returns `outputs` float arrays, lazily where they are lazy."""
    return xr.apply_ufunc(
        function,
        *arrays,
        kwargs=options,
        output_core_dims=[()] * outputs,
        dask="parallelized",
        output_dtypes=[float] * outputs,
        keep_attrs=False,
    )
