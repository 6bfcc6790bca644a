"""The faults of solar wind that passed through no reader: other units or frames, fill codes, and too few rows."""

import numpy as np
import xarray as xr

from xiono._core import XionoError, warn
from xiono.geometry._time import iso, seconds

_SPEEDS = (100.0, 4000.0)  # km/s
_FIELDS = (0.0, 500.0)  # nT
_DENSITIES = (0.0, 900.0)  # cm-3
_FAINTEST_FIELD = 0.01  # nT. In tesla or gauss, the strongest wind stays far below it.
_FILLS = np.array([99.9, 99.99, 99.999, 999, 999.9, 999.99, 999.999])  # Higher ones are outside all the limits.
_NEAR = 0.1  # share of a fill code within which other values show that the wind really got there
_LONGEST_STEP = 5400.0  # s. The coupling is fitted to hourly rows.


def checked_wind(ds: xr.Dataset) -> xr.Dataset:
    """The wind with ``vx`` in the place of the speed, and without densities that cannot be."""
    frame = str(ds.attrs.get("frame", "GSM")).upper()
    if frame != "GSM":
        raise XionoError(f"The field is in {frame}, and the coupling needs GSM. xiono.open_solar_wind converts it.")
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
