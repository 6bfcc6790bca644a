"""Figures of climatologies and reference tables."""

import dataclasses
import itertools
from typing import Any

import numpy as np
import xarray as xr

from xiono._core import XionoError, check_choice, require
from xiono.geometry._grids import hemisphere_sign
from xiono.plot._drawing import COLOURS, Limits, Line, Mesh, Options, Panel, draw, draw_frames
from xiono.plot._maps import RIM_MARGIN, Flat, PolarMap, caption, field_mesh, geography_at_end, period_of, scaled

_MOST_PANELS = 24
_MOST_SIDE_BY_SIDE = 3
_POLAR_RIM = 50.0  # degrees MLAT

# a little off the edges of bins, so that one bin is nearest
_REFERENCE_MLAT = 77.1
_REFERENCE_MLT = {"Noon": 12.1, "Midnight": 23.9}


def plot_climatology(
    ds: xr.Dataset,
    name: str | None = None,
    *,
    hemisphere: str | None = None,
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
    """A climatology against MLT and MLAT, a panel to each split: Figures 4 and 5 of Swarm's TEC product description.

    Parameters
    ----------
    ds
        From ``ds.tec.climatology``.
    name
        The statistic. By default ``occurrence`` where there is one, and else ``mean``.
    hemisphere
        "north" or "south" for polar maps instead.
    geography
        Add the coastlines and the terminator as they lie at the end of the period. The Earth turns under such a map.
    backend, title, width, height, cmap, clim, logz, ax
        As in :func:`plot_image`.

    Returns
    -------
    holoviews.core.Dimensioned or matplotlib.figure.Figure
        With "bokeh", more than three panels go behind a slider.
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
    require(ds, ("count", "mlat", "mlt"), "a climatology")
    name = name or ("occurrence" if "occurrence" in ds else "mean")
    check_choice("name", name, [str(key) for key in ds if "mlat" in ds[key].dims])
    ds = ds[list({name, "count"})].compute()
    if hemisphere is not None:
        ds = _polar_part(ds, hemisphere_sign(hemisphere))
    splits = [str(dim) for dim in ds[name].dims if dim not in ("mlat", "mlt")]
    limits = options.limits(ds[name].values, from_zero=name == "occurrence")
    heading = _heading(ds, name, hemisphere)
    panels = {}
    for labels in itertools.product(*(ds[dim].values for dim in splits)):
        where = dict(zip(splits, labels, strict=True))
        part = ds.sel(where).transpose("mlat", "mlt")
        if part["count"].any():
            text = ", ".join(_split_label(part[dim]) for dim in splits)
            panels[text] = _panel(part, name, hemisphere, options, limits, text)
    if not panels or (options.is_printed and len(panels) > _MOST_PANELS):
        raise XionoError(
            f"The climatology has {len(panels)} parts with data. Select from 1 to {_MOST_PANELS} of them with sel."
        )
    if len(panels) > _MOST_SIDE_BY_SIDE and not options.is_printed:
        titled = {
            text: dataclasses.replace(panel, title=f"{heading}\n{panel.title}".strip())
            for text, panel in panels.items()
        }
        return draw_frames(titled, "Split", options)
    return draw(list(panels.values()), options, heading=heading)


def _heading(ds: xr.Dataset, name: str, hemisphere: str | None) -> str:
    """What all the panels have in common."""
    selected = [
        _split_label(ds[key]) for key in ds[name].coords if not ds[key].ndim and key not in ("time", "hemisphere")
    ]
    if hemisphere is not None:
        selected.append("north" if hemisphere_sign(hemisphere) > 0 else "south")
    elif "hemisphere" in ds.coords and not ds["hemisphere"].ndim:
        selected.append(ds["hemisphere"].item())
    return caption(ds, *selected, period_of(ds))


def _split_label(split: xr.DataArray) -> str:
    value, units = split.values[()], split.attrs.get("units", "1")
    text = f"{value:g}" if split.dtype.kind == "f" else str(value)
    return f"{split.name} {text}" if units == "1" else f"{split.name} {text} {units}"


def _polar_part(ds: xr.Dataset, sign: int) -> xr.Dataset:
    if "hemisphere" in ds.dims:
        ds = ds.sel(hemisphere="north" if sign > 0 else "south")
        ds = ds.assign_coords(mlat=sign * ds["mlat"])
    is_polar = sign * ds["mlat"] > _POLAR_RIM
    return ds.sel(mlat=is_polar).sortby("mlat")


def _bin_edges(centres: np.ndarray, lone_width: float) -> np.ndarray:
    width = np.diff(centres).min() if centres.size > 1 else lone_width
    return np.append(centres - width / 2, centres[-1] + width / 2)


def _panel(
    ds: xr.Dataset, name: str, hemisphere: str | None, options: Options, limits: tuple[float, float], title: str
) -> Panel:
    mlat_edges = _bin_edges(ds["mlat"].values, lone_width=90)
    mlt_edges = _bin_edges(ds["mlt"].values, lone_width=24)
    mlat, mlt = np.meshgrid(mlat_edges, mlt_edges, indexing="ij")
    view = PolarMap(hemisphere_sign(hemisphere or "north"), half=RIM_MARGIN * (90 - _POLAR_RIM))
    mesh: Mesh = field_mesh(view, (mlat, mlt), ds[name], options, limits=limits, hover={"Samples": ds["count"].values})
    if hemisphere:
        return view.panel([mesh], geography_at_end(view, ds) if options.geography else [], title)
    is_folded_south = "hemisphere" in ds.coords and ds["hemisphere"].item() == "south"
    flat = Flat(magnetic=True, sign=-1 if is_folded_south else 1)
    land = geography_at_end(flat, ds) if options.geography else []
    xlim, ylim = (mlt_edges[0], mlt_edges[-1]), (mlat_edges[0], mlat_edges[-1])
    return Panel([dataclasses.replace(mesh, x=mlt, y=mlat), *land], title, "MLT (h)", "MLAT (degrees)", xlim, ylim)


def reference_panel(table: xr.Dataset) -> Panel:
    """Noon and midnight at 77 degrees through the years: Figure 2 of Follestad et al. (2019)."""
    sign = np.sign(float(table["mlat"][0]))
    ring = table["vtec"].sel(mlat=sign * _REFERENCE_MLAT, method="nearest")
    lines = []
    for i, (name, mlt) in enumerate(_REFERENCE_MLT.items()):
        series = ring.sel(mlt=mlt, method="nearest")
        lines.append(Line(table["date"].values, series.values, COLOURS[i], 1.5, name))
    title = caption(table, f"{float(ring['mlat']):g}° MLAT")
    _, label = scaled(ring)
    return Panel(lines, title, "Date", label)
