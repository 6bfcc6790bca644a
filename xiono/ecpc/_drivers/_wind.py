"""The solar wind at the bow shock, each minute."""

import numpy as np
import xarray as xr

from xiono._core import XionoError, cf
from xiono.ecpc._drivers._checks import checked_wind
from xiono.ecpc._drivers._gaps import FILLED, bridged
from xiono.geometry._time import after, as_seconds, seconds

MINUTE = 60.0
_L1_TO_BOW_SHOCK = 1.41e6  # km
_MILAN = 3.3e5  # m^(2/3) s^(1/3), the coupling's constant


def at_bow_shock(ds: xr.Dataset, max_gap: float, delay: float | None) -> xr.Dataset:
    """Milan's ``rate`` (kV), with ``speed``, ``by``, ``filled``, and ``density``, which is NaN if none was measured."""
    ds = checked_wind(ds)
    wind = bridged(ds, ["speed", "by", "bz"], max_gap, MINUTE)
    speed, by, bz = (wind[name].values for name in ("speed", "by", "bz"))
    columns = {"rate": milan_rate(speed, by, bz), "speed": speed, "by": by, "density": _density(ds, wind)}
    columns["filled"] = wind["filled"].values

    epoch = wind["time"].values[0]
    arrival = seconds(wind["time"].values, epoch) + _to_middle_of_sample(ds) + _travel_time(ds, speed, delay)
    kept = arrival <= np.minimum.accumulate(arrival[::-1])[::-1]  # faster wind sweeps up what it overtakes
    minutes = np.unique(np.append(np.arange(arrival[kept][0], arrival[-1] - 1e-3, MINUTE), arrival[-1]).round())
    variables = {name: ("time", np.interp(minutes, arrival[kept], values[kept])) for name, values in columns.items()}
    out = xr.Dataset(variables, {"time": after(epoch, minutes)})
    out["by"].attrs = cf("nT", "IMF By in GSM, at the bow shock")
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
            "It is not known where the solar wind was measured. Open it with location='L1' or 'bow shock', "
            "or pass delay= in seconds."
        )
    return _L1_TO_BOW_SHOCK / speed if location == "L1" else 0.0
