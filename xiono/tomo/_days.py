"""Invert many days on voxels, lazily."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from xiono._core import TooFewRaysError, XionoError, between, deferred, require, stamp, tidy_inputs, warn
from xiono.geometry import Grid
from xiono.geometry._grids import VoxelGrid
from xiono.geometry._receivers import TEC_DATA
from xiono.geometry._time import DAY
from xiono.tomo._invert import TITLE, chosen_solver, invert

_DAILY = {
    "density": (("phase", "lat", "lon", "altitude"), "m-3"),
    "background": (("phase", "lat", "lon", "altitude"), "m-3"),
    "rays": (("phase", "lat", "lon", "altitude"), "1"),
    "vtec": (("phase", "lat", "lon"), "TECU"),
    "local_time": (("phase", "lat"), "h"),
}


@tidy_inputs
def invert_days(ds: xr.Dataset, grid: Grid, *, method: str = "sirt", **options: Any) -> xr.Dataset:
    """Make a global image of each UTC day, lazily and in parallel.

    Parameters
    ----------
    ds
        TEC over any number of days, as from :func:`xiono.open_tec`.
    grid
        The cells of every day's image, from :meth:`xiono.Grid.voxels`.
    method
        The solver: "sirt" or "art".
    **options
        The solver's settings and ``keep_arcs``, as in :func:`invert`.

    Returns
    -------
    xarray.Dataset
        ``density`` and ``background`` (m-3), ``rays`` and ``vtec`` (TECU), each with the dimension ``day``. A day with
        too few rays is NaN, with a warning.
    """
    import dask.array
    from dask.delayed import delayed

    require(ds, ("stec", "time"), TEC_DATA)
    if not isinstance(grid, VoxelGrid):
        raise XionoError("invert_days needs Grid.voxels(). For crossings, use xiono.catalog.")
    chosen_solver(grid, method, {name: value for name, value in options.items() if name != "keep_arcs"})
    days = np.unique(ds["time"].values.astype("datetime64[D]")).astype("datetime64[ns]")
    loaders = [deferred(between(ds, day, day + DAY)) for day in days]
    images = [delayed(functools.partial(_one_day, load, grid, method, options))() for load in loaders]

    result = grid.labels().assign_coords(phase=list(grid.phases), day=("day", days, {"long_name": "UTC day"}))
    for name, (dims, units) in _DAILY.items():
        shape = tuple(result.sizes[dim] for dim in dims)
        fields = [dask.array.from_delayed(delayed(_field)(image, name, shape), shape, "f4") for image in images]
        result[name] = (("day", *dims), dask.array.stack(fields), {"units": units, "long_name": name.replace("_", " ")})
    result = result.set_coords("local_time").assign_attrs(grid="voxels", method=method)
    return stamp(result, TITLE, ds, method=method, **options)


def _one_day(load: Callable[[], xr.Dataset], grid: Grid, method: str, options: dict[str, Any]) -> xr.Dataset | None:
    ds = load()
    try:
        return invert(ds, grid, method=method, **options)
    except TooFewRaysError as error:
        warn(f"{str(ds['time'].values[0])[:10]} has no image. {error}")
        return None


def _field(image: xr.Dataset | None, name: str, shape: tuple[int, ...]) -> np.ndarray:
    return np.full(shape, np.nan, "f4") if image is None else image[name].values.astype("f4")
