"""The probabilities of a patch's arrival, under its window of entry into the oval."""

import numpy as np
import pandas as pd
import xarray as xr

from xiono._core import XionoError, as_series, require
from xiono.geometry._space import SITE_NAMES, site_of
from xiono.plot._drawing import COLOURS, Layer, Line, Panel, Points

PROBABILITIES = {
    "oval_probability": "Has entered the oval",
    "view_probability": "In view",
    "probability": "In view and in the oval",
}
_SITE = ("site_latitude", "site_longitude")
_DRAWN = (*PROBABILITIES, *_SITE, "oval_window", "time")
_OWN_DIMS = ("time", "member", "quantile")
_QUANTILES = (0.1, 0.5, 0.9)
_MOST_PANELS = 6
_WINDOW_HEIGHT = 1.04  # on the axis of probability


def arrival_panels(ds: xr.Dataset) -> list[Panel]:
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
    for colour, (name, label) in zip(COLOURS, PROBABILITIES.items(), strict=False):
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
    return {quantile: copies[quantile].max().to_datetime64() for quantile in _QUANTILES if quantile in copies}


def _window_layers(window: dict[float, np.datetime64], first: np.datetime64, last: np.datetime64) -> list[Layer]:
    """As much of the window as lies within the times that are drawn."""
    early, middle, late = map(window.get, _QUANTILES)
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
