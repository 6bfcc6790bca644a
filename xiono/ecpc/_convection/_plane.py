"""The plane in which plasma is moved, and the polar cap's circle on it.

A place is w = tan(colatitude / 2) exp(i theta), with theta from midnight towards dawn. The map is conformal, and the
flow is regular at the pole.
"""

import numpy as np
from numpy.typing import ArrayLike

from xiono.geometry._space import wrap

RADIUS = 6371e3  # m
EQUATORIAL_FIELD = 31000e-9  # T
_WHOLE_FLUX = 2 * np.pi * RADIUS**2 * EQUATORIAL_FIELD / 1e9  # GWb through a hemisphere


def to_plane(mlat: ArrayLike, mlt: ArrayLike) -> np.ndarray:
    return np.tan(np.radians(90 - np.abs(mlat)) / 2) * np.exp(1j * np.radians(15 * np.asarray(mlt)))


def from_plane(w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The size of the MLAT, and the MLT."""
    colatitude = 2 * np.degrees(np.arctan(np.abs(w), dtype=float))
    return 90 - colatitude, wrap(np.angle(w, deg=True) / 15, 24.0)


def size_in_plane(colatitude: np.ndarray | float) -> np.ndarray:
    return np.tan(np.radians(colatitude) / 2)


def cap_radius(flux: np.ndarray) -> np.ndarray:
    """Degrees, from GWb (eq. 6)."""
    return np.degrees(np.arcsin(np.sqrt(flux / _WHOLE_FLUX)))


def cap_flux(radius: np.ndarray | float) -> np.ndarray:
    """GWb, from degrees."""
    return _WHOLE_FLUX * np.sin(np.radians(radius)) ** 2


def rim_colatitude(radius: np.ndarray, offset: float, mlt: np.ndarray | float) -> np.ndarray:
    """Degrees from the pole to a circle whose centre lies `offset` degrees towards midnight."""
    if not offset:
        return radius
    along, up = np.sin(np.radians(offset)) * np.cos(np.radians(15 * mlt)), np.cos(np.radians(offset))
    half_chord = np.arccos(np.minimum(np.cos(np.radians(radius)) / np.hypot(along, up), 1))
    return np.degrees(np.arctan2(along, up) + half_chord)


def centred(w: np.ndarray, offset: float) -> np.ndarray:
    """Places on a sphere that is turned until the polar cap's centre is its pole."""
    if not offset:
        return w
    centre = float(size_in_plane(offset))
    return (w - centre) / (1 + centre * w)


def centring_slope(w: np.ndarray, offset: float) -> np.ndarray:
    """The derivative of `centred`."""
    centre = float(size_in_plane(offset))
    return (1 + centre**2) / (1 + centre * w) ** 2


def radial_field(square: np.ndarray) -> np.ndarray:
    """T, from |w|^2. It is kept from zero at the equator, where nothing flows."""
    return 2 * EQUATORIAL_FIELD * np.maximum(1 - square, 1e-6) / (1 + square)


def as_drift(motion: np.ndarray, w: np.ndarray) -> np.ndarray:
    """m/s along the plane's axes, from dw/dt."""
    return motion * 2 * RADIUS / (1 + abs(w) ** 2)


def motion_per_slope(w: np.ndarray) -> np.ndarray:
    """dw/dt for a potential that slopes by 1 kV over a unit of the plane (eq. 12)."""
    square = w.real**2 + w.imag**2
    return 1e3 / (2 * RADIUS) ** 2 * (1 + square) ** 2 / radial_field(square)
