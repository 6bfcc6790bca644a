"""The grid that data get when the user names none."""

import numpy as np
import xarray as xr

from xiono._core import require
from xiono.geometry._grids._grid import Grid, PolarGrid, ShellGrid
from xiono.geometry._magnetic import to_magnetic
from xiono.geometry._receivers import POSITION, TEC_DATA, with_dims
from xiono.geometry._space import EARTH_RADIUS
from xiono.geometry._time import midpoint

_RIM, _LOWEST_RIM = 60, 30  # degrees MLAT
_SLACK = 3  # degrees by which a track may pass the rim, so that most polar data get the same grid
_USUAL_CELL = 71.0  # km
_STEPS = (0.5, 0.25)  # degrees and hours, which are about that size at 80 degrees


def fine_polar_grid(hemisphere: str, min_mlat: float = _RIM, cell_size: float = _USUAL_CELL) -> PolarGrid:
    mlat_step, mlt_step = np.multiply(_STEPS, cell_size / _USUAL_CELL)
    return Grid.polar(hemisphere, min_mlat=min_mlat, mlat_step=mlat_step, mlt_step=mlt_step)


def usual_grid(ds: xr.Dataset) -> ShellGrid:
    """Magnetic bins for tracks that come within 30 degrees of one pole and keep to its side, and squares for others."""
    require(ds, (*POSITION, "time"), TEC_DATA)
    track = with_dims(ds, []).compute()
    lat, lon, radius = (track[name].values for name in POSITION)
    known = np.isfinite(lat + lon + radius)
    mlat, _ = to_magnetic(lat[known], lon[known], radius[known] / 1e3 - EARTH_RADIUS, midpoint(track["time"].values))
    for hemisphere, poleward in (("north", mlat), ("south", -mlat)):
        if poleward.size and poleward.max() >= _RIM and poleward.min() >= _LOWEST_RIM:
            return fine_polar_grid(hemisphere, min(10 * np.floor((poleward.min() + _SLACK) / 10), _RIM))
    return Grid.around(track)
