"""Carry an image's variables to other places, each as its meaning asks."""

import numpy as np
import xarray as xr

from xiono.tomo._resampling._stencil import ENOUGH, Averaging, Stencil

_ERRORS = {"swath_std": "density"}  # others are named after their variable


def names_on(image: xr.Dataset, dims: tuple[str, ...]) -> list[str]:
    return [str(name) for name, variable in image.data_vars.items() if set(dims) <= set(variable.dims)]


def carried(image: xr.Dataset, dims: tuple[str, ...], stencil: Stencil | Averaging) -> dict[str, xr.Variable]:
    """The variables on `dims`, with those replaced by a last dimension ``place``.

    Neighbouring cells share their errors, so neither interpolation nor averaging makes an error smaller.
    """
    out = {}
    for name in names_on(image, dims):
        variable = image[name].variable.transpose(*dims, ...)
        flat = _flat(variable, dims)
        if variable.dtype == bool:
            values = stencil.share(flat) >= ENOUGH
        elif variable.dtype.kind in "iu":
            values = np.nan_to_num(stencil.values(flat)).round()
        elif variable.dtype.kind == "f":
            values = stencil.values(flat)
        else:
            continue
        described = _ERRORS.get(name, name.removesuffix("_std"))
        if described != name and described in image:
            fields = _flat(image[described].variable.transpose(*variable.dims), dims)
            own = np.column_stack([stencil.variance(field) for field in fields.T])
            values = np.sqrt(values**2 + own)
        values = values.astype(variable.dtype).reshape(len(values), *variable.shape[len(dims) :])
        others = variable.dims[len(dims) :]
        out[name] = xr.Variable(("place", *others), values, variable.attrs).transpose(*others, "place")
    return out


def _flat(variable: xr.Variable, dims: tuple[str, ...]) -> np.ndarray:
    """On (cell, all other dimensions)."""
    return variable.values.reshape(np.prod(variable.shape[: len(dims)]), -1)


def shaped(variable: xr.Variable, sizes: dict) -> xr.Variable:
    """With ``place`` unfolded into those dimensions."""
    values = variable.values.reshape((*variable.shape[:-1], *sizes.values()))
    return xr.Variable((*variable.dims[:-1], *sizes), values, variable.attrs)
