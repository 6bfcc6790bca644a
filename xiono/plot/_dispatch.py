"""``ds.tec.plot``, which draws whatever kind of result it is called on."""

from typing import Any

import xarray as xr

from xiono._core import XionoError, require
from xiono.geometry._grids import is_ground_map
from xiono.geometry._time import TimeLike
from xiono.plot._drawing import Limits, Options
from xiono.plot._event import plot_series
from xiono.plot._ground_maps import draw_ground_maps
from xiono.plot._statistics import plot_climatology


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


def _refuse(kind: str, **arguments: object) -> None:
    for name, value in arguments.items():
        if value is not None:
            raise XionoError(f"{name}= has no meaning for a plot of {kind}. Leave it out.")
