"""Coastlines and the terminator on maps."""

import functools
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xiono._core import check_choice, warn
from xiono.geometry._grids import hemisphere_sign
from xiono.geometry._magnetic import BINNING, to_blended
from xiono.geometry._space import from_geodetic, lat_lon, look_direction, wrap
from xiono.geometry._time import TimeLike, as_time, iso, subsolar_point
from xiono.plot._drawing import Layer, Line, Options, draw
from xiono.plot._maps._polar import PolarMap
from xiono.plot._maps._titles import period_ends

_MAP_RADIUS = 43.0  # degrees from the pole
_COAST, _TERMINATOR = "#333333", "#f012be"  # colours that nothing else on a map has
_ANY_NOON = np.datetime64("2015-03-21T12:00", "ns")


@dataclass(frozen=True)
class Flat:
    """A rectangular map: of longitude from `west` and latitude, or if `magnetic` of MLT and MLAT times `sign`."""

    magnetic: bool = False
    sign: int = 1
    west: float = -180.0


@functools.cache
def _coasts() -> tuple[np.ndarray, np.ndarray]:
    lat, lon = np.loadtxt(Path(__file__).with_name("coastlines.txt")).T
    return lat_lon(from_geodetic(lat, lon, 0.0))


def geography_layers(view: PolarMap | Flat, time: np.datetime64, coordinates: str, when: str = "") -> list[Layer]:
    """Both are on the ground, so they lie at the foot of the field lines that the map shows. `when` is for the legend."""
    coasts = _on_map(view, *_coasts(), time, coordinates)
    terminator = _on_map(view, *_terminator(time), time, coordinates)
    return [
        Line(*coasts, _COAST, 0.7, when and f"Coasts {when}", halo=True),
        Line(*terminator, _TERMINATOR, 1.5, f"Terminator {when}".strip(), dashed=True),
    ]


def geography_at_end(view: PolarMap | Flat, ds: xr.Dataset) -> list[Layer]:
    """The Earth turns under a map of a long period. So it is drawn at one moment, which the legend names."""
    if "magnetic_coordinates" not in ds.attrs:
        warn(
            "The map no longer says which magnetic coordinates it has, as after a concat, so its coasts are drawn for "
            "AACGM-v2. They are misplaced if it was made with coordinates='dipole'. Plot the whole, original result."
        )
    coordinates = ds.attrs.get("magnetic_coordinates", "aacgm")
    coordinates = coordinates if coordinates in BINNING else "aacgm"
    ends = period_ends(ds)
    if not ends:
        return geography_layers(view, _ANY_NOON, coordinates, "at 12:00 UTC")[:1]
    end = as_time(ends[-1])
    return geography_layers(view, end, coordinates, f"at {iso(end)[:-3].replace('T', ' ')}")


def _terminator(time: np.datetime64) -> tuple[np.ndarray, np.ndarray]:
    """The places that lie 90 degrees from the subsolar point: the directions of its horizon."""
    azimuth = np.arange(361.0)
    elevation = np.zeros(azimuth.size)
    horizon = look_direction(*subsolar_point(time), elevation, azimuth)
    return lat_lon(horizon)


def _on_map(
    view: PolarMap | Flat, lat: np.ndarray, lon: np.ndarray, time: np.datetime64, coordinates: str
) -> tuple[np.ndarray, np.ndarray]:
    if isinstance(view, Flat) and not view.magnetic:
        return _broken(view.west + wrap(lon - view.west, 360.0), lat, 360)
    mlat, mlt = to_blended(lat, lon, np.zeros(lat.size), time, coordinates)
    if isinstance(view, Flat):
        return _broken(mlt, view.sign * mlat, 24)
    seen = 90 - view.sign * mlat < view.reach
    kept = seen | np.roll(seen, 1)  # one gap after each run
    mlat = np.where(seen, mlat, np.nan)
    return view.project(mlat[kept], mlt[kept])


def _broken(x: np.ndarray, y: np.ndarray, period: float) -> tuple[np.ndarray, np.ndarray]:
    """With a gap where a line leaves by one side of the map and comes back by the other."""
    jumps = np.flatnonzero(abs(np.diff(x)) > period / 2) + 1
    return np.insert(x, jumps, np.nan), np.insert(y, jumps, np.nan)


def plot_geography(
    time: TimeLike,
    hemisphere: str = "north",
    *,
    coordinates: str = "aacgm",
    backend: str = "bokeh",
    title: str | None = None,
    width: int | None = None,
    height: int | None = None,
    ax: Any = None,
) -> Any:
    """A polar map of coastlines and the terminator on the ground, which overlays on any other map with ``*``.

    Parameters
    ----------
    time
        UTC.
    hemisphere
        "north" or "south".
    coordinates
        "aacgm", "dipole" or "blended", as in the other map's title.
    backend, title, width, height, ax
        As in :func:`plot_image`.

    Returns
    -------
    holoviews.core.Dimensioned or matplotlib.figure.Figure
        The map.
    """
    options = Options(backend=backend, title=title, width=width, height=height, ax=ax)
    check_choice("coordinates", coordinates, BINNING)
    view = PolarMap(hemisphere_sign(hemisphere), half=_MAP_RADIUS)
    when = as_time(time)
    moment = f"{iso(when).replace('T', ' ')} UTC, {BINNING[coordinates]}"
    layers = geography_layers(view, when, coordinates)
    return draw([view.panel([], layers, moment)], options)
