"""A simulated ionosphere, built differently from the inversions' model so that it is a fair test of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xiono.geometry._frames import EARTH_RADIUS, LocalMap, length, unit_vector
from xiono.geometry._igrf import dipole_axes
from xiono.geometry._times import TimeLike, as_time, decimal_year, seconds

REFERENCE_ALTITUDE = 462.0  # km


@dataclass(frozen=True)
class Patch:
    """An ellipse, `x` km east and `y` km north of the scene's centre, in which the density is `factor` times higher.

    `half_length` and `half_width` are km, the long axis lies `angle` degrees anticlockwise from east, and the density
    falls off over about `edge` km.
    """

    x: float = 0.0
    y: float = 0.0
    factor: float = 2.5
    half_length: float = 250.0
    half_width: float = 180.0
    angle: float = 0.0
    edge: float = 80.0

    def gain(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The factor at map coordinates (km)."""
        cos, sin = np.cos(np.radians(self.angle)), np.sin(np.radians(self.angle))
        along, across = cos * (x - self.x) + sin * (y - self.y), cos * (y - self.y) - sin * (x - self.x)
        outside = (np.sqrt((along / self.half_length) ** 2 + (across / self.half_width) ** 2) - 1) * self.half_width
        return 1 + (self.factor - 1) * (1 - np.tanh(2 * outside / self.edge)) / 2


@dataclass(frozen=True)
class Ionosphere:
    """A Chapman layer and a plasmasphere, with patches and waves that follow dipole field lines and drift.

    Parameters
    ----------
    lat, lon, time
        The centre of the scene, and the time at which the patches are where they say.
    background
        m-3 at 462 km.
    scale_height
        km over which the density falls by e, well above the peak.
    peak_altitude
        km.
    height_variation
        The share by which the scale height varies from place to place.
    plasmasphere
        TECU above 462 km.
    patches
        Regions of higher or lower density.
    roughness
        Standard deviation of ln density from random waves, 150 to 3000 km long.
    drift
        m/s to the east and north.
    rotation
        rad/s at which the pattern turns about the centre.
    seed
        Of the waves.
    """

    lat: float
    lon: float
    time: TimeLike
    background: float = 1.2e11
    scale_height: float = 170.0
    peak_altitude: float = 300.0
    height_variation: float = 0.05
    plasmasphere: float = 0.6
    patches: Sequence[Patch] = ()
    roughness: float = 0.12
    drift: tuple[float, float] = (0.0, 0.0)
    rotation: float = 0.0
    seed: int = 0

    def density(self, position: np.ndarray, time: np.ndarray | np.datetime64) -> np.ndarray:
        """m-3 at Earth-fixed positions (km, on the last axis) and times that broadcast with them."""
        x, y = self._pattern_coordinates(position, seconds(time, as_time(self.time)))
        pattern = np.exp(self.roughness * _waves(x, y, self.seed, 150.0, 24))
        for patch in self.patches:
            pattern = pattern * patch.gain(x, y)
        width = self.scale_height / 2 * np.exp(self.height_variation * _waves(x, y, self.seed + 1, 1000.0, 5))
        altitude = length(position) - EARTH_RADIUS
        here, reference = ((h - self.peak_altitude) / width for h in (altitude, REFERENCE_ALTITUDE))
        layer = np.exp((reference - here + np.exp(-reference) - np.exp(-np.maximum(here, -10))) / 2)
        above = self.plasmasphere * 1e13 / 2500 * np.exp((REFERENCE_ALTITUDE - altitude) / 2500)
        return self.background * pattern * layer + above

    @cached_property
    def _map(self) -> LocalMap:
        return LocalMap.centred(
            unit_vector(self.lat, self.lon), np.array([0.0, 0, 1]), EARTH_RADIUS + REFERENCE_ALTITUDE
        )

    def _pattern_coordinates(self, position: np.ndarray, elapsed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Slide along the dipole line, on which r / cos^2(latitude) is constant, then undo the drift."""
        axes, radius = dipole_axes(decimal_year(as_time(self.time))), length(position)
        foot = position @ axes.T * (np.sqrt(self._map.radius / radius) / radius)[..., None]
        foot[..., 2] = np.copysign(
            np.sqrt(np.maximum(1 - foot[..., 0] ** 2 - foot[..., 1] ** 2, 0)), axes[2] @ self._map.axes[2]
        )
        x, y = self._map.project(foot @ axes)
        x, y = x - self.drift[0] * elapsed / 1e3, y - self.drift[1] * elapsed / 1e3
        cos, sin = np.cos(self.rotation * elapsed), np.sin(self.rotation * elapsed)
        return cos * x + sin * y, cos * y - sin * x


def _waves(x: np.ndarray, y: np.ndarray, seed: int, shortest: float, count: int) -> np.ndarray:
    """A sum of plane waves with unit variance."""
    random = np.random.default_rng(seed)
    wavelength = np.geomspace(shortest, 3000.0, count)
    amplitude = np.minimum(wavelength, 1000.0)
    amplitude *= np.sqrt(2 / np.sum(amplitude**2))
    direction, phase = random.uniform(0, 2 * np.pi, (2, count))
    terms = np.column_stack(
        [amplitude, *(2 * np.pi / wavelength * f(direction) for f in (np.cos, np.sin)), phase]
    ).astype("f4")
    x, y = x.astype("f4"), y.astype("f4")
    return sum((a * np.cos(kx * x + ky * y + p) for a, kx, ky, p in terms), np.zeros_like(x)).astype(float)
