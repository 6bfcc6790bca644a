"""Reconnection rates from what is measured."""

from typing import Any

import numpy as np
import xarray as xr

from xiono._core import TIME, XionoError, as_series, check_choice, check_number, require, stamp, tidy_inputs
from xiono.ecpc._convection import RATES, checked_times
from xiono.ecpc._drivers._boundary import following
from xiono.ecpc._drivers._calibration import CALIBRATION
from xiono.ecpc._drivers._coupling import PAPER_RESPONSE, calibrated, milan, warn_beyond_fit
from xiono.ecpc._drivers._gaps import bridged, widened_in_gaps
from xiono.ecpc._drivers._range import POTENTIAL, RANGE, log_spreads, with_range
from xiono.ecpc._drivers._wind import at_bow_shock
from xiono.geometry._time import Duration, TimeLike, after, as_seconds, as_time


@tidy_inputs
def reconnection(
    ds: xr.Dataset,
    *,
    coupling: str = "calibrated",
    boundary: float | xr.DataArray | None = None,
    onset: TimeLike | None = None,
    imbalance: float = 10.0,
    delay: float | None = None,
    response: Duration | None = None,
    saturate: bool = True,
    max_gap: Duration = "12h",
) -> xr.Dataset:
    """Make drivers for the convection: ``dayside`` and ``nightside`` reconnection rates (kV) on time.

    What is done depends on the Dataset's variables:

    - ``dayside`` and ``nightside`` are kept.
    - ``potential``, the cross polar cap potential (kV), is their mean (Follestad et al. 2019, eq. 14).
    - ``speed`` (km/s) with ``by`` and ``bz`` (nT, GSM) give them at each minute. Where there is a ``vx``, it takes the
      place of the speed. Begin the wind six hours early, since the polar cap remembers it for some hours.

    Parameters
    ----------
    ds
        Solar wind from :func:`xiono.open_solar_wind`, or a potential or rates from :func:`xiono.open_drivers`, on
        ``time``.
    coupling
        From solar wind: "calibrated", which is fitted to DMSP, SuperDARN and IMAGE, or "milan" for the paper's model,
        whose dayside rate is that of Milan et al. (2012).
    boundary
        The measured MLAT of the polar cap's boundary, as a mean over MLT: a number for the first time, or a DataArray
        on time. The balance of the rates is shifted so that the cap follows it. With the calibrated coupling the cap
        returns to the wind's own within a few hours of the last measurement, so give a measurement its time.
    onset
        From a potential: the time at which the polar cap stops growing and starts to shrink. Without it the two rates
        are equal.
    imbalance
        The kV by which the dayside rate lies above the nightside one before `onset`, and below it afterwards.
    delay
        From solar wind: seconds to the bow shock. By default none for data that are there, and the wind's own travel
        time for data at L1.
    response
        From solar wind: the nightside rate follows the dayside rate with this time constant. By default the fitted
        one, or 40 minutes for "milan".
    saturate
        For "milan": cap the dayside rate at the saturation potential of Siscoe et al. (2002).
    max_gap
        Gaps up to this long are bridged by straight lines and marked in ``filled``, with a warning if they last over
        30 minutes. Longer ones are errors.

    Returns
    -------
    xarray.Dataset
        ``dayside``, ``nightside`` and ``filled`` on ``time``. From a potential or the calibrated coupling there are also
        ``potential``, and its 10 and 90% as ``potential_low`` and ``potential_high``, which widen in gaps. The calibrated
        coupling adds ``viscous``, the part of the potential that opens no flux, and ``open_flux`` (GWb).

    Examples
    --------
    >>> time = np.array(["2011-09-26T18:00", "2011-09-26T18:01"], "datetime64[ns]")
    >>> wind = xr.Dataset({"speed": 400.0, "by": 0.0, "bz": -5.0}, {"time": time})
    >>> reconnection(wind, delay=0, coupling="milan").dayside.values.round(1)
    array([48.6, 48.6])
    """
    require(ds, ("time",), "rates, a cross polar cap potential or solar wind, on time")
    check_choice("coupling", coupling, ("calibrated", "milan"))
    ds = as_series(ds)
    checked_times(ds)
    ds, gap, fading = ds.compute(), as_seconds(max_gap, "max_gap"), np.inf
    settings: dict[str, object]
    if {"dayside", "nightside"} <= set(ds):
        rates, settings = _given(ds, gap), {"method": "given"}
    elif "potential" in ds:
        rates = _from_potential(ds, gap, onset, check_number("imbalance", imbalance, 0, 200, "kV"))
        settings = {"method": "potential", "onset": onset, "imbalance": imbalance}
    elif {"speed", "by", "bz"} <= set(ds):
        usual = PAPER_RESPONSE if coupling == "milan" else CALIBRATION.response
        lag = usual if response is None else as_seconds(response, "response")
        rates = _from_wind(at_bow_shock(ds, gap, delay), coupling, lag, saturate=saturate)
        if "open_flux" in rates:  # only a flux that the wind implies is worth returning to
            fading = lag
        settings = {
            "method": "solar wind",
            "coupling": coupling,
            "delay": delay,
            "response": lag,
            "saturate": saturate,
        }
    else:
        raise XionoError(
            f"The Dataset has {', '.join(map(str, ds)) or 'no variables'}. Drivers need dayside and nightside, or potential, or "
            "speed, by and bz: see xiono.open_drivers and xiono.open_solar_wind."
        )
    if boundary is not None:
        rates = following(rates, boundary, fading)
        settings["boundary"] = "given" if isinstance(boundary, xr.DataArray) else boundary
    labels: dict[str, Any] = {**RATES, "potential": POTENTIAL, "time": TIME}
    for name, attrs in labels.items():
        if name in rates.variables:
            rates[name].attrs = attrs
    return stamp(rates, "Reconnection rates", ds, max_gap=gap, **settings)


