"""AACGM-v2 (Shepherd 2014), evaluated with numpy from the published coefficients.

aacgmv2's own converter keeps its date in a global, so threads corrupt each other's results, and it is slow.
"""

import functools
import math

import numpy as np

from xiono.geometry._magnetic._harmonics import harmonics
from xiono.geometry._magnetic._tables import EPOCH_STEP, aacgm_epochs
from xiono.geometry._space import EARTH_RADIUS, normalised

MAX_ALTITUDE = 2000.0  # km, the top of the published fit
_MIN_ALTITUDE = -30  # km: the poles lie 14 km inside the sphere
_DEGREE, _POWERS, _BLOCK = 10, 5, 4096


def _scale(n: int, m: int) -> float:
    """The normalisation and sign of a term in the published fit. A negative order means the sine term."""
    size = math.sqrt((2 * n + 1) / (4 * math.pi) * math.factorial(n - abs(m)) / math.factorial(n + abs(m)))
    return -size if m < 0 else (-1) ** m * size


_SCALES = np.array([_scale(n, m) for n in range(_DEGREE + 1) for m in range(-n, n + 1)])


@functools.lru_cache(maxsize=64)
def _coefficients(year: float) -> np.ndarray:
    """Coefficients on (forward or inverse, power of altitude and axis, term), scaled for `harmonics`."""
    start, *published = aacgm_epochs(year)
    early, late = (flat.reshape(2, _POWERS * 3, -1) * _SCALES for flat in published)
    return early + (late - early) * (year - start) / EPOCH_STEP


def _evaluate(coefficients: np.ndarray, unit: np.ndarray, altitude: np.ndarray) -> np.ndarray:
    out = np.empty_like(unit)
    for start in range(0, len(unit), _BLOCK):  # a block's harmonics stay in the processor's cache
        part = slice(start, start + _BLOCK)
        powers = (coefficients @ harmonics(unit[part], _DEGREE)).reshape(_POWERS, 3, -1)
        out[part] = np.polynomial.polynomial.polyval(altitude[part] / MAX_ALTITUDE, powers, tensor=False).T
    out[~((altitude <= MAX_ALTITUDE) & (altitude > _MIN_ALTITUDE))] = np.nan
    return out


def to_aacgm(unit: np.ndarray, altitude: np.ndarray, year: float) -> np.ndarray:
    """AACGM unit vectors of geocentric ones (n, 3); NaN near the dip equator and above 2000 km."""
    out = _evaluate(_coefficients(year)[0], unit, altitude)
    polar = 1 - out[:, 0] ** 2 - out[:, 1] ** 2
    out[~(polar >= 0)] = np.nan
    out[:, 2] = np.copysign(np.sqrt(np.abs(polar)), out[:, 2]) + 0 * out[:, 0]
    return out


def from_aacgm(unit: np.ndarray, altitude: np.ndarray, year: float) -> np.ndarray:
    """The inverse of `to_aacgm`; NaN where no point at that altitude has these coordinates.

    The published inverse fit is only the first guess, since it disagrees with the forward fit by up to a degree.
    """

    def guess(magnetic: np.ndarray) -> np.ndarray:
        lifted = magnetic * np.sqrt(1 + altitude / EARTH_RADIUS)[:, None]  # up the dipole field line
        lifted[:, 2] = np.copysign(np.sqrt(np.maximum(1 - lifted[:, 0] ** 2 - lifted[:, 1] ** 2, 0)), magnetic[:, 2])
        return normalised(_evaluate(_coefficients(year)[1], normalised(lifted), altitude))

    target = out = guess(unit)
    for _ in range(4):
        out = normalised(out + target - guess(to_aacgm(out, altitude, year)))
    error = np.abs(to_aacgm(out, altitude, year) - unit).max(axis=1, initial=0)
    out[~(error < 1e-3)] = np.nan
    return out
