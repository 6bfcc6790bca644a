"""The Earth's main field, from the International Geomagnetic Reference Field (IGRF)."""

import functools
import math

import numpy as np

from xiono.geometry._magnetic._harmonics import harmonics, row
from xiono.geometry._magnetic._tables import igrf_table
from xiono.geometry._space import EARTH_RADIUS, length, normalised

_DEGREE = 6  # higher terms turn the field by a few tenths of a degree at 450 km


def _gauss(year: float) -> np.ndarray:
    """Coefficients for a decimal year, held at the table's ends."""
    years, table = igrf_table(year)
    return np.array([np.interp(year, years, term) for term in table[: (_DEGREE + 1) ** 2]])


@functools.lru_cache(maxsize=64)
def dipole_axes(year: float) -> np.ndarray:
    """Rows x, y, z of the centred dipole's frame; z points to the northern geomagnetic pole."""
    gauss = _gauss(year)
    pole = -normalised(gauss[[row(1, 1), row(1, -1), row(1, 0)]])
    y = normalised(np.cross([0.0, 0.0, 1.0], pole))
    return np.stack([np.cross(y, pole), y, pole])


@functools.lru_cache(maxsize=64)
def _field_coefficients(year: float) -> np.ndarray:
    """Bx, By, Bz as sums of outer harmonics: the gradient of a term of degree n is three terms of degree n + 1."""
    gauss, out = _gauss(year), np.zeros((3, (_DEGREE + 2) ** 2))

    def add(axis: int, n: int, m: int, factor: complex) -> None:  # the real part of factor * P_nm exp(i m lon)
        out[axis, row(n, m)] += factor.real
        out[axis, row(n, -m)] -= factor.imag if m else 0.0

    for n in range(1, _DEGREE + 1):
        for m in range(n + 1):
            schmidt = math.sqrt((2 if m else 1) * math.factorial(n - m) / math.factorial(n + m))
            term = schmidt * complex(gauss[row(n, m)], -gauss[row(n, -m)] if m else 0.0)
            add(0, n + 1, m + 1, term / (2 if m else 1))
            add(1, n + 1, m + 1, -1j * term / (2 if m else 1))
            add(2, n + 1, m, (n - m + 1) * term)
            if m:
                add(0, n + 1, m - 1, -(n - m + 2) * (n - m + 1) * term / 2)
                add(1, n + 1, m - 1, -1j * (n - m + 2) * (n - m + 1) * term / 2)
    return out


def main_field(position: np.ndarray, year: float) -> np.ndarray:
    """Field (nT, Earth-fixed) at positions in km."""
    flat = position.reshape(-1, 3)
    basis, ratio = harmonics(normalised(flat), _DEGREE + 1), EARTH_RADIUS / length(flat)
    for n in range(_DEGREE + 2):
        basis[n * n : (n + 1) ** 2] *= ratio ** (n + 1)
    return np.einsum("ak,kn->na", _field_coefficients(year), basis).reshape(position.shape)
