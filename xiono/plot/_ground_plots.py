"""Draw what the ground sees: maps of vertical TEC, and scintillation under a forecast."""

from typing import Any

import numpy as np
import xarray as xr

from xiono._core.errors import XionoError, check_choice, require
from xiono._core.tidying import as_series, tidy_inputs
from xiono.geometry._cell_placement import hemisphere_sign
from xiono.geometry._magnetic import to_blended
from xiono.geometry._map_binning import GROUND_MAPS, shell_height
from xiono.geometry._times import SECOND, TimeLike, as_time, iso
from xiono.ground._scintillation import trusted_index
from xiono.plot._drawing.figure import COLOURS, Layer, Line, Mesh, Options, Panel, Points
from xiono.plot._drawing.output import draw, draw_frames, draw_on_demand
from xiono.plot._polar_map import (
    POLAR_RIM,
    RIM_MARGIN,
    Flat,
    PolarMap,
    caption,
    display_scale,
    field_mesh,
    geography_layers,
)

_MOST_NAMED = 6  # satellites in the legend

_MOST_AT_ONCE = 50  # maps in memory that are drawn before the slider moves
_PRINTED_FRAMES = 6
_LOWEST_LAT = 20.0  # degrees, below which no place is within that rim
_LONE_BIN = 1.0  # degrees
_MOST_LAG = 3600  # s between the time asked for and the map that is drawn


@tidy_inputs
def plot_verification(
    result: xr.Dataset,
    scintillation: xr.Dataset,
    *,
    vtec: xr.DataArray | None = None,
    backend: str = "bokeh",
    title: str | None = None,
    width: int | None = None,
    height: int | None = None,
    ax: Any = None,
) -> Any:
    """Each satellite's phase scintillation under the forecast probability, after Figure 4.3g of Follestad's thesis.

    Parameters
    ----------
    result
        From :func:`xiono.ground.verify`.
    scintillation
        The station's records that it was verified against.
    vtec
        Vertical TEC over the station on ``time``, such as a column of ``advect``'s result, for a panel of its own.
    backend, title, width, height, ax
        As in :func:`plot_image`.

    Returns
    -------
    holoviews.core.Dimensioned or matplotlib.figure.Figure
        Two or three graphs against time.
    """
    options = Options(backend=backend, title=title, width=width, height=height, ax=ax)
    require(result, ("probability", "observed", "brier"), "a verification, as from xiono.ground.verify")
    time = result["time"].values
    rule = result["observed"].attrs
    span = (time.min(), time.max())
    phase = trusted_index(scintillation, "sigma_phi", rule["min_elevation"])
    phase = phase.sel(time=slice(*span)).dropna("prn", how="all")
    dots = _satellite_dots(phase)
    dots.append(Line(np.array(span), np.full(2, rule["threshold"]), "#000000", 1, "Threshold", dashed=True))
    scores = ", ".join(f"{int(result[name])} {name.replace('_', ' ')}" for name in ("hits", "misses", "false_alarms"))
    chance: list[Layer] = [
        Line(time, result["probability"].values, "#000000", 2, "Forecast"),
        Points(time, result["observed"].values.astype(float), COLOURS[4], 3, "Observed"),
    ]
    site = caption(scintillation, str(scintillation.attrs.get("site", "")))
    verdict = caption(result, scores, f"Brier score {float(result['brier']):.2f}")
    panels = [
        Panel(dots, site, "UTC", "σφ (rad)", xlim=span),
        Panel(chance, verdict, "UTC", "Probability", xlim=span),
    ]
    if vtec is not None:
        panels.append(Panel([Line(vtec["time"].values, vtec.values)], "", "UTC", "Vertical TEC (TECU)", xlim=span))
    return draw(panels, options, columns=1)


def _satellite_dots(phase: xr.DataArray) -> list[Layer]:
    """The most disturbed satellites are named, and lie on top."""
    phase = phase.sortby(-phase.max("time"))
    time = phase["time"].values
    dots: list[Layer] = []
    for rank, prn in enumerate(phase["prn"].values):
        values = phase.sel(prn=prn).values
        if rank < _MOST_NAMED:
            dots.append(Points(time, values, COLOURS[rank], 4, str(prn)))
        else:
            dots.append(Points(time, values, "#bbbbbb", 3))
    return dots[::-1]


# Maps of the vertical TEC that receivers on the ground measure.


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
    factor, label = display_scale(now[name])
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
