"""The magnetic polar map: noon up and dawn right in both hemispheres, in degrees from the pole."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xiono.plot._drawing import Layer, Line, Mesh, Options, Panel, Texts
from xiono.plot._maps._titles import written

POLAR_RIM = 50.0  # degrees MLAT, at which a polar map of global data ends
RIM_MARGIN = 1.08  # a map centred on the pole reaches this many times as far as what it shows

_DEGREES_PER_HOUR = 15
_DENSITY_UNIT = 1e11  # m-3
_HALF_PER_EXTENT = 0.58  # a little over half, which leaves a margin

_GRATICULE = "#8a8a8a"
_WIDE_VIEW = 16  # degrees each way, past which the rings are 10 degrees apart and not 5
_AT_THE_POLE = 1  # degrees within which a map counts as centred on it
_RING_LABEL_MLT = 22.5  # on such a map
_RING_POINTS = 241
_SPOKE_POINTS = 400
_STRAIGHT = 7.5  # degrees of a ring that may be drawn as a straight edge, which cuts off 0.2% of its radius
_LABEL_ASPECT = 1.11  # a label is wider than it is tall, so it keeps further from the sides
_WELL_INSIDE = 0.85  # of the way from the middle of the view to its edge
_JUST_INSIDE = 0.96


class _Label(NamedTuple):
    x: ArrayLike
    y: ArrayLike
    text: str


@dataclass(frozen=True)
class PolarMap:
    """A square view of one hemisphere, reaching `half` degrees each way from the point (`x`, `y`)."""

    sign: int
    x: float = 0.0
    y: float = 0.0
    half: float = 30.0

    @classmethod
    def showing(cls, mlat: np.ndarray, mlt: np.ndarray) -> Self:
        sign = 1 if np.nanmean(mlat) >= 0 else -1
        x, y = cls(sign).project(mlat, mlt)
        left, right = np.nanmin(x), np.nanmax(x)
        bottom, top = np.nanmin(y), np.nanmax(y)
        extent = max(right - left, top - bottom)
        return cls(sign, (left + right) / 2, (bottom + top) / 2, _HALF_PER_EXTENT * extent)

    @property
    def reach(self) -> float:
        """Degrees from the pole that take in the view's farthest corner."""
        return self._from_pole + 1.5 * self.half

    @property
    def _from_pole(self) -> float:
        return np.hypot(self.x, self.y)

    def project(self, mlat: ArrayLike, mlt: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        colatitude = 90 - self.sign * np.asarray(mlat)
        angle = np.radians(_DEGREES_PER_HOUR * np.asarray(mlt))
        return colatitude * np.sin(angle), -colatitude * np.cos(angle)

    def panel(self, below: Sequence[Layer], above: Sequence[Layer], title: str) -> Panel:
        """The layers, with MLAT rings and MLT spokes between them."""
        xlim = (self.x - self.half, self.x + self.half)
        ylim = (self.y - self.half, self.y + self.half)
        below = [_rounded(layer) if isinstance(layer, Mesh) else layer for layer in below]
        return Panel([*below, *self._graticule(), *above], title, xlim=xlim, ylim=ylim, is_map=True)

    def _mlat(self, colatitude: np.ndarray) -> np.ndarray:
        return self.sign * (90 - colatitude)

    def _inside(self, x: np.ndarray, y: np.ndarray, share: float) -> np.ndarray:
        return np.maximum(_LABEL_ASPECT * abs(x - self.x), abs(y - self.y)) < share * self.half

    def _spoke_step(self) -> float:
        """Hours between spokes, which are fewer the further the view lies from the pole."""
        if self._from_pole < self.half:
            return 3
        if self._from_pole < 6 * self.half:
            return 1
        return 0.5

    def _graticule(self) -> list[Layer]:
        ring_step = 10 if self.half > _WIDE_VIEW else 5
        rings = np.arange(ring_step, min(self.reach, 179), ring_step)  # colatitudes
        spokes = np.arange(0, 24, self._spoke_step())  # MLT
        around = np.append(np.linspace(0, 24, _RING_POINTS), np.nan)
        outward = np.append(np.linspace(0, rings[-1] + ring_step, _SPOKE_POINTS), np.nan)
        ring_x, ring_y = self.project(self._mlat(rings[:, None]), around)
        ends_and_gap = outward[[0, -2, -1]]
        spoke_x, spoke_y = self.project(self._mlat(ends_and_gap), spokes[:, None])
        x = np.concatenate([ring_x.ravel(), spoke_x.ravel()])
        y = np.concatenate([ring_y.ravel(), spoke_y.ravel()])

        labels = self._ring_labels(rings) + self._spoke_labels(spokes, outward)
        label_x = np.array([label.x for label in labels], float)
        label_y = np.array([label.y for label in labels], float)
        return [Line(x, y, _GRATICULE, 0.5), Texts(label_x, label_y, [label.text for label in labels])]

    def _ring_labels(self, rings: np.ndarray) -> list[_Label]:
        """They lie midway between the two spokes that pass the middle of the view."""
        mlt = _RING_LABEL_MLT
        if self._from_pole > _AT_THE_POLE:
            step = self._spoke_step()
            middle_mlt = np.degrees(np.arctan2(self.x, -self.y)) / _DEGREES_PER_HOUR
            mlt = middle_mlt // step * step + step / 2
        labels = []
        for mlat in self._mlat(rings):
            x, y = self.project(mlat, mlt)
            if self._inside(x, y, _WELL_INSIDE):
                labels.append(_Label(x, y, f"{mlat:g}°"))
        return labels

    def _spoke_labels(self, spokes: np.ndarray, outward: np.ndarray) -> list[_Label]:
        """Each lies at the last of the colatitudes `outward` that is in view."""
        is_centred = self._from_pole < _AT_THE_POLE
        farthest = _JUST_INSIDE * self.half if is_centred else 180
        labels = []
        for mlt in spokes:
            x, y = self.project(self._mlat(outward), mlt)
            seen = self._inside(x, y, _JUST_INSIDE) & (outward < farthest)
            x, y = x[seen], y[seen]
            if not self._inside(x, y, _WELL_INSIDE).any():
                continue
            text = f"{int(mlt):02d}"
            if mlt % 1:
                text += ":30"
            if not is_centred or mlt % 12 == 0:
                text += " MLT"
            labels.append(_Label(x[-1], y[-1], text))
        return labels


def _rounded(mesh: Mesh) -> Mesh:
    """Wide bins of MLT in several parts. Drawn whole, their straight edges would put them at the wrong latitude."""
    parts = math.ceil(mesh.sweep / _STRAIGHT - 1e-6)
    if parts < 2:
        return mesh
    turns = np.radians(mesh.sweep / parts) * np.arange(parts * mesh.values.shape[1] + 1)
    corners = (mesh.x + 1j * mesh.y)[:, :1] * np.exp(1j * turns)
    hover = {name: np.repeat(values, parts, axis=1) for name, values in mesh.hover.items()}
    values = np.repeat(mesh.values, parts, axis=1)
    return dataclasses.replace(mesh, x=corners.real, y=corners.imag, values=values, hover=hover, sweep=0.0)


def _sweep(mlat: np.ndarray, mlt: np.ndarray) -> float:
    """Degrees, if these are the corners of even bins of MLAT and MLT."""
    steps = np.diff(mlt, axis=1)
    are_bins = (mlat == mlat[:, :1]).all() and np.allclose(steps, steps[0, 0])
    return _DEGREES_PER_HOUR * float(steps[0, 0]) if are_bins else 0.0


def scaled(field: xr.DataArray) -> tuple[float, str]:
    """What to divide a variable by for display, and its label with units."""
    name = str(field.attrs.get("long_name", field.name))
    units = str(field.attrs.get("units", "1"))
    name = name[:1].upper() + name[1:]
    name = name.replace("Standard error of the electron density", "Standard error of the density")
    if units == "m-3":
        return _DENSITY_UNIT, f"{name} (10¹¹ m⁻³)"
    if units == "1":
        return 1.0, name
    return 1.0, f"{name} ({written(units)})"


def field_mesh(
    view: PolarMap,
    corners: tuple[np.ndarray, np.ndarray],
    field: xr.DataArray,
    options: Options,
    *,
    limits: tuple[float, float] | None = None,
    hover: Mapping[str, np.ndarray] | None = None,
) -> Mesh:
    """A variable with `mlat` and `mlt` coordinates as cells. `limits` are in the variable's own units."""
    factor, label = scaled(field)
    values = np.asarray(field.values, float) / factor
    low, high = limits or options.limits(field.values)
    place = {name: field[name.lower()].broadcast_like(field).transpose(*field.dims).values for name in ("MLAT", "MLT")}
    x, y = (np.nan_to_num(v) for v in view.project(*corners))
    shown = (low / factor, high / factor)
    hover = place | dict(hover or {})
    return Mesh(x, y, values, shown, label, options.cmap, bool(options.logz), hover=hover, sweep=_sweep(*corners))
