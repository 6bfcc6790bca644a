"""The layer that is fitted: its unknowns, and how they are saved. forward.py says what instruments see of it.

    N = S { L p_b(z) + p(z) [ u_long + c(z) v + D (u_short + a(z) w + e t / 100 s) + E f ] }

This is eq. 1. The fields u, v, w, e and f are functions of X, a point's field line carried back to the image's time.

- u is the pattern. The level L has a profile of its own, p_b, since a patch need not be shaped as its surroundings.
- v and w let each structure have its own scale height and peak: c and a are what those change in ln p.
- e is whatever changes in time and is not a common drift.
- f is a patch that few arcs cross, and E is zero except in the `spots` where a first fit found need of one. Without
  it, such a patch would pass for a thick layer, which also makes the rays far from the track differ most.
- D is the relative density that a first fit found, since plasma is roughest where it is dense. It leaves the long
  waves alone: there it would let the data explain themselves.

Given the few `numbers` for the profiles, the motion and the probes' gain, N is linear in the rest, the `state`. The
marginal likelihood is then exact, whereas the most probable ln N is badly biased towards high and flat densities.
"""

import base64
import dataclasses
import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from xiono.geometry._frames import EARTH_RADIUS, LocalMap
from xiono.tomo._bayes.sine_modes import Modes
from xiono.tomo._rays import TOP

# The nonlinear numbers.
PROFILE = slice(0, 3)  # of the background, as in Profile.numbers
OWN_PROFILE = slice(3, 5)  # what the structures add to those in OWN_NUMBERS
DRIFT = slice(5, 7)  # km/s along the map's x and y
TILT = slice(7, 9)  # km per km by which structures lean off the model's field lines
STRETCH = slice(9, 11)  # by which structures are elongated, along the axes and along the diagonals
GAIN, BEND = 11, 12  # ln G and B of the probes (eq. 4)
NUMBER_COUNT = 13
OWN_NUMBERS = [0, 2]
MOTION = slice(DRIFT.start, STRETCH.stop)

# The linear state. The amplitudes of the fields' modes follow these.
LEVEL = 0  # L
PLASMASPHERE = slice(1, 4)  # in units of its expected content: overhead, and its change towards x and y
LIGHT_IONS = 4  # in the same units: the content of the thin plasma that reaches down to the layer
PROBE_OFFSET = 5  # y0 of eq. 4, in units of the probes' median reading
GLOBALS = slice(0, 6)
LONG, SHORT, THICKNESS, PEAK, CHANGE = range(
    5
)  # the fields u_long, u_short, v, w and e. f follows, if there are spots.

_VERSION = 2  # of a layer's record
_MARGINS = (1800.0, 550.0, 1800.0, 550.0, 550.0)  # km by which each field's box reaches past the tracks
_MODES = (500, 560, 190, 190, 190)  # of each field in a first fit ...
_REFINEMENT = (1, 2.5, 1.6, 1.6, 1.6, 1.6)  # ... and how many times as many the full fit has
_SPOT_REACH, _SPOT_MODES = 2.5, 250  # radii from its spots to the edge of f's box, and its modes
_CROSSING_SIZE = 2400.0  # km. Events larger than this get up to twice as many modes of u.

NOMINAL_SLAB = 200.0  # km: the integral of every profile above the image
PEAK_WIDTH = 80.0  # km, w
_REFERENCE_ALTITUDE = 460.0  # km, at which H is H0
_GROWTH_LENGTH = 500.0  # km
_LOWEST_B = -0.3  # real profiles can be steepest at the bottom, which a negative b describes
_DEEPEST = -80.0  # km under the image below which the peak's term grows no more

HEIGHTS = np.concatenate([np.arange(-200.0, 1000, 5), np.arange(1000.0, 2 * TOP, 25)])
_AT_IMAGE = int(np.flatnonzero(HEIGHTS == 0)[0])
_THICKNESS = np.gradient(HEIGHTS) * np.heaviside(HEIGHTS, 0.5)  # km: trapezoid weights from the image upwards
_NEAR_PEAK = np.exp(-np.maximum(HEIGHTS, _DEEPEST) / PEAK_WIDTH)


class Spot(NamedTuple):
    """A Gaussian term of E."""

    x: float  # km
    y: float
    radius: float
    contrast: float  # in units of S


_NO_SPOT = Spot(0.0, 0.0, 0.0, 0.0)


