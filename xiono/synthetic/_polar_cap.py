"""Days or months of simulated polar passes, under an endless stream of patches.

Patches lie at random on a belt that moves away from the Sun. Each has a random rank, and exists only while it is at a place
whose wanted occurrence is above that rank. So the occurrence is known, and the density is continuous in time.
Places are complex km from the magnetic pole, with the Sun along the real axis.
"""

import functools
from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy
import xarray as xr

from xiono._core.errors import XionoError, check_choice, check_count, check_number
from xiono._core.metadata import common
from xiono.geometry._field_models import dipole_axes
from xiono.geometry._frames import (
    EARTH_RADIUS,
    LocalMap,
    dot,
    lat_lon,
    length,
    marked_as_ground,
    site_of,
    subsolar_point,
    unit_vector,
)
from xiono.geometry._magnetic import from_magnetic, to_magnetic
from xiono.geometry._times import Duration, TimeLike, after, as_seconds, as_span, as_time, decimal_year, seconds
from xiono.synthetic._circular_orbits import Orbit, gps_constellation
from xiono.synthetic._instruments import as_relative, observe_langmuir, observe_tec
from xiono.synthetic._ionosphere import REFERENCE_ALTITUDE, Patch, chapman, eddies, foot_of, plasmasphere_density, waves

_ORBITS = {  # altitude (km), and in degrees the inclination, the node and the phase
    "A": (462.0, 87.35, 0.0, 0.0),
    "B": (511.0, 87.75, 25.0, 100.0),
    "C": (462.0, 87.35, 1.4, -0.45),
}
_POINTS, _TURBULENT_POINTS = 101, 401  # along each ray
_MOST_EPOCHS = 300_000
_DUSK, _TWILIGHT = -0.05, 0.08  # cosines of the Sun's zenith angle: the middle of the rise to day, and its scale
_PLASMASPHERE = 0.8  # TECU
_HEIGHT_VARIATION = 0.08
_DAY = 86400.0  # s
_PLACE = ("lat", "lon", "altitude", "time")

_Pattern: TypeAlias = Callable[[np.ndarray, np.ndarray], np.ndarray]
_STEP = 300.0  # s in which a patch appears or fades
_MOST = 0.5  # the highest occurrence
_REACH = 4000.0  # km from the pole within which patches exist, and the length of a piece of the belt
_HALF_WIDTHS = (50.0, 250.0)  # km, evenly in the logarithm
_ELONGATIONS = (1.0, 2.0)
_FACTORS = (1.5, 4.0)
_EDGES = (50.0, 160.0)  # km
_COUNTED = 2.0  # the factor from which a patch counts towards the occurrence
_TAIL = 2.0  # edges outside a patch from which it adds under a thousandth of its excess


class _Station(NamedTuple):
    """An orbit that stands still."""

    lat: float
    lon: float

    def position(self, time: np.ndarray) -> np.ndarray:
        return np.tile(EARTH_RADIUS * unit_vector(self.lat, self.lon), (time.size, 1))


def _evening_peak(mlat: np.ndarray, mlt: np.ndarray) -> np.ndarray:
    """A quarter of the time at 80 degrees and 21 h, falling off as a Gaussian with a sigma of 9 degrees."""
    place = (90 - abs(mlat)) * np.exp(2j * np.pi * (mlt - 21) / 24)
    return 0.25 * np.exp(-(abs(place - 10) ** 2) / (2 * 9**2))


