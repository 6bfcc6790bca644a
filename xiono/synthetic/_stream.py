"""An endless stream of simulated patches, which cross a polar cap from noon to midnight.

Patches lie at random on a belt that moves away from the Sun. Each has a random rank, and exists only while it is at a place
whose wanted occurrence is above that rank. So the occurrence is known, and the density is continuous in time.
Places are complex km from the magnetic pole, with the Sun along the real axis.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from xiono._core import XionoError
from xiono.geometry import from_magnetic, to_magnetic
from xiono.geometry._space import EARTH_RADIUS, LocalMap, lat_lon, unit_vector
from xiono.geometry._time import after, subsolar_point
from xiono.synthetic._ionosphere import REFERENCE_ALTITUDE, Patch

Pattern: TypeAlias = Callable[[np.ndarray, np.ndarray], np.ndarray]
STEP = 300.0  # s in which a patch appears or fades
_MOST = 0.5  # the highest occurrence
_REACH = 4000.0  # km from the pole within which patches exist, and the length of a piece of the belt
_HALF_WIDTHS = (50.0, 250.0)  # km, evenly in the logarithm
_ELONGATIONS = (1.0, 2.0)
_FACTORS = (1.5, 4.0)
_EDGES = (50.0, 160.0)  # km
_COUNTED = 2.0  # the factor from which a patch counts towards the occurrence
_TAIL = 2.0  # edges outside a patch from which it adds under a thousandth of its excess


@dataclass(frozen=True)
class Stream:
    """One hemisphere's patches. Times are seconds from `epoch`."""

    sign: int
    epoch: np.datetime64
    speed: float  # km/s
    pattern: Pattern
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
        moved, time = self.speed * STEP * step, after(self.epoch, STEP * step)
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
