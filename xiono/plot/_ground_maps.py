"""Maps of the vertical TEC that receivers on the ground measure."""

from typing import Any

import numpy as np
import xarray as xr

from xiono._core import XionoError, as_series, check_choice, require, tidy_inputs
from xiono.geometry._grids import GROUND_MAPS, hemisphere_sign, shell_height
from xiono.geometry._magnetic import to_blended
from xiono.geometry._time import SECOND, TimeLike, as_time, iso
from xiono.plot._drawing import Mesh, Options, Panel, draw_frames, draw_on_demand
from xiono.plot._maps import POLAR_RIM, RIM_MARGIN, Flat, PolarMap, caption, field_mesh, geography_layers, scaled

_MOST_AT_ONCE = 50  # maps in memory that are drawn before the slider moves
_PRINTED_FRAMES = 6
_LOWEST_LAT = 20.0  # degrees, below which no place is within that rim
_LONE_BIN = 1.0  # degrees
_MOST_LAG = 3600  # s between the time asked for and the map that is drawn


@tidy_inputs
def draw_ground_maps(
    maps: xr.Dataset, name: str | None, hemisphere: str | None, time: TimeLike | None, options: Options
) -> Any:
    """Against longitude and latitude, or with `hemisphere` as a magnetic polar map."""
    require(maps, ("lat", "lon", "time"), GROUND_MAPS)
    maps = as_series(maps).sortby(["lat", "lon"])
    name = name or "vtec"
    check_choice("name", name, [str(key) for key in maps if set(maps[key].dims) == {"time", "lat", "lon"}])
    if hemisphere is not None:
        maps = _polar_part(maps, hemisphere)
    steps = {iso(maps["time"].values[step]).replace("T", " "): step for step in _steps(maps, time, options)}
    on_demand = not options.is_printed and len(steps) > 1 and (bool(maps[name].chunks) or len(steps) > _MOST_AT_ONCE)
    scale_steps = _spread(len(steps)) if on_demand else list(steps.values())
    limits = options.limits(maps[name].isel(time=scale_steps).values)

    def panel(label: str) -> Panel:
        now = maps[[name]].isel(time=steps[label]).transpose("lat", "lon").compute()
        if hemisphere is None:
            return _flat_panel(now, name, options, limits)
        return _polar_panel(now, name, options, limits, hemisphere_sign(hemisphere), shell_height(maps))

    if on_demand:
        return draw_on_demand(list(steps), panel, "Time", options)
    return draw_frames({label: panel(label) for label in steps}, "Time", options)


def _polar_part(maps: xr.Dataset, hemisphere: str) -> xr.Dataset:
    is_polar = hemisphere_sign(hemisphere) * maps["lat"].values > _LOWEST_LAT
    if not is_polar.any():
        raise XionoError(f"The maps have no bin near the pole of hemisphere={hemisphere!r}. Choose the other, or none.")
    return maps.isel(lat=is_polar)


def _spread(count: int) -> list[int]:
    return np.unique(np.linspace(0, count - 1, _PRINTED_FRAMES).round().astype(int)).tolist()


def _steps(maps: xr.Dataset, time: TimeLike | None, options: Options) -> list[int]:
    times = maps["time"].values
    if time is None:
        return _spread(times.size) if options.is_printed else list(range(times.size))
    lag = abs(times - as_time(time)) / SECOND
    if lag.min() > _MOST_LAG:
        raise XionoError(f"No map lies near time={time!r}. Choose one from {iso(times[0])} to {iso(times[-1])}.")
    return [int(lag.argmin())]


def _edges(centres: np.ndarray) -> np.ndarray:
    steps = np.diff(centres) if centres.size > 1 else np.array([_LONE_BIN])
    return np.concatenate([centres[:1] - steps[0] / 2, (centres[1:] + centres[:-1]) / 2, centres[-1:] + steps[-1] / 2])


def _flat_panel(now: xr.Dataset, name: str, options: Options, limits: tuple[float, float]) -> Panel:
    factor, label = scaled(now[name])
    lon_edges, lat_edges = _edges(now["lon"].values), _edges(now["lat"].values)
    lon, lat = np.meshgrid(now["lon"].values, now["lat"].values)
    x, y = np.meshgrid(lon_edges, lat_edges)
    shown = (limits[0] / factor, limits[1] / factor)
    hover = {"Latitude": lat, "Longitude": lon}
    mesh = Mesh(x, y, now[name].values / factor, shown, label, options.cmap, bool(options.logz), hover=hover)
    land = geography_layers(Flat(west=lon_edges[0]), as_time(now["time"]), "aacgm") if options.geography else []
    xlim, ylim = (lon_edges[0], lon_edges[-1]), (max(lat_edges[0], -90), min(lat_edges[-1], 90))
    return Panel([mesh, *land], caption(now), "Longitude (degrees)", "Latitude (degrees)", xlim, ylim)


def _polar_panel(
    now: xr.Dataset, name: str, options: Options, limits: tuple[float, float], sign: int, shell: float
) -> Panel:
    time = as_time(now["time"])
    lat, lon = now["lat"].values, now["lon"].values
    corners = to_blended(_edges(lat).clip(-90, 90)[:, None], _edges(lon), shell, time, "blended")
    mlat, mlt = to_blended(lat[:, None], lon, shell, time, "blended")
    placed = now[name].assign_coords(mlat=(("lat", "lon"), mlat), mlt=(("lat", "lon"), mlt))
    view = PolarMap(sign, half=RIM_MARGIN * (90 - POLAR_RIM))
    mesh = field_mesh(view, corners, placed.where(sign * mlat > POLAR_RIM), options, limits=limits)
    land = geography_layers(view, time, "aacgm") if options.geography else []
    title = caption(now.assign_attrs(magnetic_coordinates="aacgm"), "north" if sign > 0 else "south")
    return view.panel([mesh], land, title)
