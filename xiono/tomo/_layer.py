"""The forward model of the "bayes" method: a drifting, field-aligned layer, and what instruments see of it.

N = scale * [level + u(X) + c(z) v(X)] exp(-c(z)), where X is a point's field line carried back to the image's
time, z its height above the image, c(z) the integral of dz / H(z), and u and v are random fields. v stands for changes
in the scale height. The short waves of u are multiplied by D, the relative density that a first fit found, since
plasma is roughest where it is dense. The long waves are not: there D would let the data explain themselves.

Given the few numbers for the profile and the motion, N is linear in the rest. Their marginal likelihood is then exact,
whereas the most probable ln N is badly biased towards high and flat densities when no probe fixes the level.
"""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from xiono.geometry._frames import TECU, LocalMap, dot, length
from xiono.tomo._field_lines import TOP, Nodes
from xiono.tomo._modes import Modes
from xiono.tomo._observations import Samples

# Name, prior mean and prior standard deviation of the numbers that describe the layer as a whole.
GLOBALS = (
    ("scale_height", np.log(160.0), 0.4),  # ln km
    ("growth", 0.3, 0.3),  # H grows as (1 + z / 500 km) to this power, as O+ gives way to light ions
    ("peak", 0.1, 0.25),  # ln H is larger by this at the bottom, where the F2 peak may be near
    ("drift_x", 0.0, 0.5),  # km/s
    ("drift_y", 0.0, 0.5),
    ("shear_xx", 0.0, 2e-4),  # 1/s
    ("shear_xy", 0.0, 2e-4),
    ("shear_yx", 0.0, 2e-4),
    ("shear_yy", 0.0, 2e-4),
    ("tilt_x", 0.0, 0.07),  # km per km by which structures lean off the model's field lines
    ("tilt_y", 0.0, 0.07),
    ("level", 1.0, 0.6),  # in units of the layer's scale
    ("plasmasphere", 1.0, 1.0),  # in units of its expected content
    ("plasmasphere_x", 0.0, 0.5),  # its change from the zenith to the horizon
    ("plasmasphere_y", 0.0, 0.5),
)
PROFILE, DRIFT, SHEAR, TILT, LEVEL, PLASMASPHERE = (
    slice(0, 3),
    slice(3, 5),
    slice(5, 9),
    slice(9, 11),
    11,
    slice(12, 15),
)
NONLINEAR = slice(0, LEVEL)
_HEIGHTS = np.concatenate([np.arange(-200.0, 1000, 5), np.arange(1000.0, 2 * TOP, 25)])
_SHAPES = np.stack([np.ones(_HEIGHTS.size), np.log1p(_HEIGHTS / 500), np.exp(-np.maximum(_HEIGHTS, -50) / 100)])
_PLASMASPHERE_RADIUS = 13000.0  # km, of the thin shell that stands for it
_FROZEN = 600.0  # s beyond which the drift carries a pattern no farther: its direction would have changed
_NOMINAL_SLAB = 200.0  # km


@dataclass(frozen=True)
class Layer:
    """`state` holds the GLOBALS, then the amplitudes of each box: u's long waves, u's short waves, and v."""

    shell: LocalMap
    boxes: tuple[Modes, Modes, Modes]
    state: np.ndarray
    scale: float  # m-3
    flatness: float  # squared cosine of the field's dip
    year: float | None  # of the field that structures follow; None if they stand upright
    fixed_content: bool  # whether a thicker profile is thinner in density: TEC alone fixes only their product
    guide: "Layer | None" = None  # the first fit, which gives D

    @cached_property
    def parts(self) -> list[slice]:
        edges = np.cumsum([len(GLOBALS), *(box.size for box in self.boxes)])
        return [slice(edges[i], edges[i + 1]) for i in range(3)]

    @cached_property
    def _decay(self) -> np.ndarray:
        """c(z) at `_HEIGHTS`, and its derivatives by the three numbers of the profile."""
        slope = np.exp(-self.state[PROFILE] @ _SHAPES) * np.vstack([np.ones(_HEIGHTS.size), -_SHAPES])
        total = np.pad(np.cumsum((slope[:, 1:] + slope[:, :-1]) / 2 * np.diff(_HEIGHTS), axis=1), ((0, 0), (1, 0)))
        return total - total[:, _HEIGHTS == 0]

    @cached_property
    def unit(self) -> tuple[float, np.ndarray]:
        """m-3 for which the level and the fields are 1, and the derivative of its logarithm by the profile."""
        if not self.fixed_content:
            return self.scale, np.zeros(3)
        weights = np.exp(-self._decay[0]) * np.gradient(_HEIGHTS) * (_HEIGHTS >= 0)
        return self.scale * _NOMINAL_SLAB / weights.sum(), self._decay[1:] @ weights / weights.sum()

    def scale_height(self) -> tuple[float, np.ndarray]:
        """km over which the density falls by e from the image's height, and its derivative by the profile's numbers."""
        height = float(np.interp(1.0, self._decay[0], _HEIGHTS))
        local = np.exp(np.interp(height, _HEIGHTS, self.state[PROFILE] @ _SHAPES))
        return height, -local * np.array([np.interp(height, _HEIGHTS, row) for row in self._decay[1:]])

    def modulation(self, nodes: Nodes) -> np.ndarray:
        """D at the nodes."""
        if self.guide is None:
            return np.ones_like(nodes.z)
        view = View(self.guide, nodes, np.ones_like(nodes.z))
        relative = (self.guide.state[LEVEL] + view.fields[0]) / max(self.guide.state[LEVEL], 0.3)
        return np.hypot(np.maximum(relative, 0), 0.3)

    def to_attrs(self) -> dict[str, Any]:
        assert self.guide is not None
        return {
            "shell": np.append(self.shell.axes.ravel(), self.shell.radius),
            "boxes": np.array([dataclasses.astuple(box) for box in self.boxes]).ravel(),
            "scales": np.array([self.scale, self.flatness, self.year or 0, self.fixed_content]),
            "state": self.state.astype("f4"),
            "first_state": self.guide.state.astype("f4"),
        }

    @classmethod
    def from_attrs(cls, attrs: dict[Any, Any]) -> Self:
        shell, boxes, scales, state, first = (
            np.asarray(attrs[n], float) for n in ("shell", "boxes", "scales", "state", "first_state")
        )
        long, short, height = (Modes(*row) for row in boxes.reshape(3, -1))
        guide = cls(
            LocalMap(shell[:9].reshape(3, 3), shell[9]),
            (long, short, height),
            first,
            scales[0],
            scales[1],
            scales[2] or None,
            bool(scales[3]),
        )
        return dataclasses.replace(guide, state=state, guide=guide)