@dataclass(frozen=True)
class Profile:
    """`numbers` are ln H0, g and ln(b + 0.3). The last gives a normal prior a long tail towards high peaks."""

    altitude: float  # km, of the image
    numbers: np.ndarray

    @cached_property
    def _decay(self) -> np.ndarray:
        """c(z) = ln[p(0) / p(z)] at HEIGHTS, and in three more rows its derivatives by the numbers."""
        log_height, growth, peak = self.numbers
        rise = np.tanh((self.altitude + HEIGHTS - _REFERENCE_ALTITUDE) / _GROWTH_LENGTH)
        inverse_height = np.exp(-log_height - growth * rise)
        slope = inverse_height * (1 - (np.exp(peak) + _LOWEST_B) * _NEAR_PEAK)
        slopes = np.stack([slope, -slope, -slope * rise, -inverse_height * np.exp(peak) * _NEAR_PEAK])
        steps = (slopes[:, 1:] + slopes[:, :-1]) / 2 * np.diff(HEIGHTS)
        total = np.pad(np.cumsum(steps, axis=1), ((0, 0), (1, 0)))
        return total - total[:, [_AT_IMAGE]]

    @cached_property
    def shape(self) -> np.ndarray:
        """p at HEIGHTS."""
        unscaled = np.exp(-self._decay[0])
        return unscaled * NOMINAL_SLAB / (unscaled @ _THICKNESS)

    @cached_property
    def log_slopes(self) -> np.ndarray:
        """The derivatives of ln p by the numbers, on (number, height). They move plasma up or down, and add none."""
        share = self.shape * _THICKNESS / NOMINAL_SLAB
        return (self._decay[1:] @ share)[:, None] - self._decay[1:]

    @property
    def at_image(self) -> float:
        return float(self.shape[_AT_IMAGE])

    @cached_property
    def scale_height(self) -> float:
        """km above the image at which the density has fallen by e."""
        return float(np.interp(1.0, np.maximum.accumulate(self._decay[0, _AT_IMAGE:]), HEIGHTS[_AT_IMAGE:]))

    @property
    def scale_height_slopes(self) -> np.ndarray:
        """Its derivatives by the numbers."""
        local_slope = np.interp(self.scale_height, HEIGHTS, np.gradient(self._decay[0], HEIGHTS))
        return -np.array([np.interp(self.scale_height, HEIGHTS, row) for row in self._decay[1:]]) / local_slope


@dataclass(frozen=True)
class Layer:
    shell: LocalMap
    boxes: tuple[Modes, ...]  # one for each field
    numbers: np.ndarray
    state: np.ndarray
    scale: float  # S, m-3
    flatness: float  # squared cosine of the field's dip
    year: float | None  # of the field that structures follow; None if they stand upright
    guide: "Layer | None" = None  # the first fit, which gives D, c and a
    spots: tuple[Spot, ...] = ()

    @cached_property
    def parts(self) -> list[slice]:
        """Where each field's amplitudes lie in the state."""
        edges = np.cumsum([GLOBALS.stop, *(box.size for box in self.boxes)])
        return [slice(start, stop) for start, stop in itertools.pairwise(edges)]

    @property
    def altitude(self) -> float:
        return self.shell.radius - EARTH_RADIUS

    @cached_property
    def background(self) -> Profile:
        """p_b."""
        return Profile(self.altitude, self.numbers[PROFILE])

    @cached_property
    def structures(self) -> Profile:
        """p."""
        numbers = self.numbers[PROFILE].copy()
        numbers[OWN_NUMBERS] += self.numbers[OWN_PROFILE]
        return Profile(self.altitude, numbers)

    def with_spots(self, spots: list[Spot]) -> Self:
        """A layer that has the field f too, and whose state is yet to be fitted."""
        x, y, radius, _ = np.transpose(spots)
        reach = _SPOT_REACH * radius
        x0, y0 = (x - reach).min(), (y - reach).min()
        width, height = (x + reach).max() - x0, (y + reach).max() - y0
        box = Modes(x0, y0, width, height, np.sqrt(4 * np.pi * _SPOT_MODES / (width * height)))
        return dataclasses.replace(self, boxes=(*self.boxes, box), state=np.empty(0), spots=tuple(spots))

    def refined(self) -> Self:
        """A layer with more modes, whose state is yet to be fitted, and with this one as its guide."""
        pairs = zip(self.boxes, _REFINEMENT, strict=False)
        boxes = tuple(dataclasses.replace(box, high=box.high * np.sqrt(factor)) for box, factor in pairs)
        return dataclasses.replace(self, boxes=boxes, state=np.empty(0), guide=self)

    def to_record(self) -> dict[str, Any]:
        """All that it takes to predict rays. Of the guide, only the pattern is needed."""
        assert self.guide is not None
        return {
            "layer_version": _VERSION,
            "shell": np.append(self.shell.axes.ravel(), self.shell.radius),
            "scales": [self.scale, self.flatness, self.year or 0],
            "spots": np.ravel([*self.spots, _NO_SPOT]),
            **self._own_record("layer", self.state),
            **self.guide._own_record("guide", self.guide.state[: self.guide.parts[SHORT].stop]),
        }

    def _own_record(self, name: str, state: np.ndarray) -> dict[str, Any]:
        """Half precision is ample for the amplitudes: it moves a ray by about a thousandth of a TECU."""
        return {
            f"{name}_boxes": np.ravel([dataclasses.astuple(box) for box in self.boxes]),
            f"{name}_numbers": self.numbers,
            f"{name}_state": state[GLOBALS],
            f"{name}_amplitudes": base64.b64encode(state[GLOBALS.stop :].astype("<f2").tobytes()).decode(),
        }

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Self:
        shell, (scale, flatness, year) = np.asarray(record["shell"], float), np.asarray(record["scales"], float)
        local_map = LocalMap(shell[:9].reshape(3, 3), shell[9])

        spots = tuple(Spot(*row) for row in np.reshape(record["spots"], (-1, len(_NO_SPOT)))[:-1])

        def layer(name: str, guide: Self | None) -> Self:
            boxes, numbers, state = (
                np.asarray(record[f"{name}_{key}"], float) for key in ("boxes", "numbers", "state")
            )
            state = np.append(state, np.frombuffer(base64.b64decode(record.get(f"{name}_amplitudes", "")), "<f2"))
            modes = tuple(Modes(*row) for row in boxes.reshape(-1, len(dataclasses.fields(Modes))))
            return cls(local_map, modes, numbers, state, scale, flatness, year or None, guide, spots)

        return layer("layer", guide=layer("guide", guide=None))


