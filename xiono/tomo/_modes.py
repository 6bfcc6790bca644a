"""A random field on a plane as a sum of sine modes (Solin and Särkkä 2020), with a Matérn spectrum."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xiono.geometry._frames import dot


@dataclass(frozen=True)
class Modes:
    """The standing waves of a box with wavenumbers (rad/km) up to `high`. They vanish outside it.

    Two boxes share a spectrum: a wide one takes the long waves and a tight one the short. `low` and `handover` are the
    wavenumbers about which this box's share fades in and out; zero means that it does not.
    """

    x0: float
    y0: float
    width: float
    height: float
    high: float
    low: float = 0.0
    handover: float = 0.0

    @cached_property
    def _axes(self) -> tuple[np.ndarray, np.ndarray]:
        kx, ky = (np.pi / side * np.arange(1, int(self.high * side / np.pi) + 1) for side in (self.width, self.height))
        return kx, ky

    @cached_property
    def _kept(self) -> np.ndarray:
        k = np.hypot(*np.meshgrid(*self._axes, indexing="ij")).ravel()
        return np.flatnonzero((k <= self.high) & (k > 0.7 * self.low))

    @cached_property
    def wavenumber(self) -> np.ndarray:
        return np.hypot(*np.meshgrid(*self._axes, indexing="ij")).ravel()[self._kept]

    @cached_property
    def share(self) -> np.ndarray:
        """What turns a spectral density into each mode's prior variance."""
        rising = _fade(self.wavenumber, self.low) if self.low else 1.0
        falling = 1 - _fade(self.wavenumber, self.handover) if self.handover else 1.0
        return np.maximum(rising * falling * np.ones(self.size), 1e-3) * 4 / (self.width * self.height)

    @property
    def size(self) -> int:
        return self._kept.size

    def waves(self, x: np.ndarray, y: np.ndarray) -> "Waves":
        """Every mode at the points. Single precision makes the sines several times faster, and is ample."""
        kx, ky = (k.astype("f4") for k in self._axes)
        inside = (x > self.x0) & (x < self.x0 + self.width) & (y > self.y0) & (y < self.y0 + self.height)
        phase_x, phase_y = (
            np.where(inside, v, 0).astype("f4")[..., None] * k for v, k in ((x - self.x0, kx), (y - self.y0, ky))
        )
        return Waves(self, phase_x, phase_y, np.sin(phase_x), np.sin(phase_y))

    def depth(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """km from the box's edge, negative outside."""
        return np.minimum.reduce([x - self.x0, self.x0 + self.width - x, y - self.y0, self.y0 + self.height - y])


def _fade(wavenumber: np.ndarray, middle: float) -> np.ndarray:
    return np.sin(np.pi / 2 * np.clip((wavenumber / middle - 0.7) / 0.5, 0, 1)) ** 2


@dataclass(frozen=True)
class Waves:
    """The x and y factors of a box's modes at points shaped (sample, point)."""

    modes: Modes
    phase_x: np.ndarray
    phase_y: np.ndarray
    sin_x: np.ndarray
    sin_y: np.ndarray

    def table(self, amplitudes: np.ndarray) -> np.ndarray:
        """Amplitudes on (x mode, y mode). Each sample may have its own, on a leading axis."""
        shape = (self.sin_x.shape[-1], self.sin_y.shape[-1])
        table = np.zeros((*amplitudes.shape[:-1], shape[0] * shape[1]), "f4")
        table[..., self.modes._kept] = amplitudes
        return table.reshape(*amplitudes.shape[:-1], *shape)

    def field(self, table: np.ndarray) -> np.ndarray:
        return dot(self.sin_x @ table, self.sin_y)

    @cached_property
    def _slopes(self) -> list[np.ndarray]:
        phases = (self.phase_x, self.phase_y)
        return [np.cos(phase) * k.astype("f4") for phase, k in zip(phases, self.modes._axes, strict=True)]

    def gradient(self, table: np.ndarray) -> np.ndarray:
        return np.stack([dot(self._slopes[0] @ table, self.sin_y), dot(self.sin_x @ table, self._slopes[1])])

    def integrals(self, weights: np.ndarray) -> np.ndarray:
        """The weighted sum of each mode over each sample's points, on (sample, mode)."""
        weighted = self.sin_x * weights.astype("f4")[..., None]
        products = (
            weighted.transpose(0, 2, 1) @ self.sin_y
            if weights.shape[1] > 1
            else weighted.transpose(0, 2, 1) * self.sin_y
        )
        return products.reshape(len(weights), weighted.shape[-1] * self.sin_y.shape[-1]).take(self.modes._kept, axis=1)


def matern(wavenumber: np.ndarray, length: float, smoothness: float) -> np.ndarray:
    """Spectral density in the plane of a field with unit variance."""
    return 2 * np.pi * length**2 * (1 + (wavenumber * length) ** 2 / (2 * smoothness)) ** -(smoothness + 1)


def matern_tail(wavenumber: float, length: float, smoothness: float) -> float:
    """The share of that field's variance above a wavenumber."""
    return float((1 + (wavenumber * length) ** 2 / (2 * smoothness)) ** -smoothness)
