"""Tell that a day's input is as it was, without reading it. A version that differs only costs a reading."""

import collections
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import TypeAlias

import numpy as np
import xarray as xr

from xiono.geometry._time import DATE_STEP
from xiono.io._files import Paths, find_files
from xiono.io._orbiters import archive_name

Versions: TypeAlias = Callable[[np.datetime64], str | None]  # of a day and its neighbours; None if it cannot be told

_READERS_LAYER = "records-"  # begins the name of the dask tasks that read files, which changes with the files


def combined(*parts: object) -> str | None:
    return None if None in parts else hashlib.sha256(repr(parts).encode()).hexdigest()


def of_files(paths: Paths, store: Path) -> Versions:
    """By the files' sizes and times of change. A file counts for the days in its name, or else for every day."""
    by_day = collections.defaultdict(list)
    undated = []
    for path in find_files(paths, lambda path: store not in path.resolve().parents):
        status = path.stat()
        state = (str(path), status.st_size, status.st_mtime_ns, status.st_ctime_ns)
        name = archive_name(path.name)
        if name is None:
            undated.append(state)
            continue
        for day in np.arange(name.day - DATE_STEP, name.stop.astype("datetime64[D]") + 2 * DATE_STEP):
            by_day[day].append(state)
    of_all_days = combined(undated)
    return lambda day: combined(of_all_days, by_day[day])


def of_dataset(ds: xr.Dataset | None) -> Versions:
    """By its values where they are in memory, and by dask's names where they come from xiono's readers."""
    from dask.base import tokenize

    if ds is None:
        return lambda day: "none"
    if not _names_follow_content(ds):
        return lambda day: None
    contents = {name: variable.data for name, variable in ds.variables.items() if name != "time"}
    version = tokenize(contents, ds.attrs.get("source_hashes"))
    return lambda day: version


def _names_follow_content(ds: xr.Dataset) -> bool:
    """Other lazy data, such as a Zarr store's, can change under the same name."""
    if not ds.chunks:
        return True
    layers = getattr(ds.__dask_graph__(), "dependencies", {"unknown": ()})
    sources = [str(name) for name, needs in layers.items() if not needs]
    return all(name.startswith(_READERS_LAYER) for name in sources)
