"""Spherical harmonics as polynomials in x, y and z, which are regular at the poles and need no trigonometry."""

import functools
import math

import numpy as np


def row(degree: int, order: int) -> int:
    """Where `harmonics` keeps a term. A negative order means the sine term."""
    return degree * (degree + 1) + order


@functools.cache
def _polynomials(degree: int) -> np.ndarray:
    """The m-th derivative of each Legendre polynomial, on (term, power of z)."""
    out = np.zeros(((degree + 1) ** 2, degree + 1))
    for n in range(degree + 1):
        powers = np.polynomial.legendre.leg2poly(np.eye(n + 1)[n])
        for m in range(n + 1):
            out[[row(n, -m), row(n, m)], : n + 1 - m] = [powers[k] * math.perm(k, m) for k in range(m, n + 1)]
    return out


def harmonics(unit: np.ndarray, degree: int) -> np.ndarray:
    """Unnormalised P_nm(z) cos(m lon) and P_nm(z) sin(m lon), without the sign (-1)^m, for unit vectors (n, 3)."""
    x, y, z = np.ascontiguousarray(unit.T)
    powers = np.ones((degree + 1, x.size))
    around = np.ones((2 * degree + 1, x.size))  # for orders from -degree: the parts of (x + i y) ** m
    cosine, sine = np.ones_like(x), np.zeros_like(x)
    for m in range(1, degree + 1):
        powers[m] = powers[m - 1] * z
        cosine, sine = x * cosine - y * sine, x * sine + y * cosine
        around[degree + m], around[degree - m] = cosine, sine
    out = _polynomials(degree) @ powers
    for n in range(1, degree + 1):
        out[row(n, -n) : row(n, n) + 1] *= around[degree - n : degree + n + 1]
    return out
