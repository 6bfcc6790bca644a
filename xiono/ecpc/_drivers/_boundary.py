"""Drivers that follow a measured polar cap boundary."""

import numpy as np
import scipy
import xarray as xr

from xiono._core import XionoError, as_series, check_number
from xiono.ecpc._convection import GWB_PER_KV_SECOND, OPEN_FLUX, cap_flux, first_flux
from xiono.ecpc._drivers._range import log_spreads, with_range
from xiono.ecpc._drivers._wind import MINUTE
from xiono.geometry._time import after, iso, seconds

_SMOOTHING = 60  # minutes. The scatter of single measurements would call for rates of hundreds of kV.
_STALEST = 3600.0  # s by which a measurement may lie outside the drivers
_MLAT_LIMITS = (40.0, 88.0)


def following(drivers: xr.Dataset, boundary: float | xr.DataArray, fading: float) -> xr.Dataset:
    """With the balance of the rates shifted so that the cap meets the measurements.

    After the last one, the departure from the drivers' own flux fades in `fading` seconds.
    """
    drivers = _each_minute(drivers)
    time = seconds(drivers["time"].values, drivers["time"].values[0])
    net = (drivers["dayside"] - drivers["nightside"]).values
    own = first_flux(drivers) + _gained(net, time)
    when, flux = _measurements(boundary, drivers["time"].values)
    departure = np.interp(time, when, flux - np.interp(when, time, own))
    if when.size > 1:
        departure = scipy.ndimage.uniform_filter1d(departure, _SMOOTHING, mode="nearest")
    departure *= np.exp(-np.maximum(time - when[-1], 0) / fading)
    if time.size > 1:
        net = net + np.gradient(departure, time) / GWB_PER_KV_SECOND
    drivers = _with_net(drivers, net)
    return drivers.assign(open_flux=("time", own[0] + departure[0] + _gained(net, time), OPEN_FLUX))


def _gained(net: np.ndarray, time: np.ndarray) -> np.ndarray:
    return GWB_PER_KV_SECOND * scipy.integrate.cumulative_trapezoid(net, time, initial=0)


def _each_minute(drivers: xr.Dataset) -> xr.Dataset:
    time = drivers["time"].values
    if time.size == 1:
        return drivers
    minutes = after(time[0], np.arange(0, float(seconds(time[-1], time[0])), MINUTE))
    out = drivers.assign(filled=drivers["filled"].astype(float)).interp(time=np.union1d(time, minutes))
    return out.assign(filled=out["filled"].astype(bool))


def _measurements(boundary: float | xr.DataArray, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Seconds after the drivers' first time, and GWb."""
    if not isinstance(boundary, xr.DataArray) or "time" not in boundary.coords:
        boundary = xr.DataArray([check_number("boundary", boundary, -90, 90, "degrees MLAT")], {"time": time[:1]})
    boundary = as_series(boundary)
    if boundary.dims != ("time",):
        raise XionoError(f"boundary has the dimensions {boundary.dims}. Give its MLAT on time, as a mean over MLT.")
    when, mlat = seconds(boundary["time"].values, time[0]), abs(boundary.values)
    near = np.isfinite(mlat) & (when >= -_STALEST) & (when <= seconds(time[-1], time[0]) + _STALEST)
    if not near.any():
        raise XionoError(
            f"boundary has no value near {iso(time[0])} to {iso(time[-1])}. Give it for the drivers' times."
        )
    low, high = _MLAT_LIMITS
    if (wrong := mlat[near & ((mlat < low) | (mlat > high))]).size:
        raise XionoError(
            f"boundary is {wrong[0]:g}, outside {low:g} to {high:g}. Give its MLAT, which is 90 less its radius."
        )
    return when[near], cap_flux(90 - mlat[near])


def _with_net(drivers: xr.Dataset, net: np.ndarray) -> xr.Dataset:
    """The potential stays, unless the rates are too small for so fast a change of the flux."""
    mean = (drivers["dayside"] + drivers["nightside"]) / 2
    needed = np.maximum(mean, abs(net) / 2)
    out = drivers.assign(dayside=needed + net / 2, nightside=needed - net / 2)
    if "viscous" in drivers:
        out["viscous"] = np.maximum(drivers["viscous"] - (needed - mean), 0)
    if "potential" in drivers:
        out["potential"] = needed + out.get("viscous", 0)
    spreads = log_spreads(drivers)
    return out if spreads is None else with_range(out, *spreads)
