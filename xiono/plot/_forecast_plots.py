"""Draw the convection with what it carries, and the probability of arrival."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xiono._core.errors import XionoError, require
from xiono._core.tidying import as_series, tidy_inputs
from xiono.ecpc._arrival import WINDOW_QUANTILES
from xiono.ecpc._convection.cap_geometry import cap_flux, cap_radius, to_plane
from xiono.ecpc._convection.flow_fields import default_sign, flow_of, recorded_flow
from xiono.ecpc._convection.measured_flow import MAPS
from xiono.ecpc._convection.modelled_flow import DRIVERS
from xiono.geometry._frames import SITE_NAMES, site_of
from xiono.geometry._grids import grid_of
from xiono.geometry._times import SECOND, TimeLike, as_time, iso
from xiono.plot._climatology_plots import reference_panel
from xiono.plot._drawing.figure import COLOURS, Layer, Limits, Line, Options, Panel, Points
from xiono.plot._drawing.output import draw, draw_frames, write_gif
from xiono.plot._polar_map import RIM_MARGIN, PolarMap, caption, field_mesh, geography_layers

_MOST_FRAMES = 30
_PRINTED_FRAMES = 6
_ANIMATED_FRAMES = 60
_CONTOUR_STEP = 5.0  # kV, doubled for strong convection
_STRONG_CONVECTION = 100  # kV across the polar cap
_HIGHEST_CONTOUR = 500  # kV
_RETURN_RINGS = 11  # on which the potential is sampled in the return flow
_CAP_RINGS = 18  # and in the polar cap
_MERIDIANS = 97
_CONTOURS = ((1, "#d7301f", "Potential > 0"), (-1, "#2166ac", "Potential < 0"))
_CARRIED = ("density", "density_std", "vtec", "ratio", "mlat", "mlt")
_PLACES = ("mlat", "mlt", "tracer")
_MAP_DIMS = ("time", *_PLACES, "map_mlat", "map_mlt")
_STRAY_BOUNDARY = 1.0  # degrees by which a boundary may differ from that of its open flux
_LEAST_STEP = 60 * SECOND

_PROBABILITIES = {
    "oval_probability": "Has entered the oval",
    "view_probability": "In view",
    "probability": "In view and in the oval",
}
_SITE = ("site_latitude", "site_longitude")
_DRAWN = (*_PROBABILITIES, *_SITE, "oval_window", "time")
_OWN_DIMS = ("time", "member", "quantile")
_MOST_PANELS = 6
_WINDOW_HEIGHT = 1.04  # on the axis of probability


@tidy_inputs
def plot_forecast(
    ds: xr.Dataset,
    *,
    tracks: xr.Dataset | None = None,
    time: TimeLike | None = None,
    open_flux: float | None = None,
    geography: bool = False,
    backend: str = "bokeh",
    title: str | None = None,
    width: int | None = None,
    height: int | None = None,
    cmap: Any = "viridis",
    clim: Limits | None = None,
    logz: bool | None = None,
    ax: Any = None,
) -> Any:
    """Draw drivers, tracers or an advected field over the potential and the boundary, or an arrival's probabilities.

    Of a reference table it draws the TEC at noon and midnight through the years.

    Parameters
    ----------
    ds
        Drivers, or a result of ``ds.ecpc``.
    tracks
        Tracers to draw on top.
    time
        The one time to draw, which must lie within those of `ds`. By default "bokeh" has a slider over up to 30 times, and
        "matplotlib" shows six.
    open_flux
        GWb at the drivers' first time: by default their own, or 0.5 if they have none.
    geography, backend, title, width, height, cmap, clim, logz, ax
        As in :func:`plot_image`.

    Returns
    -------
    holoviews.core.Dimensioned or matplotlib.figure.Figure
        Maps, or a graph against time.
    """
    options = Options(
        geography=geography,
        backend=backend,
        title=title,
        width=width,
        height=height,
        cmap=cmap,
        clim=clim,
        logz=logz,
        ax=ax,
    )
    if "date" in ds.dims:
        return draw([reference_panel(ds)], options)
    if any(name in ds for name in _PROBABILITIES):
        return draw(_arrival_panels(ds), options, columns=1)
    most = _PRINTED_FRAMES if options.is_printed else _MOST_FRAMES
    frames = dict(_frames(ds, tracks, time, open_flux, options, most))
    return draw_frames(frames, "Time", options)


@tidy_inputs
def animate(
    ds: xr.Dataset,
    path: str | os.PathLike[str],
    *,
    tracks: xr.Dataset | None = None,
    open_flux: float | None = None,
    geography: bool = False,
    title: str | None = None,
    width: int | None = None,
    height: int | None = None,
    cmap: Any = "viridis",
    clim: Limits | None = None,
    logz: bool | None = None,
) -> None:
    """Write the maps of :func:`plot_forecast` as an animated .gif.

    Parameters
    ----------
    ds, tracks, open_flux
        As in :func:`plot_forecast`.
    path
        The file to write, which ends in .gif.
    geography, title, width, height, cmap, clim, logz
        As in :func:`plot_image`.

    Returns
    -------
    None
        The film is in the file.
    """
    options = Options(geography=geography, title=title, width=width, height=height, cmap=cmap, clim=clim, logz=logz)
    if Path(path).suffix.lower() != ".gif":
        raise XionoError(f"{path} does not end in .gif, the one format of animation. Rename it.")
    frames = _frames(ds, tracks, None, open_flux, options, _ANIMATED_FRAMES)
    write_gif([panel for _, panel in frames], Path(path), options)


def _frames(
    ds: xr.Dataset,
    tracks: xr.Dataset | None,
    time: TimeLike | None,
    open_flux: float | None,
    options: Options,
    most: int,
) -> Iterator[tuple[str, Panel]]:
    if "boundary" in ds and "time" not in ds.variables:
        raise XionoError(
            "The forecast has no time, as after a mean over it, and a map needs one. Select a time with sel, or give "
            "the mean one with assign_coords(time=)."
        )
    needed = ("time",) if MAPS in ds else ("dayside", "nightside", "time")
    require(ds, needed, f"{DRIVERS}, or the result of trace, advect or arrival")
    if "boundary" not in ds:
        flow = flow_of(ds, open_flux)
        seconds = np.unique(np.linspace(0, flow.knots[-1], most).round())
        if time is not None:
            seconds = np.union1d(seconds, flow.offset(time, "time"))
        ds = flow.state(seconds, default_sign(ds, None)).assign_attrs(ds.attrs)
    ds = _drawable(ds, time)
    if tracks is None and "tracer" in ds.dims:
        tracks = ds

    name = next((name for name in ("density", "vtec", "ratio") if name in ds and "mlat" in ds[name].dims), None)
    view = _view(ds, has_field=name is not None)
    spacing = 2 * _CONTOUR_STEP if _strongest(ds) > _STRONG_CONVECTION else _CONTOUR_STEP
    background = "model background" if ds.attrs.get("model") else ""
    limits = options.limits(ds[name].values) if name else None
    for step in _steps(ds, time, most):
        now = ds.isel(time=step)
        below: list[Layer] = []
        if name:
            corners = grid_of(ds).corners(as_time(now["time"]), 0.0)
            below.append(field_mesh(view, corners, now[name], options, limits=limits))
        above = _convection_layers(view, now, spacing)
        if options.geography:
            above += geography_layers(view, as_time(now["time"]), ds.attrs.get("magnetic_coordinates", "aacgm"))
        if tracks is not None:
            above.append(_tracer_dots(view, tracks, as_time(now["time"])))
        title = caption(now, background, f"contours of {spacing:g} kV")
        label = iso(now["time"].values).replace("T", " ")
        yield label, view.panel(below, above, title)


def _drawable(ds: xr.Dataset, time: TimeLike | None) -> xr.Dataset:
    """One forecast, with its convection on time alone, at the times that a mask has left. They must include `time`."""
    if others := [dim for dim in ds.dims if dim not in _MAP_DIMS and ds.sizes[dim] > 1]:
        raise XionoError(f"There are several forecasts on {others[0]}. Select one, as with isel({others[0]}=0).")
    ds = as_series(ds.squeeze([dim for dim in ds.dims if dim not in _MAP_DIMS])).compute()
    # `where` copies every variable into each cell, and blanks it in those that it masks
    state = ds[[name for name in ds if name not in _CARRIED and ds[name].dtype.kind == "f"]]
    ds = ds.assign(state.max([dim for dim in _PLACES if dim in state.dims], keep_attrs=True))
    is_left = ds["boundary"].notnull().values
    if time is not None and not _covers(ds, as_time(time)):
        first, last = map(iso, ds["time"].values[[0, -1]])
        raise XionoError(f"time={iso(as_time(time))} lies outside the forecast. Choose one from {first} to {last}.")
    if not is_left[_steps(ds, time, is_left.size)].any():
        when = "" if time is None else f" at {iso(as_time(time))}"
        raise XionoError(f"The mask leaves nothing of the forecast{when}. Loosen it, or mask the field alone.")
    ds = ds.isel(time=is_left)
    _check_boundary(ds)
    return ds


def _check_boundary(ds: xr.Dataset) -> None:
    if "open_flux" not in ds:
        return
    apart = abs(90 - cap_radius(ds["open_flux"].values.clip(0, cap_flux(90.0))) - abs(ds["boundary"].values))
    if (apart > _STRAY_BOUNDARY).any():
        raise XionoError(
            "The boundary does not fit the open flux, as after arithmetic on a whole forecast, which changes its "
            "convection too. Change the field alone, as in ds.assign(vtec=ds.vtec - ds.vtec.isel(time=0))."
        )


def _covers(ds: xr.Dataset, time: np.datetime64) -> bool:
    """Whether a time lies within the Dataset's, or within half a step of them."""
    own = np.ravel(ds["time"].values)
    margin = np.append(np.diff(own), _LEAST_STEP).max() / 2
    return bool(own[0] - margin <= time <= own[-1] + margin)


