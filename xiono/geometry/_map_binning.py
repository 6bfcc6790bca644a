"""Ground TEC maps on magnetic grids."""

import numpy as np
import scipy
import xarray as xr
from numpy.typing import ArrayLike

from xiono._core.errors import XionoError, require
from xiono._core.packed_series import row_median
from xiono.geometry._frames import EARTH_RADIUS, unit_vector, wrap
from xiono.geometry._magnetic import from_magnetic, to_blended
from xiono.geometry._times import SECOND, iso, midpoint

GROUND_MAPS = "ground maps, as from xiono.open_madrigal or xiono.open_ionex"
_USUAL_SHELL = 350.0  # km
_FEWEST_NEIGHBOURS = 4  # of eight, to fill an empty bin
_SPARSEST = 7200  # s between maps of which the nearest still stands for a time
_BIN_REACH = 0.51  # of a bin's diagonal, so that the nearest bin is always within it
_CELL_REACH = 0.56  # of a cell's side: the radius of a disc of the same area
_CLOCK_PLACE = (60, 0)  # latitude and longitude at which the turn of the whole grid is read


def is_ground_map(ds: xr.Dataset) -> bool:
    return "vtec" in ds and {"lat", "lon"} <= set(ds["vtec"].dims)


def shell_height(maps: xr.Dataset) -> float:
    return float(maps["altitude"]) if "altitude" in maps.variables else _USUAL_SHELL


def ground_tec(maps: xr.Dataset, time: np.ndarray | np.datetime64) -> xr.DataArray:
    """``vtec`` on (time, lat, lon), each rising. A map that states no time is taken to be of `time`."""
    require(maps, ("vtec", "lat", "lon"), GROUND_MAPS)
    vtec = maps["vtec"] if "time" in maps["vtec"].coords else maps["vtec"].assign_coords(time=time)
    vtec = vtec if "time" in vtec.dims else vtec.expand_dims("time")
    if set(vtec.dims) != {"time", "lat", "lon"}:
        raise XionoError(f"The maps are on {', '.join(map(str, vtec.dims))}. Select those of one time, lat and lon.")
    if not vtec.sizes["time"]:
        raise XionoError("No ground map is left in the Dataset. Check the period that was selected.")
    unsorted = [dim for dim in vtec.dims if not vtec.indexes[dim].is_monotonic_increasing]
    return (vtec.sortby(unsorted) if unsorted else vtec).transpose("time", "lat", "lon").reset_coords(drop=True)


def snapshot(maps: xr.Dataset, time: np.datetime64, window: float) -> xr.DataArray:
    """The median of the maps within `window` seconds about a time, on (lat, lon). Of sparser maps, the nearest."""
    vtec = ground_tec(maps, time)
    return median_map(vtec.isel(time=maps_near(vtec["time"].values, np.array(time), window)))


def maps_near(held: np.ndarray, times: np.ndarray, window: float) -> np.ndarray:
    """For each of `times`, which of the maps at the times `held` stand for it, on a last axis. Some must, for some time."""
    lag = abs(held - times[..., None]) / SECOND
    step = np.median(np.diff(held) / SECOND) if held.size > 1 else 0
    nearest = np.minimum(lag.min(axis=-1, keepdims=True), min(step, _SPARSEST) / 2)
    chosen = lag <= np.maximum(window / 2, nearest)
    if not chosen.any():
        raise XionoError(
            f"No ground map lies within {window / 120:g} minutes of {iso(midpoint(times))}; the nearest is of "
            f"{iso(held[lag.reshape(-1, held.size).min(axis=0).argmin()])}. Load the maps of that time."
        )
    return chosen


def median_map(vtec: xr.DataArray) -> xr.DataArray:
    """Over time, of maps on (time, lat, lon)."""
    return vtec.isel(time=0, drop=True).copy(data=_median(np.moveaxis(np.asarray(vtec.values, float), 0, -1), 1))


