"""Lay ground TEC maps from any source out as one lazy Dataset on (time, lat, lon), a chunk to a file."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xiono._core.errors import XionoError
from xiono._core.metadata import TIME, cf, common, origin, stamp
from xiono.geometry._times import iso
from xiono.io._downloads.periods import Span
from xiono.io._files.joining import report_conflicts
from xiono.io._layout.sources import file_fingerprints

_MOST_NAMES = 200  # of files, from which the attributes give only the first and last

_SAME_TEC = 0.06  # TECU: half of IONEX's usual last digit, and a little more

Maps = tuple[np.ndarray, np.ndarray]  # times, and TEC and its error on (2, time, lat, lon)


@dataclass(frozen=True)
class MapFile:
    name: str
    times: np.ndarray
    read: Callable[[], Maps]
    token: object
    path: Path | None = None
    scanned: bool = False  # whether `times` came from the content, and not from the name
    version: str = ""


def stack_maps(
    files: Sequence[MapFile], lat: np.ndarray, lon: np.ndarray, shell: float, title: str, span: Span | None = None
) -> xr.Dataset:
    """Where files overlap, `_preferred` chooses among them, and those that remain must agree."""
    import dask.array
    from dask.base import tokenize

    files = sorted((file for file in files if file.times.size), key=lambda file: (file.times[0], file.name))
    if not files:
        raise XionoError("The files hold no maps. Give files that have data.")
    parts = [part.checked() for part in _chunks(files, (lat.size, lon.size), span)]
    time = np.concatenate([part.times for part in parts])
    name = f"maps-{tokenize([file.token for file in files], span)}"
    graph: Any = {(name, 0, i, 0, 0): (part,) for i, part in enumerate(parts)}
    chunks = ((2,), tuple(part.times.size for part in parts), (lat.size,), (lon.size,))
    both = dask.array.Array(graph, name, chunks, dtype="f4")
    dims = ("time", "lat", "lon")
    ds = xr.Dataset(
        {
            "vtec": (dims, both[0], common("vtec")),
            "vtec_error": (dims, both[1], cf("TECU", "error of the vertical TEC")),
        },
        {
            "time": ("time", time, TIME),
            "lat": ("lat", lat, common("lat", long_name="latitude")),
            "lon": ("lon", lon, common("lon")),
            "altitude": ((), shell, common("altitude", long_name="height of the mapping shell")),
        },
    )
    return stamp(ds, title, _origin(files))


def _origin(files: Sequence[MapFile]) -> xr.Dataset:
    names = [Path(file.name).name for file in files]
    if len(names) >= _MOST_NAMES:
        names = [names[0], f"... {len(names) - 2} more ...", names[-1]]
    read = [file.path for file in files if file.path and file.scanned]
    unread = [file.path or Path(file.name) for file in files if not file.scanned]
    return origin(names, hashes=file_fingerprints(read, unread))


@dataclass(frozen=True)
class _Chunk:
    files: Sequence[MapFile]
    times: np.ndarray
    shape: tuple[int, int]
    quiet: bool = False

    def checked(self) -> "_Chunk":
        """Compare overlapping files now, unless they are to stay unopened."""
        if len(self.files) == 1 or not all(file.scanned for file in self.files):
            return self
        self()
        return replace(self, quiet=True)

    def __call__(self) -> np.ndarray:
        each = [self._from(file) for file in self.files]
        if len(each) == 1:
            return each[0]
        filled = [np.flatnonzero(np.isfinite(maps[0])) for maps in each]
        fields = np.hstack([maps.reshape(2, -1)[:, cells] for maps, cells in zip(each, filled, strict=True)])
        names = None if self.quiet else [file.name for file in self.files]
        return lay_out_maps(self.times, self.shape, np.concatenate(filled), list(fields), names)

    def _from(self, file: MapFile) -> np.ndarray:
        times, maps = file.read()
        if np.array_equal(times, self.times):
            return maps
        out = np.full((2, self.times.size, *self.shape), np.nan, "f4")
        _, mine, theirs = np.intersect1d(self.times, times, return_indices=True)
        out[:, mine] = maps[:, theirs]
        return out


def _chunks(files: Sequence[MapFile], shape: tuple[int, int], span: Span | None) -> list[_Chunk]:
    """A chunk for each run of times that come from the same files."""
    time = np.concatenate([file.times for file in files])
    owner = np.repeat(np.arange(len(files)), [file.times.size for file in files])
    if span is not None:
        inside = (time >= span[0]) & (time <= span[1])
        time, owner = time[inside], owner[inside]
    if not time.size:
        return [_Chunk(files[:1], time, shape)]
    order = np.argsort(time, kind="stable")
    distinct, starts, counts = np.unique(time[order], return_index=True, return_counts=True)
    owners: list[tuple[int, ...]] = [(i,) for i in owner[order[starts]].tolist()]
    for k in np.flatnonzero(counts > 1):
        owners[k] = _preferred(files, owner[order[starts[k] : starts[k] + counts[k]]].tolist(), distinct[k])
    chunks, start = [], 0
    for own, run in itertools.groupby(owners):
        stop = start + len(list(run))
        chunks.append(_Chunk([files[i] for i in own], distinct[start:stop], shape))
        start = stop
    return chunks


def _preferred(files: Sequence[MapFile], rivals: list[int], time: np.datetime64) -> tuple[int, ...]:
    """Of files that share a time, a lower version loses, and one that ends then loses to one that begins then."""
    highest = max(files[i].version for i in rivals)
    rivals = [i for i in rivals if files[i].version in ("", highest)]
    if any(files[i].times[0] == time < files[i].times[-1] for i in rivals):
        rivals = [i for i in rivals if not files[i].times[0] < time == files[i].times[-1]]
    return tuple(rivals)


def lay_out_maps(
    times: np.ndarray,
    shape: tuple[int, int],
    cells: np.ndarray,
    fields: Sequence[np.ndarray],
    names: Sequence[str] | None,
) -> np.ndarray:
    """TEC and its error on (2, time, lat, lon), from their values in `cells`, which are flat indices and may repeat.

    Cells whose TEC is given twice and differs are left empty, and are reported as of the files `names` if given.
    """
    maps = np.full((2, times.size * shape[0] * shape[1]), np.nan, "f4")
    for layer, field in zip(maps, fields, strict=False):
        known = np.isfinite(field)
        layer[cells[known]] = field[known]
    differs = np.abs(maps[0, cells] - fields[0]) > _SAME_TEC
    if differs.any():
        conflicts = np.unique(cells[differs])
        if names:
            first = np.argmax(differs)
            time = times[cells[first] // (shape[0] * shape[1])]
            example = f"a cell is both {fields[0][first]:.5g} and {maps[0, cells[first]]:.5g} TECU at {iso(time)}"
            report_conflicts(conflicts.size, int(np.isfinite(maps[0]).sum()), names, example)
        maps[:, conflicts] = np.nan
    return maps.reshape(2, times.size, *shape)
