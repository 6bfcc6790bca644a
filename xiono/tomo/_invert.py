"""The entry points that every method shares."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xiono._errors import XionoError, check_choice, require
from xiono._lazy import lazy_time
from xiono._metadata import check_format, common, stamp
from xiono.geometry._grid import Grid
from xiono.geometry._shell_grids import ShellGrid
from xiono.geometry._times import as_time
from xiono.geometry._tracks import POSITION, TEC_DATA, check_span
from xiono.tec._detrend import detrend
from xiono.tomo._bayes_image import invert_bayes, predict_bayes
from xiono.tomo._event import MAX_MINUTES, gather
from xiono.tomo._follestad import invert_follestad, predict_follestad
from xiono.tomo._image import tracks
from xiono.tomo._observations import Samples, ray_geometry

IMAGE = "an image, as from ds.tomo.invert"


@dataclass(frozen=True)
class _Method:
    solve: Callable[..., xr.Dataset]
    predict: Callable[[xr.Dataset, Samples], np.ndarray]
    variable: str


_METHODS = {
    "bayes": _Method(invert_bayes, predict_bayes, "stec"),
    "follestad": _Method(invert_follestad, predict_follestad, "stec_detrended"),
}


def invert(
    ds: xr.Dataset, grid: Grid, *, method: str = "bayes", langmuir: xr.Dataset | None = None, **options: Any
) -> xr.Dataset:
    """Make an image of the plasma density from slant TEC.

    Parameters
    ----------
    ds
        One crossing or pass. Rays below 5 degrees, and those of receivers over 800 km from the grid, are not used.
    grid
        From :meth:`xiono.Grid.around` or :meth:`xiono.Grid.polar`.
    method
        "bayes" gives absolute density with an error bar, from ``stec``, and has no options.
        "follestad" is the recipe of Follestad et al. (2020), from ``stec_detrended``, and gives only a ratio.
    langmuir
        Probe densities, from :func:`xiono.open_langmuir`. Only the event's minutes are read.
    **options
        For "follestad": ``temperature`` (K; by default from the probes, or else 1000), ``weighting`` ("length" for
        eq. 4, "area" for eq. 5), ``time_step`` (10 s), ``tolerance`` (0.01) and ``max_iterations`` (2000).

    Returns
    -------
    xarray.Dataset
        ``density`` and ``density_std`` (m-3) where the method gives them, ``ratio``, ``resolved`` and ``rays``.

    Examples
    --------
    >>> import xiono
    >>> scene = xiono.synthetic.crossing()
    >>> image = scene.tec.tomo.invert(xiono.Grid.around(scene.tec), langmuir=scene.langmuir)
    >>> image.density.dims
    ('y', 'x')
    """
    require(ds, ("stec", "time"), TEC_DATA)
    if not isinstance(grid, ShellGrid):
        raise XionoError(f"grid is a {type(grid).__name__}, not a xiono.Grid. Make one with xiono.Grid.around(ds).")
    check_choice("method", method, _METHODS)
    chosen = _METHODS[method]
    defaults = {
        p.name: p.default for p in inspect.signature(chosen.solve).parameters.values() if p.kind is p.KEYWORD_ONLY
    }
    if unknown := set(options) - set(defaults):
        raise XionoError(
            f"The method {method!r} has no option {min(unknown)!r}. It has {', '.join(defaults) or 'none'}."
        )
    check_span(ds, MAX_MINUTES, "one image")
    ds = ds if chosen.variable in ds else detrend(ds)
    event = gather(ds, grid, langmuir, chosen.variable)
    image = chosen.solve(event, **options).assign(tracks=tracks(event)).assign_attrs(method=method)
    used = langmuir if len(event.probes) else None
    image = image.assign_attrs(probes="\n".join(event.probe_names[i] for i in np.unique(event.probes.receiver)))
    return stamp(image, "Electron density from TEC", ds, used, method=method, **(defaults | options))


def predict(image: xr.Dataset, ds: xr.Dataset) -> xr.DataArray:
    """The slant TEC (TECU) that an image implies along the lines of sight of `ds`, shaped as ``ds.stec``.

    It holds no arc offsets, so compare it with measurements about each arc's mean. For "follestad" it stands for
    detrended TEC. It is lazy if `ds` is, and NaN for rays below the horizon.
    """
    require(image, ("model", "time", "altitude"), IMAGE)
    require(ds, ("elevation", "azimuth", *POSITION, "time"), TEC_DATA)
    check_format(image)
    if image.attrs.get("method") not in _METHODS or image["time"].ndim:
        raise XionoError(f"This needs {IMAGE}: a single one, with its attributes.")
    geometry = [ds[name] for name in (*POSITION, "elevation", "azimuth")]
    kept = image.drop_vars("density_draws", errors="ignore").compute()
    tec = xr.apply_ufunc(
        _Predictor(kept),
        *geometry,
        lazy_time(ds["elevation"]),
        dask="parallelized",
        output_dtypes=[float],
        keep_attrs=False,
    )
    like = ds["stec"] if "stec" in ds else ds["elevation"]
    attrs = common("stec", long_name="slant TEC that the image implies")
    return tec.transpose(*like.dims, ...).rename("stec_predicted").assign_attrs(attrs)


@dataclass(frozen=True)
class _Predictor:
    image: xr.Dataset

    def __call__(self, *arrays: np.ndarray) -> np.ndarray:
        *geometry, time = np.broadcast_arrays(*arrays)
        known = np.isfinite(sum(geometry)) & (geometry[3] >= 0)
        out = np.full(known.shape, np.nan)
        if known.any():
            rays = ray_geometry(*(array[known] for array in geometry), time[known], as_time(self.image["time"]))
            out[known] = _METHODS[self.image.attrs["method"]].predict(self.image, rays)
        return out