@dataclass(frozen=True)
class Stream:
    """One hemisphere's patches. Times are seconds from `epoch`."""

    sign: int
    epoch: np.datetime64
    speed: float  # km/s
    pattern: _Pattern
    seed: int

    @functools.cached_property
    def _map(self) -> LocalMap:
        pole = unit_vector(*from_magnetic(90.0 * self.sign, 0.0, REFERENCE_ALTITUDE, self.epoch))
        return LocalMap.centred(pole, np.array([0.0, 0, 1]), EARTH_RADIUS + REFERENCE_ALTITUDE)

    def place(self, direction: np.ndarray, sun: np.ndarray) -> np.ndarray:
        x, y = self._map.project(direction)
        return (x + 1j * y) / self._sunward(sun)

    def _sunward(self, sun: np.ndarray) -> np.ndarray:
        turn = sun @ (self._map.axes[0] + 1j * self._map.axes[1])
        return turn / abs(turn)

    def gain(self, on_belt: np.ndarray, step: int, share: np.ndarray) -> np.ndarray:
        """The factor on the density at places on the belt, a `share` of the way through a step of time."""
        before, later = _existing(self, step), _existing(self, step + 1)
        x, y, excess = on_belt.real.copy(), on_belt.imag.copy(), np.zeros(on_belt.size)
        for patch in before | later:
            reach = patch.half_length * (1 + _TAIL * patch.edge / patch.half_width)
            near = np.flatnonzero((abs(x - patch.x) < reach) & (abs(y - patch.y) < reach))
            if near.size:
                strength = (patch in before) * (1 - share[near]) + (patch in later) * share[near]
                excess[near] = np.maximum(excess[near], strength * (patch.gain(x[near], y[near]) - 1))
        return 1 + excess

    def existing(self, step: int) -> frozenset[Patch]:
        moved, time = self.speed * _STEP * step, after(self.epoch, _STEP * step)
        middle = int(moved // _REACH)
        rows = np.concatenate([_piece(self.seed, self.sign, piece) for piece in range(middle - 1, middle + 2)])
        place = rows[:, 1] - moved + 1j * rows[:, 2]
        rows, place = rows[abs(place) < _REACH], place[abs(place) < _REACH]
        on_map = place * self._sunward(unit_vector(*subsolar_point(time)))
        mlat, mlt = to_magnetic(*lat_lon(self._map.direction(on_map.real, on_map.imag)), REFERENCE_ALTITUDE, time)
        exists = rows[:, 0] < _cover(self._wanted(abs(mlat), mlt)) / _cover(_MOST)
        return frozenset(Patch(*row) for row in rows[exists, 1:].tolist())

    def _wanted(self, mlat: np.ndarray, mlt: np.ndarray) -> np.ndarray:
        wanted = np.asarray(self.pattern(mlat, mlt), float)
        if not ((wanted >= 0) & (wanted <= _MOST)).all():
            raise XionoError(
                f"pattern gives an occurrence from {wanted.min():g} to {wanted.max():g}. Keep it from 0 to {_MOST}."
            )
        return wanted


@dataclass(frozen=True)
class PolarCap:
    """Both polar ionospheres over any length of time, with patches that occur as a known pattern says.

    The sunlit side is denser than the dark one, and all structure drifts from noon to midnight. The level, the scale height
    and the peak's altitude swing over a few days. Patches are ellipses 100 to 500 km wide and up to twice as long, at 1.5
    to 4 times the density around them. There is no auroral oval, and latitudes below about 45 degrees are not lifelike.

    Parameters
    ----------
    seed
        Picks the patches, the waves, the orbits and the noise.
    time
        When the orbits and the drift start. Observe within some months of it, since the magnetic pole stays put.
    pattern
        ``pattern(mlat, mlt)``, for positive MLAT in both hemispheres: the share of the time, up to 0.5, for which a place
        is in a patch of factor 2 or more. It holds if it changes little across a patch. By default it peaks at 0.25, at
        80 degrees and 21 h.
    night, day
        The usual density in darkness and in sunlight, in m-3 at 462 km.
    roughness, turbulence
        As in :class:`Ionosphere`.
    drift
        The speed at which all structure moves away from the Sun, in m/s.

    Examples
    --------
    >>> cap = PolarCap()
    >>> dict(cap.tec("2015-11-01T00:15", "2015-11-01T00:30", receivers="AC").lat.sizes)
    {'receiver': 2, 'time': 91}
    """

    seed: int = 0
    _: KW_ONLY
    time: TimeLike = "2015-11-01"
    pattern: _Pattern = _evening_peak
    night: float = 6e10
    day: float = 3e11
    roughness: float = 0.12
    turbulence: float = 0.0
    drift: float = 500.0

    def __post_init__(self) -> None:
        check_count("seed", self.seed, 0)
        as_time(self.time)
        for name in ("night", "day"):
            check_number(name, getattr(self, name), 1e8, 1e13, "m-3")
        for name in ("roughness", "turbulence"):
            check_number(name, getattr(self, name), 0, 2)
        check_number("drift", self.drift, 50, 3000, "m/s")
        if not callable(self.pattern):
            raise XionoError(f"pattern={self.pattern!r} is no function. Give one such as lambda mlat, mlt: 0.1.")

    def tec(
        self,
        start: TimeLike,
        stop: TimeLike | None = None,
        *,
        receivers: Iterable[str] = "AC",
        cadence: Duration = 10,
        relative: bool = False,
    ) -> xr.Dataset:
        """Simulate TEC from satellites like Swarm, of which A and C fly side by side.

        Parameters
        ----------
        start, stop
            The period. A day alone stands for all of it.
        receivers
            Some of "A", "B" and "C".
        cadence
            Seconds, or as in "10s".
        relative
            Give relative TEC only, as GRACE does: each arc starts from zero.

        Returns
        -------
        xarray.Dataset
            In memory, in the model of :func:`xiono.open_tec`.
        """
        time, gps = _times(start, stop, cadence), gps_constellation(self.time, seed=self.seed)
        points = _TURBULENT_POINTS if self.turbulence else _POINTS
        ds = observe_tec(self.density, self._orbits(receivers), gps, time, seed=self._noise(time), points=points)
        return as_relative(ds) if relative else ds

    def ground_tec(
        self,
        start: TimeLike,
        stop: TimeLike | None,
        stations: Mapping[str, tuple[float, float]],
        *,
        cadence: Duration = 60,
    ) -> xr.Dataset:
        """Simulate the uncalibrated TEC that stations on the ground measure towards two constellations like GPS.

        Parameters
        ----------
        start, stop, cadence
            As in :meth:`tec`.
        stations
            Each one's latitude and longitude in degrees, by its name.

        Returns
        -------
        xarray.Dataset
            In memory, in the model of :func:`xiono.open_tec`.
        """
        time, sky = _times(start, stop, cadence), gps_constellation(self.time, seed=self.seed)
        sky |= {f"E{name[1:]}": orbit for name, orbit in gps_constellation(self.time, seed=self.seed + 1).items()}
        places: Any = {name: _Station(*site_of(site)[1:]) for name, site in stations.items()}
        options: dict[str, Any] = {"channels": len(sky), "noise": 0.1, "seed": self._noise(time), "points": _POINTS}
        return marked_as_ground(as_relative(observe_tec(self.density, places, sky, time, **options)).drop_vars("vtec"))

    def langmuir(
        self,
        start: TimeLike,
        stop: TimeLike | None = None,
        *,
        receivers: Iterable[str] = "AC",
        cadence: Duration = 2,
        gain: float = 1.0,
        bend: float = 0.0,
    ) -> xr.Dataset:
        """Simulate the same satellites' probes.

        Parameters
        ----------
        start, stop, receivers, cadence
            As in :meth:`tec`.
        gain, bend
            The probes' calibration, as in :func:`observe_langmuir`.

        Returns
        -------
        xarray.Dataset
            In memory, in the model of :func:`xiono.open_langmuir`.
        """
        time, orbits = _times(start, stop, cadence), self._orbits(receivers)
        return observe_langmuir(self.density, orbits, time, seed=self._noise(time), gain=gain, bend=bend)

    def truth(self, image: xr.Dataset) -> xr.DataArray:
        """Give the true density in the cells of an image, to judge the image by.

        Parameters
        ----------
        image
            An image or a series of images, made from this polar cap's TEC.

        Returns
        -------
        xarray.DataArray
            The density in m-3 at the centre of each cell, at the time when that cell was seen.
        """
        offset = image["time_offset"].fillna(0) if "time_offset" in image else xr.DataArray(0.0)
        lat, lon, altitude, time, offset = xr.broadcast(*(image[name] for name in _PLACE), offset)
        position = unit_vector(lat.values, lon.values) * (EARTH_RADIUS + altitude.values[..., None])
        truth = lat.copy(data=self.density(position, after(time.values, offset.values.astype(float))))
        attrs = common("density", long_name="true electron density (simulated)")
        return truth.rename("density").drop_attrs(deep=False).assign_attrs(attrs)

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
        shape = np.broadcast_shapes(position.shape[:-1], np.shape(time))
        position, sun = (np.broadcast_to(each, (*shape, 3)).reshape(-1, 3) for each in (position, _sun(time)))
        elapsed = np.broadcast_to(seconds(time, as_time(self.time)), shape).ravel()
        step, side = np.floor(elapsed / _STEP), np.sign(position @ self._axes[2])
        density = np.full(elapsed.size, np.nan)
        for stream in self._streams:
            in_hemisphere = (side == stream.sign) & np.isfinite(step)
            for each in np.unique(step[in_hemisphere]):
                own = np.flatnonzero(in_hemisphere & (step == each))
                density[own] = self._in_step(stream, int(each), position[own], sun[own], elapsed[own])
        return density.reshape(shape)

    def _in_step(
        self, stream: Stream, step: int, position: np.ndarray, sun: np.ndarray, elapsed: np.ndarray
    ) -> np.ndarray:
        foot, altitude = foot_of(position, self._axes, stream.sign), length(position) - EARTH_RADIUS
        on_belt = stream.place(foot, sun) + stream.speed * elapsed
        origin = stream.speed * _STEP * step
        x, y, seed = on_belt.real - origin, on_belt.imag, 8 * self.seed + 2 * (stream.sign + 1)
        ripple = self.roughness * waves(x, y, seed, 150.0, 24, origin)
        if self.turbulence:
            ripple += self.turbulence * eddies(x, y, seed + 2, origin)
        pattern = np.exp(ripple) * stream.gain(on_belt, step, elapsed / _STEP - step)

        level, scale_height, peak_altitude = _weather(elapsed)
        stretch = np.exp(_HEIGHT_VARIATION * waves(x, y, seed + 1, 1000.0, 5, origin))
        sunlit = scipy.special.expit((dot(foot, sun) - _DUSK) / _TWILIGHT)
        background = level * (self.night + (self.day - self.night) * sunlit)
        layer = chapman(altitude, peak_altitude, scale_height * stretch)
        return background * pattern * layer + plasmasphere_density(altitude, _PLASMASPHERE)

    @cached_property
    def _axes(self) -> np.ndarray:
        return dipole_axes(decimal_year(as_time(self.time)))

    @cached_property
    def _streams(self) -> list[Stream]:
        return [Stream(sign, as_time(self.time), self.drift / 1e3, self.pattern, self.seed) for sign in (1, -1)]

    def _orbits(self, receivers: Iterable[str]) -> dict[str, Orbit]:
        turn, orbits = np.random.default_rng(self.seed).uniform(0, 360), {}
        for name in list(receivers) or [""]:
            check_choice("receivers", name, _ORBITS)
            altitude, inclination, node, phase = _ORBITS[name]
            orbits[name] = Orbit.from_elements(
                altitude=altitude, inclination=inclination, node=turn + node, phase=phase, time=self.time
            )
        return orbits

    def _noise(self, time: np.ndarray) -> int:
        """A seed that differs between periods."""
        return self.seed + abs(int(seconds(time[0], as_time(self.time))))


def _sun(time: np.ndarray | np.datetime64) -> np.ndarray:
    return unit_vector(*subsolar_point(time))


def _weather(elapsed: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A factor on the density, the scale height and the peak's altitude (km). Their periods have no common measure."""
    level, height, peak = (np.sin(2 * np.pi * elapsed / (days * _DAY)) for days in (np.pi, np.e, np.sqrt(3)))
    return 1.5**level, 180 * 1.4**height, 300 + 40 * peak


def _times(start: TimeLike, stop: TimeLike | None, cadence: Duration) -> np.ndarray:
    first, last = as_span(start, stop)
    step = as_seconds(cadence, "cadence")
    count = int((last - first) // np.timedelta64(max(round(step * 1e9), 1), "ns")) + 1
    if count > _MOST_EPOCHS:
        raise XionoError(
            f"{start} to {stop or start} at cadence={cadence!r} makes {count:,} epochs, and the limit is "
            f"{_MOST_EPOCHS:,}. Simulate a day at a time."
        )
    return after(first, step * np.arange(count))


_existing = functools.lru_cache(64)(Stream.existing)


def _cover(occurrence: np.ndarray | float) -> np.ndarray:
    """The mean number of patches over a place, if they are scattered at random and at least one is there so often."""
    return -np.log1p(-occurrence)


def _piece(seed: int, sign: int, piece: int) -> np.ndarray:
    """The patches on a piece of the belt, each as its rank and then the fields of a Patch."""
    random = np.random.default_rng([seed, sign + 1, abs(piece), piece < 0])
    narrow, wide = _HALF_WIDTHS
    mean_area = np.pi * np.mean(_ELONGATIONS) * (wide**2 - narrow**2) / (2 * np.log(wide / narrow))
    counted = (_FACTORS[1] - _COUNTED) / np.ptp(_FACTORS)
    count = random.poisson(2 * _REACH**2 * _cover(_MOST) / (mean_area * counted))
    draw = functools.partial(random.uniform, size=count)
    x, y = _REACH * (piece + draw()), draw(-_REACH, _REACH)
    half_width = np.exp(draw(*np.log(_HALF_WIDTHS)))
    half_length = half_width * draw(*_ELONGATIONS)
    return np.column_stack([draw(), x, y, draw(*_FACTORS), half_length, half_width, draw(0, 180), draw(*_EDGES)])