def boxes_around(x: np.ndarray, y: np.ndarray) -> tuple[Modes, ...]:
    """A first fit's box for each field, about tracks at these map coordinates. Long tracks get coarser modes."""
    extent = np.sqrt((np.ptp(x) + 1000) * (np.ptp(y) + 1000))
    counts = np.array(_MODES, float)
    counts[[LONG, SHORT]] *= np.clip(extent / _CROSSING_SIZE, 1, 2)
    boxes = []
    for margin, count in zip(_MARGINS, counts, strict=True):
        width, height = np.ptp(x) + 2 * margin, np.ptp(y) + 2 * margin
        highest_wavenumber = np.sqrt(4 * np.pi * count / (width * height))
        boxes.append(Modes(x.min() - margin, y.min() - margin, width, height, highest_wavenumber))
    handover = boxes[LONG].high / 1.2
    boxes[LONG] = dataclasses.replace(boxes[LONG], handover=handover)
    boxes[SHORT] = dataclasses.replace(boxes[SHORT], low=handover)
    return tuple(boxes)


# How the density varies with height (eq. 2).
#
#     -d ln p / dz = [1 - b exp(-z / w)] / H(h),        H(h) = H0 exp[g tanh((h - 460 km) / 500 km)]
#
# z is the height above the image and h the altitude. With g = 0 this is the slope of a Chapman layer whose peak lies
# w ln(b) above the image, so b > 1 puts the peak above the receiver. g lets the scale height grow as the plasma gets
# hotter and lighter. Every profile holds the same content, since content is what TEC measures.


def peak_number(altitude: float, peak_altitude: float) -> float:
    """The third of a profile's numbers, for an image at `altitude` and a peak at `peak_altitude` (km)."""
    b = np.exp((peak_altitude - altitude) / PEAK_WIDTH)
    return float(np.log(b - _LOWEST_B))


class Levels:
    """Heights (km above the image) at which tables on HEIGHTS are read many times."""

    def __init__(self, z: np.ndarray) -> None:
        place = np.interp(z, HEIGHTS, np.arange(HEIGHTS.size))
        self._below = np.minimum(place.astype(int), HEIGHTS.size - 2)
        self._share = (place - self._below).astype("f4")

    def read(self, table: np.ndarray) -> np.ndarray:
        table = table.astype("f4")
        return table.take(self._below, axis=-1) + np.diff(table).take(self._below, axis=-1) * self._share