def _tracer_dots(view: PolarMap, tracks: xr.Dataset, time: np.datetime64) -> Points:
    require(tracks, ("mlat", "mlt", "exit_time"), "tracers, as from drivers.ecpc.trace")
    there = as_series(tracks).sel(time=time, method="nearest")
    x, y = view.project(there["mlat"].where(_covers(tracks, time)), there["mlt"])
    return Points(x, y, "#00c5cd", 5, "Tracers")


def _strongest(ds: xr.Dataset) -> float:
    """About the highest potential across the polar cap."""
    if MAPS in ds:
        return float(ds[MAPS].max() - ds[MAPS].min())
    return float(((ds["dayside"] + ds["nightside"]) / 2 + ds.get("viscous", 0)).max())


def _view(ds: xr.Dataset, *, has_field: bool) -> PolarMap:
    """A map that holds the field, and the return flow at its widest."""
    boundary = ds["boundary"]
    field_rim = abs(ds["mlat"]).min() if has_field else 90
    setting = recorded_flow(ds.isel(time=0)).setting
    flow_rim = abs(boundary).min() - setting.return_width - setting.offset
    rim = float(min(field_rim, flow_rim))
    return PolarMap(int(np.sign(boundary[0])), half=RIM_MARGIN * (90 - rim))