def _median(values: np.ndarray, fewest: int) -> np.ndarray:
    """Over the last axis, of the finite values if there are enough."""
    median = row_median(values.reshape(-1, values.shape[-1])).reshape(values.shape[:-1])
    return np.where(np.isfinite(values).sum(axis=-1) >= fewest, median, np.nan)


def median_filter(field: xr.DataArray) -> xr.DataArray:
    """The 3 by 3 median of the bins that have data. An empty bin is filled only if half its neighbours have data."""
    lon = field["lon"].values
    closed = lon.size > 2 and lon[-1] - lon[0] + 1.5 * (lon[1] - lon[0]) > 360
    padded = np.pad(field.values, 1, constant_values=np.nan)
    if closed:
        padded[:, 0], padded[:, -1] = padded[:, -2], padded[:, 1]
    blocks = np.lib.stride_tricks.sliding_window_view(padded, (3, 3)).reshape(*field.shape, 9)
    return field.copy(data=np.where(np.isfinite(field.values), _median(blocks, 1), _median(blocks, _FEWEST_NEIGHBOURS)))


def on_cells(field: xr.DataArray, shell: float, cells: xr.Dataset, size: float, where: ArrayLike = True) -> np.ndarray:
    """The mean of the bins on each cell's field line, within the larger of a cell and a bin. NaN where there are none."""
    mlat, mlt = (v.transpose(*cells["lat"].dims).values for v in xr.broadcast(cells["mlat"], cells["mlt"]))
    system = cells.attrs["magnetic_coordinates"]
    where = np.isfinite(mlat + mlt) & np.asarray(where, bool)
    wanted = unit_vector(*from_magnetic(mlat[where], mlt[where], shell, cells["time"].values, coordinates=system))
    known = np.isfinite(field.values)
    bins = unit_vector(field["lat"].values[:, None], field["lon"].values)[known]
    lat_step, lon_step = (
        np.median(np.diff(field[dim].values)) if field.sizes[dim] > 1 else 1.0 for dim in ("lat", "lon")
    )
    cos_lat = np.sqrt(np.maximum(1 - wanted[..., 2] ** 2, 0))
    diagonal = np.radians(np.hypot(lat_step, lon_step * cos_lat))
    reach = np.nan_to_num(np.maximum(_BIN_REACH * diagonal, _CELL_REACH * size / (EARTH_RADIUS + shell)))
    members = scipy.spatial.KDTree(bins).query_ball_point(np.nan_to_num(wanted), reach)
    values, means = field.values[known], np.full(mlat.shape, np.nan)
    means[where] = [values[rows].mean() if rows else np.nan for rows in members]
    return means


def magnetic_samples(
    time: np.ndarray, vtec: np.ndarray, lat: np.ndarray, lon: np.ndarray, shell: float, coordinates: str
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each filled bin of maps on (time, lat, lon): its step in time, MLAT, MLT and value.

    Within a day the whole grid turns under the Sun as one, so it is converted once a day.
    """
    flat = vtec.reshape(time.size, lat.size * lon.size)
    step, cell = np.nonzero(np.isfinite(flat))
    mlat, mlt = np.empty(step.size), np.empty(step.size)
    day = time.astype("datetime64[D]")
    for today in np.unique(day):
        midnight_mlat, midnight_mlt = (v.ravel() for v in to_blended(lat[:, None], lon, shell, today, coordinates))
        _, mlt_now = to_blended(*_CLOCK_PLACE, shell, time, coordinates)
        _, mlt_at_midnight = to_blended(*_CLOCK_PLACE, shell, today, coordinates)
        turn = mlt_now - mlt_at_midnight
        own = (day == today)[step]
        mlat[own] = midnight_mlat[cell[own]]
        mlt[own] = wrap(midnight_mlt[cell[own]] + turn[step[own]], 24.0)
    return step, mlat, mlt, flat[step, cell].astype(float)
