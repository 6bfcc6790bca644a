"""Ground TEC maps on magnetic grids."""

import numpy as np
import scipy
import xarray as xr

from xiono._core.errors import XionoError, require
from xiono._core.packed_series import row_median
from xiono.geometry._frames import EARTH_RADIUS, unit_vector, wrap
from xiono.geometry._magnetic import from_magnetic, to_blended
from xiono.geometry._times import SECOND, iso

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


def snapshot(maps: xr.Dataset, time: np.datetime64, window: float) -> xr.DataArray:
    """The median of the maps within `window` seconds about a time, on (lat, lon). Of sparser maps, the nearest."""
    require(maps, ("vtec", "lat", "lon"), GROUND_MAPS)
    vtec = maps["vtec"] if "time" in maps["vtec"].dims else maps["vtec"].expand_dims("time")
    lag = abs(vtec["time"].values - time) / SECOND if "time" in vtec.coords else np.zeros(1)
    step = np.median(np.diff(np.sort(vtec["time"].values)) / SECOND) if lag.size > 1 else 0
    if not lag.size or lag.min() > max(window, min(step, _SPARSEST)) / 2:
        held = "there are none"
        if lag.size:
            held = f"they run from {iso(vtec['time'].values.min())} to {iso(vtec['time'].values.max())}"
        raise XionoError(
            f"No ground map lies within {window / 120:g} minutes of {iso(time)}; {held}. Load the maps of that time."
        )
    within = np.flatnonzero(lag <= max(window / 2, lag.min()))
    near = vtec.isel(time=within).transpose("lat", "lon", "time").sortby(["lat", "lon"])
    return near.isel(time=0, drop=True).copy(data=_median(np.asarray(near.values, float), 1))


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


def on_cells(field: xr.DataArray, shell: float, cells: xr.Dataset, size: float) -> np.ndarray:
    """The mean of the bins on each cell's field line, within the larger of a cell and a bin. NaN where there are none."""
    mlat, mlt = (v.transpose(*cells["lat"].dims).values for v in xr.broadcast(cells["mlat"], cells["mlt"]))
    system = cells.attrs["magnetic_coordinates"]
    wanted = unit_vector(*from_magnetic(mlat, mlt, shell, cells["time"].values, coordinates=system))
    known = np.isfinite(field.values)
    bins = unit_vector(field["lat"].values[:, None], field["lon"].values)[known]
    lat_step, lon_step = (
        np.median(np.diff(field[dim].values)) if field.sizes[dim] > 1 else 1.0 for dim in ("lat", "lon")
    )
    cos_lat = np.sqrt(np.maximum(1 - wanted[..., 2] ** 2, 0))
    diagonal = np.radians(np.hypot(lat_step, lon_step * cos_lat))
    reach = np.nan_to_num(np.maximum(_BIN_REACH * diagonal, _CELL_REACH * size / (EARTH_RADIUS + shell)))
    members = scipy.spatial.KDTree(bins).query_ball_point(np.nan_to_num(wanted), reach)
    values = field.values[known]
    return np.reshape([values[rows].mean() if rows else np.nan for rows in members.ravel()], mlat.shape)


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
