"""Remove each arc's background."""

import functools

import numpy as np
import xarray as xr

from xiono._core import (
    Packed,
    along_time,
    cf,
    check_choice,
    check_count,
    record,
    require,
    tidy_inputs,
    window_sums,
    windows,
)
from xiono.geometry._receivers import TEC_DATA
from xiono.geometry._time import Duration, as_seconds
from xiono.tec._arcs import LONGEST_ARC, arcs_of, sampling


@tidy_inputs
def detrend(ds: xr.Dataset, method: str = "minimum", *, degree: int = 2, window: Duration = 300) -> xr.Dataset:
    """Take the background off each arc of slant TEC, which leaves the structure along it.

    Parameters
    ----------
    ds
        TEC with ``stec`` on ``time``, as from :func:`xiono.open_tec`.
    method
        "minimum" subtracts the arc's lowest value (Follestad et al. 2020, section 3.3), "polynomial" a least-squares
        polynomial in time, and "running" a centred running mean that stops at the arc's ends.
    degree
        The degree of the polynomial, from 0 to 10.
    window
        The length of the running mean, in seconds or as in "5min".

    Returns
    -------
    xarray.Dataset
        `ds` with ``stec_detrended`` (TECU). ``stec`` stays as it is.

    Examples
    --------
    >>> import xiono
    >>> ds = xiono.synthetic.crossing(receivers="A", cadence=10).tec
    >>> float(ds.tec.detrend().stec_detrended.min())
    0.0
    """
    require(ds, ("stec", "time"), TEC_DATA)
    check_choice("method", method, ("minimum", "polynomial", "running"))
    degree, width = check_count("degree", degree, 0, 10), as_seconds(window, "window")
    kernel = functools.partial(_detrend, method=method, degree=degree, width=width)
    reach = width if method == "running" else LONGEST_ARC + 2 * sampling(ds)
    result = along_time(kernel, [ds["stec"], arcs_of(ds)], reach)
    result.attrs = cf("TECU", "slant TEC less the background of its arc", method=method)
    options = {"minimum": {}, "polynomial": {"degree": degree}, "running": {"window": width}}[method]
    return record(ds.assign(stec_detrended=result), "detrend", method=method, **options)  # type: ignore[arg-type]


def _detrend(
    time: np.ndarray, stec: np.ndarray, arc: np.ndarray, *, method: str, degree: int, width: float
) -> np.ndarray:
    packed = Packed.of(time, stec + arc)
    values, starts = stec[packed.mask], packed.starts(arc[packed.mask])
    if not values.size:
        return packed.unpack(values)
    if method == "minimum":
        trend = np.minimum.reduceat(values, np.flatnonzero(starts))[np.cumsum(starts) - 1]
    elif method == "running":
        low, high = windows(packed.time, starts, width)
        trend = window_sums(values, low, high) / (high - low)
    else:
        cuts = np.flatnonzero(starts)[1:]
        pairs = zip(np.split(packed.time, cuts), np.split(values, cuts), strict=True)
        trend = np.concatenate([_polynomial(t, v, degree) for t, v in pairs])
    return packed.unpack(values - trend)


def _polynomial(time: np.ndarray, values: np.ndarray, degree: int) -> np.ndarray:
    if values.size <= degree + 1:
        return values
    basis = np.polynomial.legendre.legvander(2 * (time - time[0]) / (time[-1] - time[0]) - 1, degree)
    return basis @ np.linalg.lstsq(basis, values)[0]
