"""A simulated ionosphere, built differently from the inversions' model so that it is a fair test of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xiono._core.errors import XionoError, check_number
from xiono.geometry._field_models import dipole_axes
from xiono.geometry._frames import EARTH_RADIUS, LocalMap, length, unit_vector
from xiono.geometry._times import TimeLike, as_time, decimal_year, seconds

REFERENCE_ALTITUDE = 462.0  # km
_PLASMASPHERE_HEIGHT = 2500  # km over which its density falls by e
_EDDY_SIZES = (15.0, 1000.0)  # km: the shortest and the longest wavelength of the turbulence
_EDDY_COUNT = 48
_SPECTRAL_INDEX = 5 / 3  # along a track, the turbulence's power falls as the wavenumber to this power


@dataclass(frozen=True)
class Patch:
    """An ellipse of denser or thinner plasma in a simulated :class:`Ionosphere`.

    Parameters
    ----------
    x, y
        The ellipse's centre, in km east and north of the scene's centre.
    factor
        How many times higher the density is inside. It must be at least 1 if any of the last three parameters is given.
    half_length, half_width
        Half the lengths of the long and the short axis, in km.
    angle
        The direction of the long axis, in degrees anticlockwise from east.
    edge
        The rough distance over which the density falls off at the rim, in km.
    scale_height, peak_altitude
        With either of these, in km, the patch's excess plasma forms a Chapman layer of its own, and `factor` holds at
        462 km only.
    growth
        The rate of growth in 1/s, which is negative for decay. The excess is multiplied by 1 + tanh(growth t), where t
        counts from the scene's time.
    """

    x: float = 0.0
    y: float = 0.0
    factor: float = 2.5
    half_length: float = 250.0
    half_width: float = 180.0
    angle: float = 0.0
    edge: float = 80.0
    scale_height: float | None = None
    peak_altitude: float | None = None
    growth: float = 0.0

    def __post_init__(self) -> None:
        if self.scale_height is not None:
            check_number("scale_height", self.scale_height, 20, 2000, "km")
        if self.peak_altitude is not None:
            check_number("peak_altitude", self.peak_altitude, 100, 1000, "km")
        check_number("growth", self.growth, -1, 1, "per second")
        if self.factor < 1 and (self._has_own_layer or self.growth):
            raise XionoError(
                f"factor={self.factor!r} is a depletion, whose density could turn negative with a scale_height, "
                "peak_altitude or growth of its own. Leave those out, or give a factor of at least 1."
            )

    @property
    def _has_own_layer(self) -> bool:
        return self.scale_height is not None or self.peak_altitude is not None

    def gain(self, x: np.ndarray, y: np.ndarray, elapsed: np.ndarray | float = 0.0) -> np.ndarray:
        """Give the factor by which the patch multiplies the density at places on the scene's map.

        Parameters
        ----------
        x, y
            The places, in km east and north of the scene's centre.
        elapsed
            The seconds since the scene's time, which matter only if the patch has a ``growth``.

        Returns
        -------
        numpy.ndarray
            The factor at each place. It tends to 1 far from the patch.
        """
        cos, sin = np.cos(np.radians(self.angle)), np.sin(np.radians(self.angle))
        along = cos * (x - self.x) + sin * (y - self.y)
        across = cos * (y - self.y) - sin * (x - self.x)
        outside = (np.sqrt((along / self.half_length) ** 2 + (across / self.half_width) ** 2) - 1) * self.half_width
        excess = (self.factor - 1) * (1 + np.tanh(self.growth * elapsed))
        return 1 + excess * (1 - np.tanh(2 * outside / self.edge)) / 2


@dataclass(frozen=True)
class Ionosphere:
    """A Chapman layer and a plasmasphere, with patches and waves that follow dipole field lines and drift.

    Parameters
    ----------
    lat, lon, time
        The centre of the scene, and the time at which the patches are where they say.
    background
        The density without patches or waves, in m-3 at 462 km.
    scale_height
        The height, in km, over which the density falls by a factor of e, well above the peak.
    peak_altitude
        The altitude of the layer's peak, in km. It may lie above the receivers.
    height_variation
        The share by which the scale height varies from place to place.
    plasmasphere
        The plasmasphere's content above 462 km, in TECU.
    patches
        Regions of higher or lower density.
    roughness
        Standard deviation of ln density from random waves, 150 to 3000 km long.
    drift
        The pattern's velocity, in m/s to the east and north.
    rotation
        The rate at which the pattern turns about the centre, in rad/s.
    seed
        The seed of the random waves.
    turbulence
        Standard deviation of ln density from waves 15 to 1000 km long, whose power falls as wavenumber ** (-5/3).
    shear
        m/s to the east and north that are added to the drift on the left of a line, and taken from it on the right.
        The line runs along this vector through the centre, and moves with the drift. With no drift the flow reverses.
    shear_width
        The shear's width in km: the added flow goes as tanh(distance from the line / `shear_width`).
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
    turbulence: float = 0.0
    shear: tuple[float, float] = (0.0, 0.0)
    shear_width: float = 60.0

    def __post_init__(self) -> None:
        check_number("turbulence", self.turbulence, 0, 2)
        check_number("shear_width", self.shear_width, 1, 5000, "km")
        if np.shape(self.shear) != (2,):
            raise XionoError(f"shear={self.shear!r} is not a vector. Give m/s to the east and north, as in (900, 0).")
        for speed in self.shear:
            check_number("shear", speed, -1e4, 1e4, "m/s")

    def density(self, position: np.ndarray, time: np.ndarray | np.datetime64) -> np.ndarray:
        """Give the true electron density at any places and times.

        Parameters
        ----------
        position
            Earth-fixed positions in km, with x, y and z on the last axis.
        time
            Times as datetime64, which broadcast with the positions.

        Returns
        -------
        numpy.ndarray
            The density in m-3 at each position.
        """
        elapsed = seconds(time, as_time(self.time))
        x, y = self._pattern_coordinates(position, elapsed)
        altitude = length(position) - EARTH_RADIUS
        stretch = np.exp(self.height_variation * waves(x, y, self.seed + 1, 1000.0, 5))
        pattern = np.exp(self.roughness * waves(x, y, self.seed, 150.0, 24))
        if self.turbulence:
            pattern = pattern * np.exp(self.turbulence * eddies(x, y, self.seed + 2))
        for patch in self.patches:
            if not patch._has_own_layer:
                pattern = pattern * patch.gain(x, y, elapsed)
        density = self.background * pattern * chapman(altitude, self.peak_altitude, self.scale_height * stretch)
        for patch in self.patches:
            if patch._has_own_layer:
                excess = pattern * (patch.gain(x, y, elapsed) - 1)
                peak = patch.peak_altitude or self.peak_altitude
                height = patch.scale_height or self.scale_height
                density = density + self.background * excess * chapman(altitude, peak, height * stretch)
                pattern = pattern + excess
        return density + plasmasphere_density(altitude, self.plasmasphere)

    @cached_property
    def _map(self) -> LocalMap:
        return LocalMap.centred(
            unit_vector(self.lat, self.lon), np.array([0.0, 0, 1]), EARTH_RADIUS + REFERENCE_ALTITUDE
        )

    def _pattern_coordinates(self, position: np.ndarray, elapsed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Slide along the dipole line, then undo the flow."""
        axes = dipole_axes(decimal_year(as_time(self.time)))
        x, y = self._map.project(foot_of(position, axes, axes[2] @ self._map.axes[2]))
        x, y = x - self.drift[0] * elapsed / 1e3, y - self.drift[1] * elapsed / 1e3
        if any(self.shear):
            east, north = self.shear
            to_the_left = (east * y - north * x) / np.hypot(east, north)
            share = np.tanh(to_the_left / self.shear_width)
            x, y = x - share * east * elapsed / 1e3, y - share * north * elapsed / 1e3
        cos, sin = np.cos(self.rotation * elapsed), np.sin(self.rotation * elapsed)
        return cos * x + sin * y, cos * y - sin * x


def foot_of(position: np.ndarray, axes: np.ndarray, hemisphere: float) -> np.ndarray:
    """The direction in which a dipole line, on which r / cos^2(latitude) is constant, meets the reference altitude."""
    radius = length(position)
    foot = position @ axes.T * (np.sqrt((EARTH_RADIUS + REFERENCE_ALTITUDE) / radius) / radius)[..., None]
    sin_latitude = np.sqrt(np.maximum(1 - foot[..., 0] ** 2 - foot[..., 1] ** 2, 0))
    foot[..., 2] = np.copysign(sin_latitude, hemisphere)
    return foot @ axes


def plasmasphere_density(altitude: np.ndarray, content: float) -> np.ndarray:
    """m-3, for `content` TECU above the reference altitude."""
    base = content * 1e13 / _PLASMASPHERE_HEIGHT  # a TECU is 1e13 m-3 km
    return base * np.exp((REFERENCE_ALTITUDE - altitude) / _PLASMASPHERE_HEIGHT)


def chapman(altitude: np.ndarray, peak_altitude: np.ndarray | float, scale_height: np.ndarray) -> np.ndarray:
    """A Chapman layer that is 1 at the reference altitude, and far above its peak falls by e in `scale_height`."""
    width = scale_height / 2
    here = (altitude - peak_altitude) / width
    reference = (REFERENCE_ALTITUDE - peak_altitude) / width
    return np.exp((reference - here + np.exp(-reference) - np.exp(-np.maximum(here, -10))) / 2)


def waves(x: np.ndarray, y: np.ndarray, seed: int, shortest: float, count: int, origin: float = 0.0) -> np.ndarray:
    """Gentle structure with unit variance."""
    wavelength = np.geomspace(shortest, 3000.0, count)
    return _plane_waves(x, y, seed, wavelength, np.minimum(wavelength, 1000.0), origin)


def eddies(x: np.ndarray, y: np.ndarray, seed: int, origin: float = 0.0) -> np.ndarray:
    """Power-law turbulence with unit variance. Each wave stands for a band as wide as its own wavenumber."""
    wavelength = np.geomspace(*_EDDY_SIZES, _EDDY_COUNT)
    return _plane_waves(x, y, seed, wavelength, wavelength ** ((_SPECTRAL_INDEX - 1) / 2), origin)


def _plane_waves(
    x: np.ndarray, y: np.ndarray, seed: int, wavelength: np.ndarray, amplitude: np.ndarray, origin: float
) -> np.ndarray:
    """A sum of waves in random directions, scaled to unit variance. `x` counts from `origin`, which may be far off."""
    amplitude = amplitude * np.sqrt(2 / np.sum(amplitude**2))
    direction, phase = np.random.default_rng(seed).uniform(0, 2 * np.pi, (2, wavelength.size))
    wavenumber = 2 * np.pi / wavelength
    east, north = wavenumber * np.cos(direction), wavenumber * np.sin(direction)
    terms = np.column_stack([amplitude, east, north, (phase + east * origin) % (2 * np.pi)]).astype("f4")
    x, y = x.astype("f4"), y.astype("f4")
    return sum((a * np.cos(kx * x + ky * y + p) for a, kx, ky, p in terms), np.zeros_like(x)).astype(float)
