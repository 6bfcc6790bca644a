"""``ds.tec.plot``, and the figures of TEC: an event's geometry and its time series."""

from typing import Any

import numpy as np
import xarray as xr

from xiono._core.errors import XionoError, check_choice, check_number, require
from xiono._core.tidying import tidy_inputs
from xiono.geometry._frames import POSITION, check_span, refuse_ground, with_dims
from xiono.geometry._grids import Grid, ShellGrid
from xiono.geometry._map_binning import is_ground_map
from xiono.geometry._times import SECOND, TimeLike, as_time, iso, seconds
from xiono.plot._climatology_plots import plot_climatology
from xiono.plot._drawing.figure import COLOURS, Layer, Limits, Line, Mesh, Options, Panel, value_range
from xiono.plot._drawing.output import draw
from xiono.plot._ground_plots import draw_ground_maps
from xiono.plot._polar_map import PolarMap, caption, display_scale, overlay_layers
from xiono.tomo._follestad import Tracer
from xiono.tomo._gather import MAX_MINUTES, gather_event
from xiono.tomo._image import tracks

_MOST_LAG = 30  # s between the time asked for and the ray that is drawn
_SERIES_MINUTES = 1440  # the longest time series
_PADDING = 0.05  # of a series' range, above and below it
_CLOCK = slice(11, None)  # of an ISO time


def plot_tec(
    ds: xr.Dataset,
    name: str | None = None,
    *,
    langmuir: xr.Dataset | None = None,
    hemisphere: str | None = None,
    time: TimeLike | None = None,
    geography: bool = False,
    backend: str = "bokeh",
    title: str | None = None,
    width: int | None = None,
    height: int | None = None,
    cmap: Any = "viridis",
    clim: Limits | None = None,
    logz: bool | None = None,
    ax: Any = None,
    **options: Any,
) -> Any:
    """Draw TEC or probe data with :func:`plot_series`, a climatology with :func:`plot_climatology`, or ground maps.

    Parameters
    ----------
    ds
        TEC, probe data, a climatology, or maps from :func:`xiono.open_madrigal` or :func:`xiono.open_ionex`.
    name
        The variable to show. For ground maps it is by default ``vtec``.
    langmuir
        For TEC: probe data to show beside it.
    hemisphere
        For a climatology or ground maps: "north" or "south" for a magnetic polar map.
    time
        For ground maps: the one time to draw. By default "bokeh" has a slider over all, and "matplotlib" shows six.
    geography, backend, title, width, height, cmap, clim, logz, ax
        As in :func:`plot_image`.
    options
        Any others are refused by name. Set them on the result, as with ``.opts``.

    Returns
    -------
    holoviews.core.Dimensioned or matplotlib.figure.Figure
        Graphs against time, or maps.
    """
    require(ds, (), "TEC, probe data, a climatology or ground maps")
    _refuse("TEC", **options)
    layout: dict[str, Any] = {"backend": backend, "title": title, "width": width, "height": height, "ax": ax}
    cells: dict[str, Any] = {"cmap": cmap, "clim": clim, "logz": logz, "geography": geography}
    if "count" in ds and "mlat" in ds.dims:
        _refuse("a climatology", langmuir=langmuir, time=time)
        return plot_climatology(ds, name, hemisphere=hemisphere, **layout, **cells)
    if is_ground_map(ds):
        _refuse("ground maps", langmuir=langmuir)
        return draw_ground_maps(ds, name, hemisphere, time, Options(**layout, **cells))
    _refuse("a time series", hemisphere=hemisphere, time=time, clim=clim, logz=logz or None)
    return plot_series(ds, name, langmuir=langmuir, **layout)


