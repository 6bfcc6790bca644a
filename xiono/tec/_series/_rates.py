"""Rate of TEC and its index."""

import functools

import numpy as np
import xarray as xr

from xiono._core import Packed, along_time, cf, record, require, tidy_inputs, window_sums, windows
from xiono.geometry._receivers import TEC_DATA
from xiono.geometry._time import Duration, as_seconds
from xiono.tec._arcs import LONGEST_ARC, arcs_of

_FEWEST_RATES = 3


@tidy_inputs
def add_rot(ds: xr.Dataset) -> xr.Dataset:
    """Add the rate of TEC (ROT), which is how fast ``stec`` has changed since the arc's previous sample.

    Parameters
    ----------
    ds
        TEC with ``stec`` on ``time``, as from :func:`xiono.open_tec`.

    Returns
    -------
    xarray.Dataset
        `ds` with ``rot`` (TECU/s). It is NaN at the first sample of each arc.

    Examples
    --------
    >>> import xiono
    >>> ds = xiono.synthetic.crossing(receivers="A", cadence=10).tec
    >>> ds.tec.add_rot().rot.units
    'TECU s-1'
    """
    require(ds, ("stec", "time"), TEC_DATA)
    rot = along_time(_rate, [ds["stec"], arcs_of(ds)], LONGEST_ARC)
    return record(ds.assign(rot=rot.assign_attrs(cf("TECU s-1", "rate of TEC"))), "add_rot")


@tidy_inputs
def add_roti(ds: xr.Dataset, *, window: Duration = 31) -> xr.Dataset:
    """Add the rate of TEC index (ROTI), which measures how irregular the plasma along a line of sight is.

    ROTI is the standard deviation of the rate of TEC in a centred window within the arc.

    Parameters
    ----------
    ds
        TEC with ``stec`` on ``time``, as from :func:`xiono.open_tec`.
    window
        The window's length, in seconds or as in "5min". The default is that of Schreiter et al. (2019), for 1 Hz data.
        At a cadence of 10 s it holds only three rates, so that ROTI is noisy and too low. Give "1min" or more there.

    Returns
    -------
    xarray.Dataset
        `ds` with ``rot`` and ``roti`` in TECU/s. Multiply by 60 for TECU/min. ``roti`` is NaN where the window holds
        fewer than three rates.

    Examples
    --------
    >>> import xiono
    >>> ds = xiono.synthetic.crossing(receivers="A", cadence=10).tec
    >>> ds.tec.add_roti(window="1min").roti.units
    'TECU s-1'
    """
    require(ds, ("stec", "time"), TEC_DATA)
    width, arc = as_seconds(window, "window"), arcs_of(ds)
    rot = add_rot(ds.assign(arc=arc))["rot"]
    roti = along_time(functools.partial(_deviation, width=width), [rot, arc], width)
    return record(
        ds.assign(rot=rot, roti=roti.assign_attrs(cf("TECU s-1", "rate of TEC index"))), "add_roti", window=width
    )


def _rate(time: np.ndarray, stec: np.ndarray, arc: np.ndarray) -> np.ndarray:
    packed = Packed.of(time, stec + arc)
    step = np.where(packed.starts(arc[packed.mask]), np.nan, np.diff(packed.time, prepend=np.nan))
    return packed.unpack(np.diff(stec[packed.mask], prepend=np.nan) / step)


def _deviation(time: np.ndarray, rot: np.ndarray, arc: np.ndarray, *, width: float) -> np.ndarray:
    packed = Packed.of(time, rot)
    rates = rot[packed.mask]
    low, high = windows(packed.time, packed.starts(arc[packed.mask]), width)
    count = high - low
    variance = window_sums(rates**2, low, high) / count - (window_sums(rates, low, high) / count) ** 2
    return packed.unpack(np.where(count >= _FEWEST_RATES, np.sqrt(np.maximum(variance, 0)), np.nan))
