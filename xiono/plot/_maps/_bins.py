"""Bins of MLAT and MLT, also after a user has dropped some of them."""

import dataclasses

import numpy as np
import xarray as xr

from xiono.plot._drawing import Mesh, veil

_SLACK = 1e-3  # of a bin


def are_whole(numbers: np.ndarray) -> bool:
    """Whether these are all integers, as far as they are known."""
    return not (abs(numbers - np.round(numbers)) > _SLACK).any()


def with_blanks(ds: xr.Dataset, dim: str, width: float) -> xr.Dataset:
    """In rising order along `dim`, with NaN in the bins that were dropped between the others."""
    first = ds[dim].values.min()
    numbers = np.round((ds[dim].values - first) / width).astype(int)
    every = np.arange(numbers.max() + 1)
    filled = ds.assign_coords({dim: numbers}).reindex({dim: every})
    return filled.assign_coords({dim: (dim, first + width * every, ds[dim].attrs)})


def greyed(mesh: Mesh, is_sparse: np.ndarray) -> Mesh:
    """A grey layer over some of the bins."""
    return dataclasses.replace(veil(mesh, ~is_sparse), sweep=mesh.sweep)
