"""Reconnection rates from what is measured."""

import numpy as np
import scipy
import xarray as xr

from xiono._core import TIME, XionoError, cf, check_number, require, stamp, tidy_inputs, warn
from xiono.ecpc._convection._model import STATE, check_span
from xiono.geometry._time import Duration, TimeLike, after, as_seconds, as_time, iso, seconds

_L1_TO_BOW_SHOCK = 1.41e6  # km
_USUAL_DENSITY = 5.0  # cm-3, where none was measured
_CONDUCTANCE = 10.0  # S
_MINUTE = 60.0
_MILAN = 3.3e5  # m^(2/3) s^(1/3), the coupling's constant
_PROTON_PRESSURE = 1.6726e-6  # nPa for one proton per cm3 at 1 km/s
_GAP_STEPS = 1.6  # times the usual step, beyond which a sample is missing


@tidy_inputs
def reconnection(
    ds: xr.Dataset,
    *,
    onset: TimeLike | None = None,
    imbalance: float = 10.0,
    delay: float | None = None,
    response: Duration = "40min",
    saturate: bool = True,
    max_gap: Duration = "30min",
) -> xr.Dataset:
    """Drivers for the convection: ``dayside`` and ``nightside`` reconnection rates (kV) on time.

    What is done depends on the Dataset's variables:

    - ``dayside`` and ``nightside`` are kept.
    - ``potential``, the cross polar cap potential (kV), is their mean (Follestad et al. 2019, eq. 14).
    - ``speed`` (km/s) with ``by`` and ``bz`` (nT, GSM) give the dayside rate of Milan et al. (2012), at each minute.
      Where there is a ``vx``, it takes the place of the speed, as in that paper.

    Parameters
    ----------
    onset, imbalance
        From a potential: the dayside rate is `imbalance` kV above the nightside one before `onset`, and as much below
        after it. Without `onset` the two are equal.
    delay
        From solar wind: seconds to the bow shock. By default none for data that are there, and the wind's own travel
        time for data at L1.
    response
        From solar wind: the nightside rate follows the dayside rate with this time constant.
    saturate
        From solar wind: cap the dayside rate at the saturation potential of Siscoe et al. (2002).
    max_gap
        Missing values are bridged by straight lines up to this long, and marked in ``filled``. Longer gaps are errors.

    Examples
    --------
    >>> time = np.array(["2011-09-26T18:00", "2011-09-26T18:01"], "datetime64[ns]")
    >>> wind = xr.Dataset({"speed": 400.0, "by": 0.0, "bz": -5.0}, {"time": time})
    >>> reconnection(wind, delay=0).dayside.values.round(1)
    array([48.6, 48.6])
    """
    require(ds, ("time",), "rates, a cross polar cap potential or solar wind, on time")
    ds = ds if "time" in ds.dims else ds.expand_dims("time")
    if ds["time"].dtype.kind != "M" or not ds.sizes["time"]:
        raise XionoError("The Dataset's time holds no dates. Check the selection, or convert it with pd.to_datetime.")
    check_span(ds["time"].values)
    ds = ds.compute()
    gap = as_seconds(max_gap, "max_gap")
    settings: dict[str, object]
    if {"dayside", "nightside"} <= set(ds):
        rates = _bridged(ds, ["dayside", "nightside"], gap)
        others = {
            name: ds[name].reindex_like(rates) if "time" in ds[name].dims else ds[name]
            for name in ds
            if name not in rates
        }
        rates = rates.assign(others)
        settings = {"method": "given"}
    elif "potential" in ds:
        potential = _bridged(ds, ["potential"], gap)
        rates = _from_potential(potential, onset, check_number("imbalance", imbalance, 0, 200, "kV"))
        settings = {"method": "potential", "onset": onset, "imbalance": imbalance}
    elif {"speed", "by", "bz"} <= set(ds):
        rates = _from_wind(ds, gap, delay, as_seconds(response, "response"), saturate)
        settings = {"method": "solar wind", "delay": delay, "response": response, "saturate": saturate}
    else:
        raise XionoError(
            f"The Dataset has {', '.join(map(str, ds)) or 'no variables'}. Drivers need dayside and nightside, or potential, or "
            "speed, by and bz: see xiono.open_drivers and xiono.open_solar_wind."
        )
    for name in ("dayside", "nightside"):
        rates[name].attrs = STATE[name]
    rates["time"].attrs = TIME
    return stamp(rates, "Reconnection rates", ds, max_gap=gap, **settings)