class View:
    """The layer at some nodes: each sample's sum of density times `nodes.path`, and the sums' derivatives."""

    def __init__(self, layer: Layer, nodes: Nodes, modulation: np.ndarray) -> None:
        self.layer, self.nodes, self.modulation = layer, nodes, modulation
        state, place = layer.state, np.stack([nodes.x, nodes.y])
        self.time = _FROZEN * np.tanh(nodes.time / _FROZEN)
        velocity = state[DRIFT, None, None] + np.tensordot(state[SHEAR].reshape(2, 2), place, 1)
        self.waves = [
            box.waves(*(place - velocity * self.time - state[TILT, None, None] * nodes.z)) for box in layer.boxes
        ]
        self.decay = np.interp(nodes.z, _HEIGHTS, layer._decay[0])
        self.weights = layer.unit[0] * np.exp(-self.decay) * nodes.path

    def _tables(self, state: np.ndarray) -> list[np.ndarray]:
        return [waves.table(state[..., part]) for waves, part in zip(self.waves, self.layer.parts, strict=True)]

    def _fields(self, tables: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        long, short, height = (waves.field(table) for waves, table in zip(self.waves, tables, strict=True))
        return long + self.modulation * short, height

    @cached_property
    def fields(self) -> tuple[np.ndarray, np.ndarray]:
        """u and v."""
        return self._fields(self._tables(self.layer.state))

    @cached_property
    def content(self) -> np.ndarray:
        """What each node adds to its sample."""
        return self.weights * (self.layer.state[LEVEL] + self.fields[0] + self.decay * self.fields[1])

    @cached_property
    def _decay_slopes(self) -> np.ndarray:
        return np.stack([np.interp(self.nodes.z, _HEIGHTS, row) for row in self.layer._decay[1:]])

    def by_nonlinear(self, state: np.ndarray) -> np.ndarray:
        """Derivatives of the sums by the profile and the motion, for the linear part of `state`, or of one a sample."""
        tables, nodes = self._tables(state), self.nodes
        u, v = self._fields(tables)
        content = self.weights * (state[..., LEVEL, None] + u + self.decay * v)
        profile = dot(self._decay_slopes, self.weights * v - content) + np.outer(
            self.layer.unit[1], content.sum(axis=1)
        )
        slope = -self.weights * (
            self.waves[0].gradient(tables[0]) + self.modulation * self.waves[1].gradient(tables[1])
        )
        shear = np.array([dot(s, place) for s in slope for place in (nodes.x, nodes.y)])
        return np.concatenate([profile, slope.sum(axis=2) * self.time.T, shear * self.time.T, dot(slope, nodes.z)]).T

    def jacobian(self) -> np.ndarray:
        """On (sample, state). Its linear columns times the state give the sums."""
        out = np.zeros((len(self.weights), self.layer.state.size), "f4")
        out[:, NONLINEAR], out[:, LEVEL] = self.by_nonlinear(self.layer.state), self.weights.sum(axis=1)
        for waves, part, factor in zip(self.waves, self.layer.parts, (1.0, self.modulation, self.decay), strict=True):
            out[:, part] = waves.integrals(self.weights * factor)
        return out


def in_tecu(nodes: Nodes) -> Nodes:
    return dataclasses.replace(nodes, path=nodes.path * 1e3 / TECU)


def expected_plasmasphere(flatness: float) -> float:
    """TECU overhead."""
    return 1 + 3 * flatness


def plasmasphere_columns(layer: Layer, rays: Samples) -> np.ndarray:
    """TECU on each ray for the state's three numbers of the plasmasphere."""
    slant = (1 - (length(np.cross(rays.position, rays.direction)) / _PLASMASPHERE_RADIUS) ** 2) ** -0.5
    bearing = np.column_stack([np.ones(len(rays)), rays.direction @ layer.shell.axes[:2].T])
    return expected_plasmasphere(layer.flatness) * slant[:, None] * bearing


def boxes_around(x: np.ndarray, y: np.ndarray) -> tuple[Modes, Modes, Modes]:
    """Boxes for tracks at these map coordinates. The number of modes is capped, so long tracks get coarser ones."""

    def box(margin: float, count: int) -> Modes:
        width, height = np.ptp(x) + 2 * margin, np.ptp(y) + 2 * margin
        return Modes(x.min() - margin, y.min() - margin, width, height, np.sqrt(4 * np.pi * count / (width * height)))

    more = float(np.clip(np.sqrt((np.ptp(x) + 1000) * (np.ptp(y) + 1000)) / 2400, 1, 2))
    wide, tight = box(1800.0, round(500 * more)), box(550.0, round(1400 * more))
    handover = wide.high / 1.2
    return dataclasses.replace(wide, handover=handover), dataclasses.replace(tight, low=handover), box(1800.0, 300)
