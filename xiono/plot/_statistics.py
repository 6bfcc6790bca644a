"""Figures of climatologies and reference tables."""

import dataclasses
import itertools
from typing import Any

import numpy as np
import xarray as xr

from xiono._core import XionoError, check_choice, require
from xiono.plot._drawing import COLOURS, Limits, Line, Options, Panel, draw, draw_frames
from xiono.plot._maps import (
    BIN_AXES,
    POLAR_RIM,
    RIM_MARGIN,
    Flat,
    PolarMap,
    caption,
    field_mesh,
    geography_at_end,
    greyed,
    hemisphere_of,
    is_folded,
    map_caption,
    on_even_bins,
    place_along,
    scaled,
    shown_part,
    written,
)
from xiono.tec._climatology import with_true_attrs

_MOST_PANELS = 24
_MOST_SIDE_BY_SIDE = 3
_FEWEST_SAMPLES = 30  # for a bin's occurrence to be shown in colour. With fewer, a true 10% may well show as none.
_ACRONYMS = ("rot", "roti", "stec", "vtec")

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
        "north" or "south" for polar maps instead. A mean over ``hemisphere`` takes either, and its title names neither.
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
    ds = with_true_attrs(ds)[list({name, "count"})].compute()
    ds = on_even_bins(shown_part(ds, hemisphere, geography))
    if name == "occurrence":
        ds[name] = _occurrence(ds)
    splits = [str(dim) for dim in ds[name].dims if dim not in BIN_AXES]
    is_sparse = _is_sparse(ds, name)
    trusted = ds[name].where(~is_sparse)
    limits = options.limits((trusted if trusted.count() else ds[name]).values, from_zero=name == "occurrence")
    heading = _heading(ds, name)
    panels = {}
    for steps in itertools.product(*(range(ds.sizes[dim]) for dim in splits)):
        part = ds.assign(is_sparse=is_sparse).isel(dict(zip(splits, steps, strict=True))).transpose(*BIN_AXES)
        if part["count"].fillna(0).any():
            text = ", ".join(_panel_label(ds, dim, step) for dim, step in zip(splits, steps, strict=True))
            panels[text] = _panel(part, name, hemisphere is not None, options, limits, text)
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


def _heading(ds: xr.Dataset, name: str) -> str:
    """What all the panels have in common."""
    scalars = [key for key in ds[name].coords if not ds[key].ndim and key not in ("time", "hemisphere")]
    selected = [_split_label(ds[key]) for key in scalars]
    if "hemisphere" not in ds.dims:
        selected.append(hemisphere_of(ds) or ("MLAT without its sign" if is_folded(ds) else ""))
    key = f"\nGrey: under {_FEWEST_SAMPLES} samples. White: no data." if _is_sparse(ds, name).any() else ""
    return map_caption(ds, *selected) + key


def _panel_label(ds: xr.Dataset, dim: str, step: int) -> str:
    return _split_label(ds[dim][step]) if dim in ds.coords else place_along(ds, dim, step)


def _split_label(split: xr.DataArray) -> str:
    value, units = split.values[()], split.attrs.get("units", "1")
    text = f"{value:g}" if split.dtype.kind == "f" else str(value)
    return f"{split.name} {text}" if units == "1" else f"{split.name} {text} {written(units)}"


def _occurrence(ds: xr.Dataset) -> xr.DataArray:
    """With a name for the colour bar."""
    variable = ds.attrs.get("variable", "a value")
    what = variable.upper() if variable in _ACRONYMS else variable
    return ds["occurrence"].assign_attrs(long_name=f"share of samples with {what} above the threshold")


def _is_sparse(ds: xr.Dataset, name: str) -> xr.DataArray:
    """The bins whose occurrence rests on few samples. A difference of two climatologies has no true counts."""
    applies = name == "occurrence" and not (ds["count"] < 0).any()
    return ds[name].notnull() & (ds["count"] < _FEWEST_SAMPLES) & applies


def _bin_edges(centres: xr.DataArray) -> np.ndarray:
    half = centres.attrs["bin_width"] / 2
    return np.append(centres.values - half, centres.values[-1] + half)


def _panel(
    ds: xr.Dataset, name: str, is_polar: bool, options: Options, limits: tuple[float, float], title: str
) -> Panel:
    mlat_edges, mlt_edges = _bin_edges(ds["mlat"]), _bin_edges(ds["mlt"])
    mlat, mlt = np.meshgrid(mlat_edges, mlt_edges, indexing="ij")
    view = PolarMap(1 if ds["mlat"][-1] > 0 else -1, half=RIM_MARGIN * (90 - POLAR_RIM))
    mesh = field_mesh(view, (mlat, mlt), ds[name], options, limits=limits, hover={"Samples": ds["count"].values})
    if not is_polar:
        mesh = dataclasses.replace(mesh, x=mlt, y=mlat)
    cells = [mesh, greyed(mesh, ds["is_sparse"].values)] if name == "occurrence" else [mesh]
    if is_polar:
        return view.panel(cells, geography_at_end(view, ds) if options.geography else [], title)
    is_folded_south = is_folded(ds) and hemisphere_of(ds) == "south"
    flat = Flat(magnetic=True, sign=-1 if is_folded_south else 1)
    land = geography_at_end(flat, ds) if options.geography else []
    xlim, ylim = (mlt_edges[0], mlt_edges[-1]), (mlat_edges[0], mlat_edges[-1])
    return Panel([*cells, *land], title, "MLT (h)", "MLAT (degrees)", xlim, ylim)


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
