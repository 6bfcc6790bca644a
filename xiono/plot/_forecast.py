"""Maps of the convection with what it carries, and the probability of arrival."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xiono._core import XionoError, require, tidy_inputs
from xiono.ecpc._convection import DRIVERS, MAPS, default_sign, flow_of, recorded_flow, to_plane
from xiono.geometry._grids import grid_of
from xiono.geometry._time import TimeLike, as_time, iso
from xiono.plot._drawing import COLOURS, Layer, Limits, Line, Options, Panel, Points, draw, draw_frames, write_gif
from xiono.plot._maps import RIM_MARGIN, PolarMap, caption, field_mesh, geography_layers
from xiono.plot._statistics import reference_panel

_MOST_FRAMES = 30
_PRINTED_FRAMES = 6
_ANIMATED_FRAMES = 60
_CONTOUR_STEP = 5.0  # kV, doubled for strong convection
_STRONG_CONVECTION = 100  # kV across the polar cap
_HIGHEST_CONTOUR = 500  # kV
_RETURN_RINGS = 11  # on which the potential is sampled in the return flow
_CAP_RINGS = 18  # and in the polar cap
_MERIDIANS = 97
_WINDOW_HEIGHT = 1.04  # on the axis of probability, of the bar that shows the window of entry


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
        The one time to draw. By default "bokeh" has a slider over up to 30 times, and "matplotlib" shows six.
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
    if "oval_probability" in ds:
        return draw([_arrival_panel(ds)], options)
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
    needed = ("time",) if MAPS in ds else ("dayside", "nightside", "time")
    require(ds, needed, f"{DRIVERS}, or the result of trace, advect or arrival")
    if "boundary" not in ds:
        flow = flow_of(ds, open_flux)
        seconds = np.unique(np.linspace(0, flow.knots[-1], most).round())
        ds = flow.state(seconds, default_sign(ds, None)).assign_attrs(ds.attrs)
    if tracks is None and "tracer" in ds.dims:
        tracks = ds
    if "time" not in ds.dims:
        ds = ds.expand_dims("time")
    ds = ds.compute()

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
            require(tracks, ("mlat", "mlt", "exit_time"), "tracers, as from drivers.ecpc.trace")
            there = tracks.sel(time=now["time"], method="nearest")
            x, y = view.project(there["mlat"], there["mlt"])
            above.append(Points(x, y, "#00c5cd", 5, "Tracers"))
        title = caption(now, background, f"contours of {spacing:g} kV")
        label = iso(now["time"].values).replace("T", " ")
        yield label, view.panel(below, above, title)


def _strongest(ds: xr.Dataset) -> float:
    """About the highest potential across the polar cap."""
    if MAPS in ds:
        return float(ds[MAPS].max() - ds[MAPS].min())
    return float(((ds["dayside"] + ds["nightside"]) / 2 + ds.get("viscous", 0)).max())


def _view(ds: xr.Dataset, *, has_field: bool) -> PolarMap:
    """A map that holds the field, and the return flow at its widest."""
    boundary = ds["boundary"]
    field_rim = abs(ds["mlat"]).min() if has_field else 90
    flow_rim = abs(boundary).min() - boundary.attrs["return_width"] - boundary.attrs.get("offset", 0)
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
    for sign, colour in ((1, "#d7301f"), (-1, "#2166ac")):
        pieces: list[Any] = [line for level in levels for line in contours.lines(sign * level)]
        with_gaps = [np.vstack([piece, [np.nan, np.nan]]) for piece in pieces]
        x, y = np.concatenate([np.empty((0, 2)), *with_gaps]).T
        layers.append(Line(x, y, colour, 0.8, dashed=sign < 0))
    x, y = view.project(view.sign * edge, hours)
    return [*layers, Line(x, y, "#000000", 1.5, "Polar cap boundary", halo=True)]


def _arrival_panel(ds: xr.Dataset) -> Panel:
    names = {
        "oval_probability": "Has entered the oval",
        "view_probability": "In view",
        "probability": "In view and in the oval",
    }
    layers: list[Layer] = [
        Line(ds["time"].values, ds[name].values, COLOURS[i], 2, label) for i, (name, label) in enumerate(names.items())
    ]
    window = ds["oval_window"].values
    if not np.isnat(window[0]):
        is_open = np.isnat(window[-1])
        ends = np.array([window[0], ds["time"].values[-1] if is_open else window[-1]])
        label = "From 10% of entries; 90% is not reached" if is_open else "10-90% of entries"
        layers.append(Line(ends, np.full(2, _WINDOW_HEIGHT), COLOURS[0], 4, label))
    if not np.isnat(window[1]):
        layers.append(Points(window[1:2], np.full(1, _WINDOW_HEIGHT)))
    return Panel(layers, str(ds.attrs.get("title", "")), "UTC", "Probability", ylim=(-0.02, 1.09))
