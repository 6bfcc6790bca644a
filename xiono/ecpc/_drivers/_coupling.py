"""From the solar wind at the bow shock to the rates: as measurements have it, or as the paper has."""

import numpy as np
import scipy
import xarray as xr

from xiono._core import warn
from xiono.ecpc._convection import GWB_PER_KV_SECOND, OPEN_FLUX
from xiono.ecpc._drivers._calibration import Calibration
from xiono.ecpc._drivers._range import NORMAL_90, with_range
from xiono.ecpc._drivers._wind import MINUTE
from xiono.geometry._time import iso

PAPER_RESPONSE = 2400.0  # s
_REACTION = 900.0  # s in which the ionosphere's flow takes up a change of the wind
_USUAL_DENSITY = 5.0  # cm-3, where none was measured
_CONDUCTANCE = 10.0  # S
_PROTON_PRESSURE = 1.6726e-6  # nPa for one proton per cm3 at 1 km/s


def calibrated(wind: xr.Dataset, fit: Calibration) -> xr.Dataset:
    """The dayside rate goes as the square root of Milan's, and the nightside closes the flux that is open in excess.

    So the nightside rate follows the dayside one, and the open flux is a straight function of it that cannot run away.
    """
    dayside = fit.gain * np.sqrt(_followed(wind["rate"].values, _REACTION))
    nightside = _followed(dayside, fit.response)
    potential = fit.viscous + (dayside + nightside) / 2
    drivers = wind[["by", "filled"]].assign(
        dayside=("time", dayside),
        nightside=("time", nightside),
        viscous=("time", np.full(dayside.size, fit.viscous)),
        potential=("time", potential),
        open_flux=("time", fit.least_flux + GWB_PER_KV_SECOND * fit.response * nightside, OPEN_FLUX),
    )
    above = np.log1p(np.hypot(fit.high_floor / potential, fit.high_share))
    return with_range(drivers, -np.log(fit.low_share) / NORMAL_90, above / NORMAL_90)


def warn_beyond_fit(drivers: xr.Dataset, fit: Calibration) -> None:
    beyond = drivers["nightside"].values > fit.gain * np.sqrt(fit.strongest)
    if beyond.any():
        warn(
            f"From {iso(drivers['time'].values[beyond][0])} the wind drives harder than any to which the coupling was "
            "fitted. The potential is an extrapolation there, and likely too high."
        )


def _followed(values: np.ndarray, response: float) -> np.ndarray:
    """The solution of y' = (values - y) / response by the trapezoid rule, with which the model integrates the flux too.

    It starts in balance with the first minutes.
    """
    share = MINUTE / (2 * max(response, MINUTE / 2) + MINUTE)
    start = values[: round(_REACTION / MINUTE)].mean()
    return scipy.signal.lfilter([share, share], [1, 2 * share - 1], values, zi=[start - share * values[0]])[0]


def milan(wind: xr.Dataset, response: float, *, saturate: bool) -> xr.Dataset:
    """Milan's rate on the dayside, which the nightside follows."""
    dayside = _capped(wind) if saturate else wind["rate"].values
    memory = np.exp(-MINUTE / response)
    first_rate = dayside[: int(response / MINUTE) + 1].mean()
    nightside, _ = scipy.signal.lfilter([1 - memory], [1, -memory], dayside, zi=[memory * first_rate])
    rates = {"dayside": dayside, "nightside": nightside, "potential": (dayside + nightside) / 2}
    return wind[["by", "filled"]].assign({name: ("time", values) for name, values in rates.items()})


def _capped(wind: xr.Dataset) -> np.ndarray:
    """Siscoe et al. (2002), for a Pedersen conductance of 10 S: 137 kV times the cube root of the pressure in nPa."""
    pressure = _PROTON_PRESSURE * wind["density"].fillna(_USUAL_DENSITY).values * wind["speed"].values ** 2
    limit = 4608 * np.cbrt(pressure) / ((4.45 - 1.08 * np.log10(_CONDUCTANCE)) * _CONDUCTANCE)
    if wind["density"].isnull().all() and (wind["rate"] > limit).any():
        warn(
            f"The solar wind has no density, so {_USUAL_DENSITY:g} cm-3 sets the saturation, at about {limit.mean():.0f} kV."
        )
    return np.minimum(wind["rate"].values, limit)
