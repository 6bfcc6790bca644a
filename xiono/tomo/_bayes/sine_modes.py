"""A random field on a plane as a sum of sine modes (Solin and Särkkä 2020), with a Matérn spectrum."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xiono.geometry._frames import dot

_BLOCK = 1024  # points summed at once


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
    def _places(self) -> np.ndarray:
        """On (x mode, y mode): each mode's place among those kept, or one past the last."""
        out = np.full([k.size for k in self._axes], self.size)
        out.flat[self._kept] = np.arange(self.size)
        return out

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
    def outline(self) -> tuple[float, float, float, float]:
        return self.x0, self.y0, self.width, self.height

    @property
    def size(self) -> int:
        return self._kept.size

    def depth(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """km from the box's edge, negative outside."""
        return np.minimum.reduce([x - self.x0, self.x0 + self.width - x, y - self.y0, self.y0 + self.height - y])


def _fade(wavenumber: np.ndarray, middle: float) -> np.ndarray:
    return np.sin(np.pi / 2 * np.clip((wavenumber / middle - 0.7) / 0.5, 0, 1)) ** 2


class _Sines:
    """sin(k x) along one side of a box, at points shaped (sample, point), and zero outside the box.

    A sample that averages along a stretch of track, with a standard deviation of `blur` km, sees short waves damped.
    Single precision makes the sines several times faster, and is ample.
    """

    def __init__(self, x: np.ndarray, inside: np.ndarray, k: np.ndarray, blur: np.ndarray | None) -> None:
        self._k = k.astype("f4")
        self._phase = np.where(inside, x, 0).astype("f4")[..., None] * self._k
        self._damping = None if blur is None else np.sinc(np.sqrt(3) / np.pi * np.outer(blur, k)).astype("f4")[:, None]
        self.values = np.sin(self._phase)
        if self._damping is not None:
            self.values *= self._damping

    @cached_property
    def slopes(self) -> np.ndarray:
        out = np.cos(self._phase)
        out *= self._k if self._damping is None else self._k * self._damping
        return out


class Waves:
    """A box's modes at points shaped (sample, point). Each is a sine of x times a sine of y."""

    def __init__(self, modes: Modes, along_x: _Sines, along_y: _Sines) -> None:
        self.modes, self.sines = modes, (along_x, along_y)
        self._shape = tuple(k.size for k in modes._axes)
        self._sin_x, self._sin_y = (each.values[..., :size] for each, size in zip(self.sines, self._shape, strict=True))

    def _slopes(self) -> list[np.ndarray]:
        return [each.slopes[..., :size] for each, size in zip(self.sines, self._shape, strict=True)]

    def table(self, amplitudes: np.ndarray) -> np.ndarray:
        """Amplitudes on (x mode, y mode). Each sample may have its own, on a leading axis."""
        padded = np.concatenate([amplitudes, np.zeros((*amplitudes.shape[:-1], 1))], axis=-1, dtype="f4")
        return padded.take(self.modes._places, axis=-1)

    def field(self, table: np.ndarray) -> np.ndarray:
        return dot(_times(self._sin_x, table), self._sin_y)

    def gradient(self, table: np.ndarray) -> np.ndarray:
        slope_x, slope_y = self._slopes()
        return np.stack([dot(_times(slope_x, table), self._sin_y), dot(_times(self._sin_x, table), slope_y)])

    def integrals(self, weights: np.ndarray) -> np.ndarray:
        """The weighted sum of each mode over each sample's points, on (sample, mode)."""
        weighted = (self._sin_x * weights[..., None]).transpose(0, 2, 1)
        products = weighted @ self._sin_y if weights.shape[1] > 1 else weighted * self._sin_y
        return products.reshape(len(weights), -1).take(self.modes._kept, axis=1)

    def totals(self, weights: np.ndarray) -> np.ndarray:
        """The sum of each mode over all points, for each of several sets of `weights`, on (set, mode)."""
        return self._totals(self._sin_x, weights, self._sin_y)

    def gradient_totals(self, weights: np.ndarray) -> np.ndarray:
        """The same for the modes' gradients, with `weights` on (set, axis, sample, point)."""
        slope_x, slope_y = self._slopes()
        return self._totals(slope_x, weights[:, 0], self._sin_y) + self._totals(self._sin_x, weights[:, 1], slope_y)

    def _totals(self, along_x: np.ndarray, weights: np.ndarray, along_y: np.ndarray) -> np.ndarray:
        """Points are taken a block at a time, with the long axis last, which keeps the work in the processor's cache."""
        along_x, along_y = (each.reshape(-1, each.shape[-1]) for each in (along_x, along_y))
        weights = weights.reshape(len(weights), -1)
        used = np.flatnonzero(weights.any(axis=1))
        sums = np.zeros((used.size * along_x.shape[1], along_y.shape[1]), "f4")
        for start in range(0, len(along_x), _BLOCK):
            block = slice(start, start + _BLOCK)
            weighted = weights[used, None, block] * np.ascontiguousarray(along_x[block].T)
            sums += weighted.reshape(len(sums), weighted.shape[-1]) @ along_y[block]
        out = np.zeros((len(weights), self.modes.size), "f4")
        out[used] = sums.reshape(used.size, self.modes._places.size).take(self.modes._kept, axis=1)
        return out


def _times(sines: np.ndarray, table: np.ndarray) -> np.ndarray:
    """sines @ table. With one table for all samples, one large product is faster than many small ones."""
    if table.ndim > 2:
        return sines @ table
    return (sines.reshape(-1, len(table)) @ table).reshape(*sines.shape[:-1], table.shape[1])


def waves_of(boxes: Sequence[Modes], x: np.ndarray, y: np.ndarray, blur: np.ndarray | None = None) -> list[Waves]:
    """Each box's modes at the points. A box with the outline of an earlier, finer one shares its sines."""
    out: list[Waves] = []
    blur_x, blur_y = (None, None) if blur is None else blur
    for box in boxes:
        finer = next((w for w in out if w.modes.outline == box.outline and w.modes.high >= box.high), None)
        if finer is None:
            inside, (kx, ky) = box.depth(x, y) > 0, box._axes
            out.append(Waves(box, _Sines(x - box.x0, inside, kx, blur_x), _Sines(y - box.y0, inside, ky, blur_y)))
        else:
            out.append(Waves(box, *finer.sines))
    return out


def matern(wavenumber: np.ndarray, length: float, smoothness: float) -> np.ndarray:
    """Spectral density in the plane of a field with unit variance."""
    return 2 * np.pi * length**2 * (1 + (wavenumber * length) ** 2 / (2 * smoothness)) ** -(smoothness + 1)


def matern_tail(wavenumber: float, length: float, smoothness: float) -> float:
    """The share of that field's variance above a wavenumber."""
    return float((1 + (wavenumber * length) ** 2 / (2 * smoothness)) ** -smoothness)