def _steps(ds: xr.Dataset, time: TimeLike | None, most: int) -> list[int]:
    """The step nearest to `time`, or without it up to `most` that are evenly spread."""
    if time is not None:
        lag = abs(ds["time"].values - as_time(time))
        return [int(lag.argmin())]
    spread = np.linspace(0, ds.sizes["time"] - 1, most)
    return list(np.unique(spread.round().astype(int)))


def _convection_layers(view: PolarMap, now: xr.Dataset, spacing: float) -> list[Layer]:
    import contourpy

    flow, hours = recorded_flow(now), np.linspace(0, 24, _MERIDIANS)
    edge = np.broadcast_to(90 - flow.rim(flow.knots, hours)[0, 0], hours.shape)
    width = 2 * flow.setting.return_width if MAPS in now else flow.setting.return_width
    return_flow = np.linspace(edge - width, edge, _RETURN_RINGS, endpoint=False)
    mlat = view.sign * np.concatenate([return_flow, np.linspace(edge, 90, _CAP_RINGS)])
    mlt = np.broadcast_to(hours, mlat.shape)
    field = flow.at(0.0).potential(to_plane(mlat, mlt).ravel(), np.zeros(mlat.size, int)).reshape(mlat.shape)

    contours = contourpy.contour_generator(*view.project(mlat, mlt), field)
    levels = np.arange(spacing / 2, _HIGHEST_CONTOUR, spacing)
    layers: list[Layer] = []
    for sign, colour, label in _CONTOURS:
        pieces: list[Any] = [line for level in levels for line in contours.lines(sign * level)]
        with_gaps = [np.vstack([piece, [np.nan, np.nan]]) for piece in pieces]
        x, y = np.concatenate([np.empty((0, 2)), *with_gaps]).T
        layers.append(Line(x, y, colour, 0.8, label, dashed=sign < 0))
    x, y = view.project(view.sign * edge, hours)
    return [*layers, Line(x, y, "#000000", 1.5, "Polar cap boundary", halo=True)]


