"""What is believed of the layer before the data are seen."""

from typing import NamedTuple

import numpy as np

from xiono.tomo._bayes._model import (
    BEND,
    DRIFT,
    GAIN,
    GLOBALS,
    LEVEL,
    LIGHT_IONS,
    NUMBER_COUNT,
    OWN_PROFILE,
    PLASMASPHERE,
    PROBE_OFFSET,
    PROFILE,
    STRETCH,
    TILT,
    Layer,
    matern,
    peak_number,
)


class Size(NamedTuple):
    """A positive number that the data choose, under a log-normal prior."""

    median: float
    log_std: float
    most: float = np.inf


FIELD_SIZES = {
    "contrast": Size(0.35, 0.8),  # standard deviation of u, in units of the layer's scale
    "length": Size(300.0, 0.7),  # km
    "smoothness": Size(1.5, 0.3),
    "wide_contrast": Size(0.3, 0.8),  # of the day-night and other large gradients
    "height_contrast": Size(0.12, 0.9),  # of v, which is about the relative change of the scale height
    "peak_contrast": Size(0.2, 0.9),  # of w
    "change": Size(0.04, 1.0),  # of e
    "spot_contrast": Size(0.7, 0.7),  # of f
    "spot_length": Size(200.0, 0.5),  # km
}

# The background's profile, from fits to 557 polar profiles of COSMIC: see tests/benchmarks/profiles.py. The medians are
# theirs, and so is the spread of H0. The growth gets half of their spread, which the noise of single profiles widens.
SCALE_HEIGHT, SCALE_HEIGHT_LOG_STD = 160.0, 0.38  # km, H0
GROWTH, GROWTH_STD = 0.9, 0.7
PEAK_ALTITUDE, PEAK_STD = 300.0, 0.7  # km, and the spread of the profile's third number
_EQUATORIAL_LIFT = 100.0  # km by which the peak is higher where the field is horizontal
_HIGHEST_USUAL_PEAK = 50.0  # km above the image

# These three are usually small and at times large, so their priors have long tails.
_OWN_PROFILE_STD = np.array([0.10, 0.2])  # of what structures add to ln H0 and to the peak's number
_BEND_PER_GAIN = 0.2  # B, as a share of the gain's own uncertainty. Against radars it is about -0.4.
_TAIL = 0.5  # such a prior's variance grows by this share of the value squared

_EXACT = 1e-4  # stands for a standard deviation of zero
_DRIFT_STD = 0.5  # km/s
_STRETCH_STD = 0.1
_TILT_STD, _FLAT_TILT_STD = 0.07, 0.3  # the second is added where the field is horizontal
_LEVEL_STD, _RELATIVE_LEVEL_STD = 0.6, 2.0  # From relative TEC, S is only a guess by how much the arcs vary.
_PLASMASPHERE_STD = (1.0, 0.5, 0.5)
_LIGHT_IONS = 0.4  # of the plasmasphere's expected content, give or take as much

_WIDE_LENGTH, _THICKNESS_LENGTH, _PEAK_LENGTH, _CHANGE_LENGTH = 1500.0, 400.0, 200.0, 150.0  # km
_SPOT_SMOOTHNESS = 2.5
_FAR_CONTRAST = 0.5  # the ionosphere changes over thousands of km, however flat it is here

# What the topside can be: ln H0, g and the peak's number of the background, and what structures add to two of them.
_PROFILE_LIMITS = ((np.log(45.0), -1.0, -3.0, -1.5, -2.5), (np.log(500.0), 2.5, np.log(6.0), 1.2, 2.5))
SCALE_HEIGHT_LIMITS = (45.0, 750.0)  # km, for the height over which either profile falls by e
_BEND_LIMITS = (-1.0, 0.02)  # No measurement shows a gain that rises with density, but sharp edges would feign one.


def mean_numbers(layer: Layer) -> np.ndarray:
    out = np.zeros(NUMBER_COUNT)
    peak = min(PEAK_ALTITUDE + _EQUATORIAL_LIFT * layer.flatness**2, layer.altitude + _HIGHEST_USUAL_PEAK)
    out[PROFILE] = np.log(SCALE_HEIGHT), GROWTH, peak_number(layer.altitude, peak)
    return out


def std_of_numbers(layer: Layer, langmuir_error: float) -> np.ndarray:
    std = np.zeros(NUMBER_COUNT)
    std[PROFILE] = SCALE_HEIGHT_LOG_STD, GROWTH_STD, PEAK_STD
    std[OWN_PROFILE] = _long_tailed(_OWN_PROFILE_STD, layer.numbers[OWN_PROFILE])
    std[DRIFT], std[STRETCH] = _DRIFT_STD, _STRETCH_STD
    std[TILT] = _TILT_STD + _FLAT_TILT_STD * layer.flatness**2
    std[GAIN] = max(langmuir_error, _EXACT)
    std[BEND] = _long_tailed(_BEND_PER_GAIN * std[GAIN], layer.numbers[BEND])
    return std


def _long_tailed(core: np.ndarray | float, value: np.ndarray | float) -> np.ndarray:
    """The standard deviation of the normal prior that has the slope of Student's at `value`."""
    return np.sqrt(core**2 + _TAIL * value**2)


def mean_state(layer: Layer) -> np.ndarray:
    out = np.zeros(layer.parts[-1].stop)
    out[LEVEL], out[PLASMASPHERE.start], out[LIGHT_IONS] = 1.0, 1 - _LIGHT_IONS, _LIGHT_IONS
    return out


def state_variance(layer: Layer, size: dict[str, float], offset_std: float, absolute: bool) -> np.ndarray:
    """The diagonal of P in eq. 6."""
    std = np.zeros(GLOBALS.stop)
    std[LEVEL], std[PLASMASPHERE] = (_LEVEL_STD if absolute else _RELATIVE_LEVEL_STD), _PLASMASPHERE_STD
    std[LIGHT_IONS], std[PROBE_OFFSET] = _LIGHT_IONS, max(offset_std, _EXACT)

    def pattern(wavenumber: np.ndarray) -> np.ndarray:
        return size["contrast"] ** 2 * matern(wavenumber, size["length"], size["smoothness"])

    long, short, thickness, peak, change, *spots = (box.wavenumber for box in layer.boxes)
    spectra = (
        pattern(long) + size["wide_contrast"] ** 2 * matern(long, _WIDE_LENGTH, 2.5),
        pattern(short),
        size["height_contrast"] ** 2 * matern(thickness, _THICKNESS_LENGTH, 1.5),
        size["peak_contrast"] ** 2 * matern(peak, _PEAK_LENGTH, 1.5),
        size["change"] ** 2 * matern(change, _CHANGE_LENGTH, 1.5),
        *(
            size["spot_contrast"] ** 2 * matern(wavenumber, size["spot_length"], _SPOT_SMOOTHNESS)
            for wavenumber in spots
        ),
    )
    fields = [spectrum * box.share for spectrum, box in zip(spectra, layer.boxes, strict=True)]
    return np.concatenate([std**2, *fields])


def limits() -> np.ndarray:
    """The lowest and the highest value of each nonlinear number."""
    out = np.array([[-np.inf], [np.inf]]) * np.ones(NUMBER_COUNT)
    out[:, : OWN_PROFILE.stop] = _PROFILE_LIMITS
    out[:, BEND] = _BEND_LIMITS
    return out


def far_variance(size: dict[str, float]) -> float:
    """Of u where no mode reaches."""
    return size["contrast"] ** 2 + size["wide_contrast"] ** 2 + _FAR_CONTRAST**2
