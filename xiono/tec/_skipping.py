"""Let a lazy computation go on past data that cannot be read.

Every task of the Dataset's graph is wrapped, and a failure is handed on as a value. Where it reaches a chunk of one of the
Dataset's variables, it turns into NaN and a note. So it costs no other receiver, nor the days that need it as a margin.
"""

import functools
import itertools
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xiono._core.errors import XionoError, XionoWarning, reason_of, warn

_MOST_SHOWN = 10  # places in the warning

_Note = tuple[str, str] | None  # the receiver and day that were skipped, and why


class SkippedDataWarning(XionoWarning):
    """A statistic was made without the data that could not be read."""


@dataclass(frozen=True)
class _Failure:
    reason: str


def tolerant(ds: xr.Dataset, names: Collection[str]) -> tuple[xr.Dataset, Any]:
    """The Dataset with NaN where its variables `names` cannot be read, and a lazy text with a line for each such place."""
    import dask.array
    from dask.base import tokenize
    from dask.core import flatten
    from dask.optimization import cull

    wanted = {name: _as_floats(ds[name]) for name in names if name in ds.variables and ds[name].chunks}
    if not wanted:
        return ds, dask.array.from_array(np.array(""))
    arrays = [*wanted.values(), *(ds[name] for name in ds.variables if ds[name].chunks and ds[name].dtype.kind == "f")]
    tag = tokenize(sorted(array.data.name for array in arrays))
    tasks = {key: task for array in wanted.values() for key, task in array.data.dask.items()}
    tasks, needs = cull(tasks, list(flatten([array.data.__dask_keys__() for array in wanted.values()])))

    graph: dict[Any, Any] = {}
    for key, task in tasks.items():
        graph |= _guarded(key, task, list(needs[key]), tag)
    notes = []
    for array in {array.data.name: array for array in arrays}.values():
        notes += _fill_gaps(graph, array, tag)
    listing = f"skipped-{tokenize(tag, list(wanted))}"
    graph[(listing,)] = (_listed, notes)

    mended = {}
    for name, array in wanted.items():
        data = dask.array.Array(graph, _renamed(array.data.name, tag), array.chunks, dtype=array.dtype)
        mended[name] = xr.Variable(array.dims, data, array.attrs)
    return ds.assign(mended), dask.array.Array(graph, listing, (), dtype=object)


def _as_floats(array: xr.DataArray) -> xr.DataArray:
    return array if array.dtype.kind == "f" else array.astype(float)


def _renamed(key: Any, tag: str) -> Any:
    return (f"{key[0]}-{tag}", *key[1:]) if isinstance(key, tuple) else f"{key}-{tag}"


def _guarded(key: Any, task: Any, needs: list[Any], tag: str) -> dict[Any, Any]:
    """The task under a new key, since it may now give another value."""
    from dask.core import istask

    if set(needs) <= {key} and not istask(task):  # data. Those on a cluster refer to their own key.
        return {key: task, _renamed(key, tag): (_same, key)}
    return {_renamed(key, tag): (_Attempt(key, task, needs), *(_renamed(need, tag) for need in needs))}


def _same(value: Any) -> Any:
    return value


@dataclass(frozen=True, eq=False)
class _Attempt:
    key: Any
    task: Any
    needs: list[Any]

    def __call__(self, *values: Any) -> Any:
        from dask.core import get

        for value in values:
            if isinstance(value, _Failure):
                return value
        try:
            return get({self.key: self.task}, [self.key], cache=dict(zip(self.needs, values, strict=True)))[0]
        except (MemoryError, Warning):
            raise
        except Exception as error:  # also a codec's, on a damaged Zarr store
            return _Failure(reason_of(error))


def _fill_gaps(graph: dict[Any, Any], array: xr.DataArray, tag: str) -> list[Any]:
    """Have each of the array's chunks turn a failure into NaN. Returns the keys of their notes."""
    name = _renamed(array.data.name, tag)
    labels = [_chunk_labels(array, str(dim)) for dim in array.dims]
    notes = []
    for index in np.ndindex(array.data.numblocks):
        key, tried, note = (name, *index), (f"tried-{name}", *index), (f"note-{name}", *index)
        if key in graph:
            shape = [sizes[i] for sizes, i in zip(array.data.chunks, index, strict=True)]
            place = {dim: own[i] for dim, own, i in zip(array.dims, labels, index, strict=True)}
            where = " on ".join(place[dim] for dim in ("receiver", "time") if place.get(dim))
            graph[tried] = graph[key]
            graph[key] = (functools.partial(_or_nan, shape, array.dtype), tried)
            graph[note] = (functools.partial(_note, where), tried)
            notes.append(note)
    return notes


def _chunk_labels(array: xr.DataArray, dim: str) -> list[str]:
    """The receivers or the days of each chunk."""
    edges = np.cumsum([0, *array.chunksizes[dim]])
    values = array[dim].values
    parts = [values[start:stop] for start, stop in itertools.pairwise(edges)]
    if dim == "time":
        ends = [np.append(part[:1], part[-1:]).astype("datetime64[D]") for part in parts]
        return [" to ".join(map(str, np.unique(days))) for days in ends]
    return [", ".join(map(str, part)) if dim == "receiver" else "" for part in parts]


def _or_nan(shape: list[int], dtype: np.dtype, chunk: Any) -> Any:
    return np.full(shape, np.nan, dtype) if isinstance(chunk, _Failure) else chunk


def _note(where: str, chunk: Any) -> _Note:
    return (where, " ".join(chunk.reason.split())) if isinstance(chunk, _Failure) else None


def _listed(notes: list[_Note]) -> np.ndarray:
    reasons = dict(note for note in reversed(notes) if note)
    return np.array("\n".join(f"{where}: {reason}" for where, reason in sorted(reasons.items())))


def reported(table: Any, skipped: Any) -> Any:
    """The lazy table of statistics, which warns of what was skipped whenever any of it is computed."""
    import dask.array

    return dask.array.blockwise(_report, "ij", table, "ij", skipped, "", dtype=table.dtype, meta=np.empty((0, 0)))


def _report(table: np.ndarray, skipped: np.ndarray) -> np.ndarray:
    lines = str(skipped).splitlines()
    if lines and not table[0].any():
        raise XionoError(f"No data are left after skipping what cannot be read. {lines[0]}")
    if lines:
        warn(skipped_message(lines), kind=SkippedDataWarning)
    return table


def skipped_message(lines: list[str]) -> str:
    places = [line.partition(": ")[0] for line in lines[:_MOST_SHOWN]]
    more = f" and {len(lines) - _MOST_SHOWN:,} more" if len(lines) > _MOST_SHOWN else ""
    return (
        f"Skipped data that cannot be read: {'; '.join(places)}{more}. The result's variable skipped has every reason. "
        f"The first is: {lines[0].partition(': ')[2]}"
    )
