"""Polar cap patches along the track, in TEC or in probe density."""

import numpy as np
import pandas as pd
import scipy
import xarray as xr

from xiono._core import Packed, along_time, cf, check_choice, common, record, require, tidy_inputs
from xiono.geometry._receivers import PROBE_DATA, TEC_DATA
from xiono.tec._arcs import arcs_of
from xiono.tec._sightlines import add_magnetic

_HALF_WINDOW, _RISE, _STRENGTH = 100.0, 4.0, 1.2  # Noja: s, TECU, TECU
_NOJA_ELEVATION, _NOJA_MLAT = 25.0, 55.0
_BACKGROUND_WINDOW, _FOREGROUND_WINDOW, _SPICHER_MLAT = 275.25, 3.25, 77.0  # s: 551 and 7 samples at 2 Hz


@tidy_inputs
def add_patches(ds: xr.Dataset, method: str | None = None) -> xr.Dataset:
    """Mark the samples along the track that lie in a polar cap patch, an island of dense plasma.

    Parameters
    ----------
    ds
        TEC from :func:`xiono.open_tec`, or probe densities from :func:`xiono.open_langmuir`.
    method
        "noja", the default for TEC (Noja et al. 2013): above 25 degrees of elevation and poleward of 55 degrees MLAT,
        a peak of slant TEC within 200 s that stands 4 TECU above both its boundaries, with (peak - background)^2 /
        background of at least 1.2 TECU. That test needs absolute TEC.
        "spicher", the default for probe data (Spicher et al. 2017): poleward of 77 degrees MLAT, a 3.5 s median of
        twice the ``background``, the 35th percentile over 275 s, which is added too.

    Returns
    -------
    xarray.Dataset
        `ds` with ``patch``, which is 1 inside a patch, 0 outside, and NaN where the criterion does not apply. "spicher"
        also adds the ``background`` density (m-3).

    Examples
    --------
    >>> import xiono
    >>> patch = xiono.synthetic.Patch(factor=3)
    >>> scene = xiono.synthetic.crossing(mlat=85, receivers="A", cadence=2, patches=[patch])
    >>> float(scene.langmuir.tec.add_patches().patch.max())
    1.0
    """
    method = method or ("spicher" if "density" in ds and "stec" not in ds else "noja")
    check_choice("method", method, ("noja", "spicher"))
    if method == "noja":
        require(ds, ("stec", "elevation"), TEC_DATA)
    else:
        require(ds, ("density",), PROBE_DATA)
    mlat = abs((ds if "mlat" in ds else add_magnetic(ds))["mlat"])
    if method == "noja":
        stec = ds["stec"].where((ds["elevation"] >= _NOJA_ELEVATION) & (mlat > _NOJA_MLAT))
        patch = along_time(_noja, [stec, arcs_of(ds)], 2 * _HALF_WINDOW + 1)
    else:
        background = along_time(_background, [ds["density"]], _BACKGROUND_WINDOW)
        foreground = along_time(_foreground, [ds["density"]], _FOREGROUND_WINDOW)
        patch = (foreground >= 2 * background).where((mlat > _SPICHER_MLAT) & background.notnull())
        ds = ds.assign(background=background.assign_attrs(common("density", long_name="background density")))
    patch.attrs = cf("1", "inside a polar cap patch", method=method)
    return record(ds.assign(patch=patch), "add_patches", method=method)


def _running(time: np.ndarray, series: np.ndarray, window: float, quantile: float) -> np.ndarray:
    index = np.round(time * 1e3).astype("i8").astype("datetime64[ms]")
    rolling = pd.DataFrame(series.T, index).rolling(pd.Timedelta(seconds=window), center=True, min_periods=1)
    return np.where(np.isfinite(series), rolling.quantile(quantile).to_numpy().T, np.nan)


def _background(time: np.ndarray, density: np.ndarray) -> np.ndarray:
    return _running(time, density, _BACKGROUND_WINDOW, 0.35)


def _foreground(time: np.ndarray, density: np.ndarray) -> np.ndarray:
    return _running(time, density, _FOREGROUND_WINDOW, 0.5)


def _noja(time: np.ndarray, stec: np.ndarray, arc: np.ndarray) -> np.ndarray:
    packed = Packed.of(time, stec + arc)
    cuts = np.flatnonzero(packed.starts(arc[packed.mask]))[1:]
    arcs = zip(np.split(packed.time, cuts), np.split(stec[packed.mask], cuts), strict=True)
    return packed.unpack(np.concatenate([_patches_in_arc(*pair) for pair in arcs]))


def _patches_in_arc(time: np.ndarray, tec: np.ndarray) -> np.ndarray:
    inside = np.zeros(tec.size)
    for peak in scipy.signal.find_peaks(tec, prominence=_RISE)[0]:
        low = np.searchsorted(time, time[peak] - _HALF_WINDOW)
        high = np.searchsorted(time, time[peak] + _HALF_WINDOW, "right")
        sides = [np.arange(peak - 1, low - 1, -1), np.arange(peak + 1, high)]
        if tec[low:high].max() > tec[peak] or not all(side.size for side in sides):
            continue
        level = max(tec[side].min() for side in sides)  # the higher minimum, and the nearest value to it opposite
        left, right = (side[abs(tec[side] - level).argmin()] for side in sides)
        background = np.interp(time[peak], time[[left, right]], tec[[left, right]])
        rise = tec[peak] - tec[[left, right]].max()
        if rise >= _RISE and (tec[peak] - background) ** 2 >= _STRENGTH * background:
            inside[left : right + 1] = 1
    return inside
