"""Check the solar wind, and give it at the bow shock each minute."""

import numpy as np
import xarray as xr

from xiono._core.advice import Advice
from xiono._core.errors import XionoError, warn
from xiono._core.metadata import cf
from xiono.ecpc._uncertainty import FILLED, bridge_gaps
from xiono.geometry._times import after, as_seconds, iso, seconds

MINUTE = 60.0
_L1_TO_BOW_SHOCK = 1.41e6  # km
_MILAN = 3.3e5  # m^(2/3) s^(1/3), the coupling's constant

_SPEEDS = (100.0, 4000.0)  # km/s
_FIELDS = (0.0, 500.0)  # nT
_DENSITIES = (0.0, 900.0)  # cm-3
_FAINTEST_FIELD = 0.01  # nT. In tesla or gauss, the strongest wind stays far below it.
_FILLS = np.array([99.9, 99.99, 99.999, 999, 999.9, 999.99, 999.999])  # Higher ones are outside all the limits.
_NEAR = 0.1  # share of a fill code within which other values show that the wind really got there
_LONGEST_STEP = 5400.0  # s. The coupling is fitted to hourly rows.


def at_bow_shock(ds: xr.Dataset, max_gap: float, delay: float | None) -> xr.Dataset:
    """Milan's ``rate`` (kV), with ``speed``, ``by``, ``bz``, ``filled``, and ``density``, NaN if none was measured."""
    ds = _checked_wind(ds)
    wind = bridge_gaps(ds, ["speed", "by", "bz"], max_gap, MINUTE)
    speed, by, bz = (wind[name].values for name in ("speed", "by", "bz"))
    columns = {"rate": milan_rate(speed, by, bz), "speed": speed, "by": by, "bz": bz, "density": _density(ds, wind)}
    columns["filled"] = wind["filled"].values

    epoch = wind["time"].values[0]
    arrival = seconds(wind["time"].values, epoch) + _to_middle_of_sample(ds) + _travel_time(ds, speed, delay)
    kept = arrival <= np.minimum.accumulate(arrival[::-1])[::-1]  # faster wind sweeps up what it overtakes
    minutes = np.unique(np.append(np.arange(arrival[kept][0], arrival[-1] - 1e-3, MINUTE), arrival[-1]).round())
    variables = {name: ("time", np.interp(minutes, arrival[kept], values[kept])) for name, values in columns.items()}
    out = xr.Dataset(variables, {"time": after(epoch, minutes)})
    out["by"].attrs = cf("nT", "IMF By in GSM, at the bow shock")
    out["bz"].attrs = cf("nT", "IMF Bz in GSM, at the bow shock")
    return out.assign(filled=(out["filled"] > 0).assign_attrs(FILLED))


def milan_rate(speed: np.ndarray, by: np.ndarray, bz: np.ndarray) -> np.ndarray:
    """kV from km/s and nT (Milan et al. 2012)."""
    transverse_field = 1e-9 * np.hypot(by, bz)  # T
    clock_angle = np.arctan2(by, bz)
    volts = _MILAN * (1e3 * speed) ** (4 / 3) * transverse_field * abs(np.sin(clock_angle / 2)) ** 4.5
    return volts / 1e3


def _density(ds: xr.Dataset, wind: xr.Dataset) -> np.ndarray:
    density = ds["density"].broadcast_like(ds["time"]).dropna("time") if "density" in ds else ds["time"][:0]
    if not density.size:
        return np.full(wind.sizes["time"], np.nan)
    epoch = wind["time"].values[0]
    return np.interp(seconds(wind["time"].values, epoch), seconds(density["time"].values, epoch), density.values)


def _to_middle_of_sample(ds: xr.Dataset) -> float:
    """Seconds from a sample's label to the middle of the span that it averages."""
    time = ds["time"].values
    step = np.median(np.diff(seconds(time, time[0]))) if time.size > 1 else 0
    return {"start": 0.5, "end": -0.5}.get(ds.attrs.get("time_label", ""), 0) * step