# The probabilities of a patch's arrival, under its window of entry into the oval.


def _arrival_panels(ds: xr.Dataset) -> list[Panel]:
    """A panel for each forecast, if several were joined along a new dimension."""
    require(ds, ("time",), "an arrival on time, and not a mean over it")
    ds = as_series(ds[[name for name in _DRAWN if name in ds.variables]]).compute()
    others = [dim for dim in ds.dims if dim not in _OWN_DIMS]
    if not others:
        return [_panel(ds, _title(ds))]
    dim = others[0]
    if len(others) > 1 or not 0 < ds.sizes[dim] <= _MOST_PANELS:
        raise XionoError(
            f"The arrivals on {', '.join(map(str, others))} do not fit one figure. Select 1 to {_MOST_PANELS} on one "
            f"dimension, as with isel({dim}=0)."
        )
    panels = []
    for i, label in enumerate(ds[dim].to_index().astype(str)):
        one = ds.isel({dim: i})
        title = _title(one)
        panels.append(_panel(one, title if f" at {label}" in title else f"{title}, {dim} = {label}"))
    return panels


def _title(ds: xr.Dataset) -> str:
    """With the forecast's own site. After a ``concat`` the attributes name that of the first."""
    title = str(ds.attrs.get("title", ""))
    if "site" not in ds.attrs or not set(_SITE) <= set(ds.variables):
        return title
    lat, lon = (pd.Series(ds[name].values.ravel()).dropna().unique() for name in _SITE)
    if lat.size != 1 or lon.size != 1:
        return title.replace(f" at {ds.attrs['site']}", "")
    place = (float(lat[0]), float(lon[0]))
    if place == (ds.attrs.get("site_lat"), ds.attrs.get("site_lon")):
        return title
    return title.replace(ds.attrs["site"], SITE_NAMES.get(place) or site_of(place)[0])


def _panel(ds: xr.Dataset, title: str) -> Panel:
    time = ds["time"].values
    layers: list[Layer] = []
    for colour, (name, label) in zip(COLOURS, _PROBABILITIES.items(), strict=False):
        if name in ds:
            layers.append(Line(time, _probability(ds, name), colour, 2, label))
    if "oval_window" in ds and "quantile" in ds.coords:
        layers += _window_layers(_window(ds), time[0], time[-1])
    return Panel(layers, title, "UTC", "Probability", ylim=(-0.02, 1.09))


def _probability(ds: xr.Dataset, name: str) -> np.ndarray:
    """On time alone, also after ``where`` has copied it to each member or quantile."""
    series = ds[name].broadcast_like(ds["time"])
    values = series.max([dim for dim in series.dims if dim != "time"]).values
    if ((values < 0) | (values > 1)).any():
        raise XionoError(f"{name} is no longer a probability from 0 to 1. Draw it with xarray, as ds.{name}.plot().")
    return values


def _window(ds: xr.Dataset) -> dict[float, np.datetime64]:
    """The times of the quantiles that were selected. A mask or a join copies them to each time."""
    window = as_series(ds["oval_window"], ("quantile",)).transpose(..., "quantile")
    if window.dtype.kind != "M":
        raise XionoError("oval_window holds no times, as after arithmetic on arrivals. Drop it, or draw each arrival.")
    copies = pd.DataFrame(window.values.reshape(-1, window.sizes["quantile"]), columns=window["quantile"].values)
    if (copies.nunique() > 1).any():
        raise XionoError(
            "Several arrivals are joined along time. Select the times of one, or join them along a new dimension."
        )
    return {quantile: copies[quantile].max().to_datetime64() for quantile in WINDOW_QUANTILES if quantile in copies}


def _window_layers(window: dict[float, np.datetime64], first: np.datetime64, last: np.datetime64) -> list[Layer]:
    """As much of the window as lies within the times that are drawn."""
    early, middle, late = map(window.get, WINDOW_QUANTILES)
    layers: list[Layer] = []
    if early is not None and late is not None:
        is_open = np.isnat(late)
        ends = np.array([np.maximum(early, first), last if is_open else np.minimum(late, last)])
        label = "From 10% of entries; 90% is not reached" if is_open else "10-90% of entries"
        if ends[0] <= ends[1]:
            layers.append(Line(ends, np.full(2, _WINDOW_HEIGHT), COLOURS[0], 4, label))
    if middle is not None and first <= middle <= last:
        layers.append(Points(np.array([middle]), np.full(1, _WINDOW_HEIGHT), label="Median time of entry"))
    return layers
