"""The expanding/contracting polar cap (Freeman 2003, Milan 2013), as functions of a complex variable.

The potential is the imaginary part of an analytic function of the place w in the plane.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xiono.ecpc._convection._flow import Setting
from xiono.ecpc._convection._plane import (
    as_drift,
    cap_radius,
    centred,
    centring_slope,
    motion_per_slope,
    size_in_plane,
)

_FARTHEST = 1.08  # times the boundary's |w|, up to which a series is continued


@dataclass(frozen=True)
class Pattern:
    """The convection of several cases at once. Each field has one value a case."""

    dayside: np.ndarray  # kV through the gap
    nightside: np.ndarray
    flux: np.ndarray  # GWb
    gaps: np.ndarray  # h, on (row, case): the middles of the dayside and the nightside gap, and their whole widths
    setting: Setting
    terms: int

    @cached_property
    def inner(self) -> np.ndarray:
        """|w| of the polar cap's boundary."""
        return size_in_plane(cap_radius(self.flux))

    @cached_property
    def outer(self) -> np.ndarray:
        return size_in_plane(cap_radius(self.flux) + self.setting.return_width)

    @cached_property
    def _coefficients(self) -> tuple[np.ndarray, np.ndarray]:
        """Of the cap's series (eq. 11 in closed form) and of the return flow's, in kV on (term, case)."""
        m = np.arange(1, self.terms + 1)[:, None]

        def gap(rate: np.ndarray, mlt: np.ndarray, width: np.ndarray) -> np.ndarray:
            return rate * np.sinc(m * width / 24) * np.exp(-2j * np.pi * m * mlt / 24)

        night = gap(self.nightside, *self.gaps[1::2])
        day = gap(self.dayside, *self.gaps[::2])
        cap = (night - day) / (np.pi * m)
        return cap, cap / (1 - (self.inner / self.outer) ** (2 * m))

    @cached_property
    def _slopes(self) -> list[np.ndarray]:
        return [np.arange(1, self.terms + 1)[:, None] * series for series in self._coefficients]

    def turnover(self) -> np.ndarray:
        """Seconds in which the flow through the faster gap would cover the cap's radius."""
        rate = np.max([self.dayside, self.nightside] / self.gaps[2:], axis=0)
        return 2e6 * self.flux / np.maximum(24 * rate, 1e-9)

    def beyond(self, w: np.ndarray, case: np.ndarray) -> np.ndarray:
        return np.abs(centred(w, self.setting.offset)) - self.inner[case]

    def _analytic(self, w: np.ndarray, case: np.ndarray, cap: np.ndarray, *, slope: bool) -> np.ndarray:
        """Eq. 10's function, or its derivative, by the cap's series where `cap` and else by the return flow's."""
        out = np.zeros_like(w)
        inside, outside = self._slopes if slope else self._coefficients
        real = w.real.dtype
        if cap.any():
            part = slice(None) if cap.all() else np.flatnonzero(cap)
            scale = (1 / self.inner).astype(real)[case[part] if self.inner.size > 1 else 0]
            z = _bounded(w[part] * scale)
            out[part] = _horner(inside, case[part], z) * (scale if slope else z)
            if isinstance(part, slice):
                return out
        rows = np.flatnonzero(~cap & (np.abs(w) <= self.outer[case]))
        if rows.size:
            own, here = case[rows], w[rows]
            falling = _bounded(self.inner.astype(real)[own] / here)
            rising = here * (self.inner / self.outer**2).astype(real)[own]
            first = _horner(outside.conj(), own, falling) * falling
            second = _horner(outside, own, rising) * rising
            out[rows] = (first - second) / here if slope else -first - second
        return out

    def potential(self, w: np.ndarray, case: np.ndarray) -> np.ndarray:
        """kV."""
        return self._analytic(centred(w, self.setting.offset), case, self.beyond(w, case) <= 0, slope=False).imag

    def motion(self, w: np.ndarray, case: np.ndarray, cap: np.ndarray) -> np.ndarray:
        """dw/dt."""
        slope = self._analytic(centred(w, self.setting.offset), case, cap, slope=True)
        if self.setting.offset:
            slope *= centring_slope(w, self.setting.offset)
        return slope.conj() * motion_per_slope(w)

    def drift(self, w: np.ndarray, case: np.ndarray) -> np.ndarray:
        """m/s along the plane's axes (eq. 12)."""
        return as_drift(self.motion(w, case, self.beyond(w, case) <= 0), w)


def _bounded(z: np.ndarray) -> np.ndarray:
    """A series is continued a little past the boundary for the sake of integration. Farther out it would explode."""
    size = np.abs(z)
    return z if size.max() <= _FARTHEST else z / np.maximum(size / _FARTHEST, 1)


def _horner(coefficients: np.ndarray, case: np.ndarray, z: np.ndarray) -> np.ndarray:
    coefficients = coefficients.astype(z.dtype)
    if coefficients.shape[1] == 1 and z.size < 200:  # fewer calls into numpy
        return np.vander(z, len(coefficients), increasing=True) @ coefficients[:, 0]
    total = np.zeros_like(z)
    for term in coefficients[::-1]:
        total *= z
        total += term[0] if term.size == 1 else term[case]
    return total