def _given(ds: xr.Dataset, gap: float) -> xr.Dataset:
    rates = bridged(ds, [name for name in RATES if name in ds], gap)
    others = ds.drop_vars(list(RATES), errors="ignore").reindex(time=rates["time"])
    if "filled" in others:
        rates["filled"] = rates["filled"].copy(data=(rates["filled"] | (others["filled"] != 0)).data)
    for name in set(others) - set(rates):
        is_series = others[name].dims == ("time",) and others[name].dtype.kind == "f"
        rates[name] = others[name].interpolate_na("time") if is_series and others[name].count() > 1 else others[name]
    return rates


def _from_wind(wind: xr.Dataset, coupling: str, response: float, *, saturate: bool) -> xr.Dataset:
    if coupling == "milan":
        return milan(wind, response, saturate=saturate)
    rates = calibrated(wind, CALIBRATION._replace(response=response))
    warn_beyond_fit(rates, CALIBRATION)
    return widened_in_gaps(rates)


def _from_potential(ds: xr.Dataset, gap: float, onset: TimeLike | None, imbalance: float) -> xr.Dataset:
    limits = [*RANGE] if set(RANGE) <= set(ds) else []
    ds = bridged(ds, ["potential", *limits], gap)
    if not ((ds["potential"] >= 0) & (ds["potential"] < 1000)).all():
        raise XionoError(
            f"The potential runs from {float(ds['potential'].min()):g} to {float(ds['potential'].max()):g}. Give it in kV."
        )
    half = xr.zeros_like(ds["potential"])
    if onset is not None:
        change, time = as_time(onset, "onset"), ds["time"].values
        around = after(change, np.array([-1.0, 0]))
        inside = (around > time[0]) & (around < time[-1])
        ds = ds.assign(filled=ds["filled"].astype(float)).interp(time=np.union1d(time, around[inside]))
        half = ds["potential"].clip(max=imbalance / 2) * xr.where(ds["time"] < change, 1, -1)
    ds = ds.assign(dayside=ds["potential"] + half, nightside=ds["potential"] - half, filled=ds["filled"].astype(bool))
    spreads = log_spreads(ds) or (CALIBRATION.instrument_error, CALIBRATION.instrument_error)
    return widened_in_gaps(with_range(ds, *spreads))
