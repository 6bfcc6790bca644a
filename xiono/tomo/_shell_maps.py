"""Read a nowcast, which is maps of vertical TEC on a thin shell, at places and along the rays of ground stations."""

import numpy as np
import scipy
import xarray as xr

from xiono._core.errors import XionoError, require
from xiono._core.metadata import TIME
from xiono.geometry._frames import (
    EARTH_RADIUS,
    GROUND_SHELL,
    distance_to_shell,
    look_direction,
    normalised,
    unit_vector,
)
from xiono.geometry._grids import SquareGrid, grid_of
from xiono.geometry._times import after, seconds

METHOD = "nowcast"
SHELL = GROUND_SHELL


def is_nowcast(ds: object) -> bool:
    return isinstance(ds, xr.Dataset) and ds.attrs.get("method") == METHOD


def one_nowcast(maps: xr.Dataset) -> xr.Dataset:
    """In memory and on ``time``, also after it was selected from a series, or a time was selected from it."""
    require(maps, ("vtec", "issued", "lead"), "a nowcast, as from rays.ecpc.nowcast")
    if maps["issued"].ndim:
        raise XionoError("This needs one nowcast, and got a series. Select one, as in series.isel(issued=-1).")
    if "time" not in maps.coords:
        time = after(maps["issued"].values, maps["lead"].values)
        maps = maps.assign_coords(time=(maps["lead"].dims, time, TIME))
        maps = maps.swap_dims(lead="time") if "lead" in maps.dims else maps
    return (maps if "time" in maps.dims else maps.expand_dims("time")).compute()


def through_shell(*geometry: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From lat, lon, radius (m), elevation and azimuth: where each ray meets the shell, and slant over vertical TEC."""
    lat, lon, radius, elevation, azimuth = geometry
    sight = look_direction(lat, lon, elevation, azimuth)
    path = distance_to_shell(radius / 1e3, elevation, EARTH_RADIUS + SHELL)
    place = normalised(unit_vector(lat, lon) * radius[..., None] / 1e3 + path[..., None] * sight)
    return place, 1 / np.sum(place * sight, axis=-1)


def along_rays(maps: xr.Dataset, *arrays: np.ndarray) -> np.ndarray:
    """Slant TEC from the geometry of `through_shell` and the rays' times. It is NaN beyond the maps, in place or time."""
    *geometry, time = np.broadcast_arrays(*arrays)
    place, slant = through_shell(*geometry)
    clock = seconds(maps["time"].values, maps["time"].values[0])
    points = (seconds(time, maps["time"].values[0]), *_on_map(maps, place))
    axes, values = (clock, maps["y"].values, maps["x"].values), maps["vtec"].transpose("time", "y", "x").values
    vertical = scipy.interpolate.interpn(axes, values.astype(float), points, bounds_error=False).reshape(time.shape)
    return np.where(geometry[3] >= 0, slant * vertical, np.nan)


def over_places(maps: xr.Dataset, lat: xr.DataArray, lon: xr.DataArray) -> xr.Dataset:
    """Every map, linear between its cells, and NaN beyond them. It is lazy if the maps are."""
    y, x = (lat.copy(data=each) for each in _on_map(maps, unit_vector(lat.values, lon.values)))
    is_beyond = (y < maps["y"].min()) | (y > maps["y"].max()) | (x < maps["x"].min()) | (x > maps["x"].max())
    if is_beyond.all():
        raise XionoError("The place lies beyond the nowcast's map. Give one within about 900 km of a station.")
    fields = maps[[name for name in maps if {"y", "x"} <= set(maps[name].dims)]].drop_vars(["lat", "lon"])
    return fields.drop_attrs(deep=False).interp(y=y, x=x).drop_vars(["y", "x"]).assign_coords(lat=lat, lon=lon)


def _on_map(maps: xr.Dataset, place: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    grid = grid_of(maps)
    assert isinstance(grid, SquareGrid)
    x, y = grid.local_map.project(place)
    return y, x