def _travel_time(ds: xr.Dataset, speed: np.ndarray, delay: float | None) -> np.ndarray | float:
    if delay is not None:
        return delay and as_seconds(delay, "delay")
    location = ds.attrs.get("location")
    if location not in ("L1", "bow shock"):
        raise XionoError(
            "It is not known where the solar wind was measured.",
            Advice("Open it with {} or 'bow shock'.", "location", "L1"),
            Advice("Or pass {} in seconds.", "delay"),
        )
    return _L1_TO_BOW_SHOCK / speed if location == "L1" else 0.0


# The faults of solar wind that passed through no reader: other units or frames, fill codes, and too few rows.


def _checked_wind(ds: xr.Dataset) -> xr.Dataset:
    """The wind with ``vx`` in the place of the speed, and without densities that cannot be."""
    frame = str(ds.attrs.get("frame", "GSM")).upper()
    if frame != "GSM":
        raise XionoError(
            f"The field is in {frame}, and the coupling needs GSM.", Advice("xiono.open_solar_wind converts it.")
        )
    if "vx" in ds:
        _refuse_wrong(ds["vx"], _SPEEDS, "km/s")
        ds = ds.assign(speed=abs(ds["vx"]).fillna(ds["speed"]))
    _refuse_wrong(ds["speed"], _SPEEDS, "km/s", signed=False)
    for name in ("by", "bz"):
        _refuse_wrong(ds[name], _FIELDS, "nT")
    _refuse_faint_field(ds)
    _warn_of_long_steps(ds["time"].values)
    return ds.assign(density=_possible_density(ds["density"])) if "density" in ds else ds


def _wrong(values: np.ndarray, limits: tuple[float, float]) -> np.ndarray:
    """Which values are outside the limits or are fill codes. A speed of 999.9 among others like it is real."""
    low, high = limits
    wrong = (values < low) | (values >= high)
    for code in _FILLS:
        is_code = abs(values - code) < 1e-6 * code  # as close as single precision gets
        if is_code.any() and not (~is_code & (abs(values - code) < _NEAR * code)).any():
            wrong = wrong | is_code
    return wrong


def _refuse_wrong(series: xr.DataArray, limits: tuple[float, float], unit: str, *, signed: bool = True) -> None:
    values = np.asarray(series.values, float)
    wrong = _wrong(abs(values) if signed else values, limits)
    if wrong.any():
        raise XionoError(
            f"The solar wind holds fill values or other units: {_first(series, wrong)}. "
            f"Give {unit}, with NaN where missing."
        )


def _possible_density(density: xr.DataArray) -> xr.DataArray:
    """The density only sets the paper's saturation, so wrong ones need not stop a forecast."""
    wrong = _wrong(np.asarray(density.values, float), _DENSITIES)
    if wrong.any():
        warn(
            f"The solar wind's {_first(density, wrong)}, which is a fill value or not in cm-3. "
            f"Such densities are left out: {wrong.sum():,} of {wrong.size:,}."
        )
    return density.where(~wrong)


def _first(series: xr.DataArray, wrong: np.ndarray) -> str:
    when = f" at {iso(series['time'].values[wrong][0])}" if series.dims == ("time",) else ""
    return f"{series.name} is {series.values[wrong][0]:g}{when}"


def _refuse_faint_field(ds: xr.Dataset) -> None:
    strongest = max(float(abs(ds[name]).fillna(0).max()) for name in ("by", "bz"))
    if 0 < strongest < _FAINTEST_FIELD:
        raise XionoError(
            f"The solar wind's by and bz reach only {strongest:.2g}, as in tesla or gauss. "
            "Give nT: multiply tesla by 1e9, or gauss by 1e5."
        )


def _warn_of_long_steps(time: np.ndarray) -> None:
    step = np.quantile(np.diff(seconds(time, time[0])), 0.5, method="lower") if time.size > 1 else 0
    if step > _LONGEST_STEP:
        warn(
            f"The solar wind has a row only every {step / 3600:.3g} hours, and bz turns much faster. The potential "
            "and its range do not hold for such rows. Give wind for each hour or more often."
        )