def _bridged(ds: xr.Dataset, names: list[str], gap: float, spacing: float | None = None) -> xr.Dataset:
    """The variables where all have begun and none has ended, at their own times or every `spacing` seconds."""
    time = ds["time"].values
    if extra := [name for name in names if set(ds[name].dims) - {"time"}]:
        raise XionoError(f"{extra[0]} has the dimensions {ds[extra[0]].dims}. Select one series on time.")
    columns = {name: np.broadcast_to(np.asarray(ds[name].values, float), time.shape) for name in names}
    if empty := [name for name, values in columns.items() if not np.isfinite(values).any()]:
        raise XionoError(f"There is no valid {empty[0]} in these times. Choose another period or source.")
    own = seconds(time, time[0])
    known = {name: own[np.isfinite(values)] for name, values in columns.items()}
    first, last = max(t[0] for t in known.values()), min(t[-1] for t in known.values())
    if last < first:
        raise XionoError(f"{', '.join(names)} are never known at the same time. Give data that overlap.")
    overlap = (own >= first) & (own <= last)
    wanted = own[overlap] if spacing is None else np.append(np.arange(first, last, spacing), last)
    out = xr.Dataset(coords={"time": after(time[0], wanted)})
    filled = np.zeros(wanted.size, bool)
    for name, t in known.items():
        steps = np.diff(t, append=t[-1])
        usual_step = np.quantile(steps[:-1] if t.size > 1 else 0, 0.5, method="lower")
        missing = steps > _GAP_STEPS * usual_step
        if spacing is None:
            missing |= np.diff(np.searchsorted(own, t), append=0) > 1
        long = missing & (steps > gap) & (t + steps > first) & (t < last)
        if long.any() and spacing is None and t.size == own.size:
            edges = after(time[0], t[long.argmax() :][:2])
            warn(f"{name} has no rows from {iso(edges[0])} to {iso(edges[1])}. A straight line stands in for them.")
        elif long.any():
            edges = after(time[0], t[long.argmax() :][:2])
            raise XionoError(
                f"{name} is missing from {iso(edges[0])} to {iso(edges[1])}, longer than max_gap ({gap / 60:g} minutes). "
                "Select other times, or raise max_gap to bridge it."
            )
        left = np.searchsorted(t, wanted, side="right") - 1
        filled |= missing[left] & (t[left] != wanted)
        out[name] = ("time", np.interp(wanted, t, columns[name][np.isfinite(columns[name])]), ds[name].attrs)
    return out.assign(filled=("time", filled, cf("1", "whether a gap in the input was bridged")))


def _from_potential(ds: xr.Dataset, onset: TimeLike | None, imbalance: float) -> xr.Dataset:
    if not ((ds["potential"] >= 0) & (ds["potential"] < 1000)).all():
        raise XionoError(
            f"The potential runs from {float(ds['potential'].min()):g} to {float(ds['potential'].max()):g}. Give it in kV."
        )
    if onset is None:
        return ds.assign(dayside=ds["potential"], nightside=ds["potential"])
    change, time = as_time(onset, "onset"), ds["time"].values
    around = after(change, np.array([-1.0, 0]))
    inside = (around > time[0]) & (around < time[-1])
    ds = ds.assign(filled=1.0 * ds["filled"]).interp(time=np.union1d(time, around[inside]))
    half = np.minimum(imbalance / 2, ds["potential"]) * xr.where(ds["time"] < change, 1, -1)
    return ds.assign(dayside=ds["potential"] + half, nightside=ds["potential"] - half, filled=ds["filled"].astype(bool))