@tidy_inputs
def plot_geometry(
    ds: xr.Dataset,
    grid: Grid | None = None,
    *,
    receiver: str | None = None,
    prn: str | None = None,
    time: TimeLike | None = None,
    scale_height: float = 61.0,
    geography: bool = False,
    backend: str = "bokeh",
    title: str | None = None,
    width: int | None = None,
    height: int | None = None,
    cmap: Any = "autumn_r",
    clim: Limits | None = None,
    logz: bool | None = None,
    ax: Any = None,
) -> Any:
    """The grid, the tracks, and the weights of the cells that one ray crosses: Figure 1 of Follestad et al. (2020).

    Parameters
    ----------
    ds
        The TEC of one crossing or pass.
    grid
        A horizontal grid. By default ``Grid.around(ds)``.
    receiver
        The receiver at which the ray ends. By default it is the first.
    prn
        The satellite from which the ray comes. By default it is the lowest.
    time
        The time of the ray. By default it is the middle of the event.
    scale_height
        km over which the density falls by e.
    geography, backend, title, width, height, cmap, clim, logz, ax
        As in :func:`plot_image`.

    Returns
    -------
    holoviews.core.Dimensioned or matplotlib.figure.Figure
        The map.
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
    require(ds, ("stec", "time"), "TEC data")
    refuse_ground(ds)
    check_span(ds, MAX_MINUTES, "one image")
    if grid is None:
        grid = Grid.around(ds)
    if not isinstance(grid, ShellGrid):
        raise XionoError("This figure needs a horizontal grid. Use Grid.around(ds) or Grid.polar().")
    event = gather_event(ds, grid, variable="stec")
    receiver = receiver or event.receivers[event.rays.receiver[0]]
    check_choice("receiver", receiver, event.receivers)
    rays = event.rays[event.rays.receiver == event.receivers.index(receiver)]
    if prn is not None:
        prns = list(ds["prn"].values)
        check_choice("prn", prn, prns)
        rays = rays[rays.prn == prns.index(prn)]
    wanted = 0 if time is None else seconds(as_time(time), event.time)
    lag = abs(rays.time - wanted)
    if not lag.size or lag.min() > _MOST_LAG:
        raise XionoError(f"Receiver {receiver} has no such ray at that time. Choose another prn or time.")
    nearest_then_lowest = np.lexsort((rays.elevation, lag))
    ray = rays[nearest_then_lowest[:1]]

    altitude = float(event.labels["altitude"])
    scale_height = check_number("scale_height", scale_height, 10, 2000, "km")
    tracer = Tracer(grid, event.time, altitude, scale_height, "length")
    weights = tracer.weights(ray).toarray().reshape(grid.shape)

    corners = grid.corners(event.time, altitude)
    view = PolarMap.showing(*corners)
    x, y = view.project(*corners)
    crossed = np.where(weights > 0, weights, np.nan)
    limits = options.limits(np.append(crossed, 1.0), from_zero=True)
    cells = Mesh(x, y, crossed, limits, "Weight of the cell", cmap, bool(logz))
    edges = Line(_rows_and_columns(x), _rows_and_columns(y), "#cccccc", 0.4)

    labels = event.labels.assign(tracks=((), 0, tracks(event))).assign_attrs(simulated=ds.attrs.get("simulated", 0))
    satellite = np.atleast_1d(ds["prn"])[ray.prn[0]]
    ray_time = event.time + round(ray.time[0]) * SECOND
    which = caption(labels.drop_vars("time"), f"{receiver} to {satellite} at {iso(ray_time)[_CLOCK]}")
    panel = view.panel([cells, edges], overlay_layers(view, labels, options), which)
    return draw([panel], options)


@tidy_inputs
def plot_series(
    ds: xr.Dataset,
    name: str | None = None,
    *,
    langmuir: xr.Dataset | None = None,
    backend: str = "bokeh",
    title: str | None = None,
    width: int | None = None,
    height: int | None = None,
    ax: Any = None,
) -> Any:
    """Each receiver's time series, a line to a GNSS satellite: Figures 3 and 5 of Follestad et al. (2020).

    Parameters
    ----------
    ds
        TEC or probe data of at most a day.
    name
        The variable to show. By default ``stec_detrended``, ``stec`` or ``density``, whichever comes first.
    langmuir
        Probe data, shown to the left for the same minutes.
    backend, title, width, height, ax
        As in :func:`plot_image`.

    Returns
    -------
    holoviews.core.Dimensioned or matplotlib.figure.Figure
        A graph for each receiver, or two with `langmuir`.
    """
    options = Options(backend=backend, title=title, width=width, height=height, ax=ax)
    name = name or next((name for name in ("stec_detrended", "stec", "density") if name in ds), "stec")
    require(ds, (name, *POSITION, "time"), "TEC or Langmuir data")
    check_span(ds, _SERIES_MINUTES, "a plot of every sample")
    variable = with_dims(ds, [name])[name].compute()
    columns = [variable]
    if langmuir is not None:
        require(langmuir, ("density", *POSITION), "Langmuir data")
        first, last = variable["time"].values[[0, -1]]
        density = with_dims(langmuir, ["density"])["density"].sel(time=slice(first, last))
        density = density.reindex(receiver=variable["receiver"]).compute()
        columns = [density, variable]
    prefix = "Simulated, " if ds.attrs.get("simulated") else ""
    rows = range(variable.sizes["receiver"])
    panels = [_series_panel(column, row, prefix) for row in rows for column in columns]
    return draw(panels, options, columns=len(columns))


def _refuse(kind: str, **arguments: object) -> None:
    for name, value in arguments.items():
        if value is not None:
            raise XionoError(f"{name}= has no meaning for a plot of {kind}. Leave it out.")


def _rows_and_columns(corners: np.ndarray) -> np.ndarray:
    """One coordinate of the grid's lines, with NaN after each."""
    padded = [np.pad(lines, ((0, 0), (0, 1)), constant_values=np.nan) for lines in (corners, corners.T)]
    return np.concatenate([lines.ravel() for lines in padded])


def _series_panel(variable: xr.DataArray, receiver: int, prefix: str) -> Panel:
    factor, label = display_scale(variable)
    if "prn" not in variable.dims:
        variable = variable.expand_dims(prn=[""], axis=-1)
    variable = variable.isel(prn=variable.notnull().any(["receiver", "time"]))
    own = variable.isel(receiver=receiver).dropna("time", how="all")
    lines: list[Layer] = []
    for i, (prn, series) in enumerate(zip(own["prn"].values, own.values.T, strict=True)):
        if np.isfinite(series).any():
            turn, colour = divmod(i, len(COLOURS))
            lines.append(
                Line(own["time"].values, series / factor, COLOURS[colour], 1.2, str(prn), dashed=turn % 2 == 1)
            )
    if not lines:
        lines.append(Line(np.zeros(0), np.zeros(0)))
    low, high = value_range(variable.values / factor)
    padding = _PADDING * (high - low)
    label = label.replace("Slant TEC less the background of its arc", "Detrended slant TEC")
    title = f"{prefix}{own['receiver'].item()}"
    return Panel(lines, title, "UTC", label, ylim=(low - padding, high + padding))
