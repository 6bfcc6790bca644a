"""A reader's dask arrays in the form that xarray expects of an engine, which it indexes and chunks for itself."""

from typing import Any

import numpy as np
import xarray as xr
from xarray.core import indexing


class _Blocks(xr.backends.BackendArray):
    def __init__(self, array: Any) -> None:
        self.array, self.shape, self.dtype = array, array.shape, array.dtype

    def __getitem__(self, key: Any) -> np.ndarray:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER_1VECTOR, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        """This may run within a task, which must not wait for its own scheduler."""
        selected = xr.Variable([f"axis_{axis}" for axis in range(len(self.shape))], self.array)[key]
        return np.asarray(selected.data.compute(scheduler="synchronous"))


def without_dask(ds: xr.Dataset) -> xr.Dataset:
    """Still unread, and with the reader's chunks as those that ``chunks={}`` gives."""
    ds = ds.copy()
    for variable in ds.variables.values():
        if variable.chunks is not None:
            variable.encoding = variable.encoding | {"preferred_chunks": dict(variable.chunksizes)}
            variable.data = indexing.LazilyIndexedArray(_Blocks(variable.data))
    return ds