def _from_wind(ds: xr.Dataset, gap: float, delay: float | None, response: float, saturate: bool) -> xr.Dataset:
    frame = str(ds.attrs.get("frame", "GSM")).upper()
    if frame != "GSM":
        raise XionoError(f"The field is in {frame}, and the coupling needs GSM. xiono.open_solar_wind converts it.")
    if "vx" in ds:
        ds = ds.assign(speed=abs(ds["vx"]).fillna(ds["speed"]))
    wind = _bridged(ds, ["speed", "by", "bz"], gap, _MINUTE)
    speed, by, bz = (wind[name].values for name in ("speed", "by", "bz"))
    if not ((speed > 100) & (speed < 4000) & (np.hypot(by, bz) < 500)).all():
        raise XionoError("The solar wind holds fill values or other units. Give km/s and nT, with NaN where missing.")
    dayside = _dayside_rate(speed, by, bz)
    if saturate:
        dayside = _capped(dayside, ds, wind)

    epoch = wind["time"].values[0]
    lag = _to_middle_of_sample(ds) + _travel_time(ds, speed, delay)
    arrival = seconds(wind["time"].values, epoch) + lag
    kept = arrival <= np.minimum.accumulate(arrival[::-1])[::-1]  # faster wind sweeps up what it overtakes
    minutes = np.append(np.arange(arrival[kept][0], arrival[-1] - 1e-3, _MINUTE), arrival[-1]).round()
    minutes = np.unique(minutes)
    dayside, by, filled = (
        np.interp(minutes, arrival[kept], values[kept]) for values in (dayside, by, wind["filled"].values)
    )

    memory = np.exp(-_MINUTE / response)
    first_rate = dayside[minutes <= minutes[0] + response].mean()
    nightside, _ = scipy.signal.lfilter([1 - memory], [1, -memory], dayside, zi=[memory * first_rate])
    columns = {"dayside": dayside, "nightside": nightside, "by": by, "filled": filled > 0}
    attrs = {"by": cf("nT", "IMF By in GSM, at the bow shock"), "filled": wind["filled"].attrs}
    variables = {name: ("time", values, attrs.get(name)) for name, values in columns.items()}
    return xr.Dataset(variables, {"time": after(epoch, minutes)})


def _dayside_rate(speed: np.ndarray, by: np.ndarray, bz: np.ndarray) -> np.ndarray:
    """kV from km/s and nT (Milan et al. 2012)."""
    transverse_field = 1e-9 * np.hypot(by, bz)  # T
    clock_angle = np.arctan2(by, bz)
    volts = _MILAN * (1e3 * speed) ** (4 / 3) * transverse_field * abs(np.sin(clock_angle / 2)) ** 4.5
    return volts / 1e3


def _to_middle_of_sample(ds: xr.Dataset) -> float:
    """Seconds from a sample's label to the middle of the span that it averages."""
    time = ds["time"].values
    step = np.median(np.diff(seconds(time, time[0]))) if time.size > 1 else 0
    return {"start": 0.5, "end": -0.5}.get(ds.attrs.get("time_label", ""), 0) * step


def _capped(dayside: np.ndarray, ds: xr.Dataset, wind: xr.Dataset) -> np.ndarray:
    """Siscoe et al. (2002), for a Pedersen conductance of 10 S: 137 kV times the cube root of the pressure in nPa."""
    density = ds["density"].broadcast_like(ds["time"]).dropna("time") if "density" in ds else ds["time"][:0]
    protons: np.ndarray | float = _USUAL_DENSITY
    if density.size:
        measured_at = density["time"].values.astype("datetime64[ns]").view("i8")
        protons = np.interp(wind["time"].values.view("i8"), measured_at, density.values)
    pressure = _PROTON_PRESSURE * protons * wind["speed"].values ** 2
    limit = 4608 * np.cbrt(pressure) / ((4.45 - 1.08 * np.log10(_CONDUCTANCE)) * _CONDUCTANCE)
    if not density.size and (dayside > limit).any():
        warn(
            f"The solar wind has no density, so {_USUAL_DENSITY:g} cm-3 sets the saturation, at about {limit.mean():.0f} kV."
        )
    return np.minimum(dayside, limit)


def _travel_time(ds: xr.Dataset, speed: np.ndarray, delay: float | None) -> np.ndarray | float:
    if delay is not None:
        return delay and as_seconds(delay, "delay")
    location = ds.attrs.get("location")
    if location not in ("L1", "bow shock"):
        raise XionoError(
            "It is not known where the solar wind was measured. Open it with location='L1' or 'bow shock', "
            "or pass delay= in seconds."
        )
    return _L1_TO_BOW_SHOCK / speed if location == "L1" else 0.0
