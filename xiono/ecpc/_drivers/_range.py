"""What the ensemble obeys: the potential's range from 10 to 90%, which the drivers carry, and the cap's spread."""

import numpy as np
import xarray as xr

from xiono._core import XionoError, cf
from xiono.ecpc._convection import cap_radius, on_time
from xiono.ecpc._drivers._calibration import CALIBRATION, Calibration

NORMAL_90 = 1.2816  # standard deviations
POTENTIAL = cf("kV", "cross polar cap potential")
RANGE = {
    "potential_low": cf("kV", "10% quantile of the cross polar cap potential"),
    "potential_high": cf("kV", "90% quantile of the cross polar cap potential"),
}
_TINY = 1e-9  # kV


def with_range(drivers: xr.Dataset, below: np.ndarray | float, above: np.ndarray | float) -> xr.Dataset:
    """From the standard deviations of the potential's logarithm, below and above it."""
    potential = drivers["potential"].values
    limits = potential * np.exp(-NORMAL_90 * below), potential * np.exp(NORMAL_90 * above)
    return drivers.assign({name: ("time", v, attrs) for (name, attrs), v in zip(RANGE.items(), limits, strict=True)})


def log_spreads(drivers: xr.Dataset) -> tuple[np.ndarray, np.ndarray] | None:
    """The inverse of `with_range`, or None for drivers with no range."""
    if not {"potential", *RANGE} <= set(drivers):
        return None
    low, high, middle = (on_time(drivers, name, 0, np.inf) + _TINY for name in (*RANGE, "potential"))
    if ((low > middle) | (middle > high)).any():
        raise XionoError(
            "The drivers' potential lies outside potential_low and potential_high. Change all three, or drop those two."
        )
    return np.log(middle / low) / NORMAL_90, np.log(high / middle) / NORMAL_90


def radius_spread(radius: np.ndarray, fit: Calibration = CALIBRATION) -> np.ndarray:
    """The standard deviation of a polar cap's predicted radius. Both are in degrees."""
    swelling = np.maximum(radius - cap_radius(np.array(fit.least_flux)), 0)
    return fit.radius_error + fit.radius_growth * swelling


def widened(drivers: xr.Dataset, extra: np.ndarray) -> xr.Dataset:
    """With an independent error of the potential's logarithm. Drivers with no range stay as they are."""
    spreads = log_spreads(drivers)
    return drivers if spreads is None else with_range(drivers, np.hypot(spreads[0], extra), np.hypot(spreads[1], extra))
