"""Make neighbouring windows agree where they overlap (eq. 10).

Alone, each window finds its own offset for each arc and its own level, so their joins would show as steps. But an arc has
one offset, and a place one density. Each window is therefore moved, within its own errors, until the mean TEC of each shared
arc and the mean density about the shared track are the same in both, and their drifts alike. Their stated errors stay as
they were, since what misleads one window may mislead all.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xiono.geometry._space import east_north, lat_lon, normalised
from xiono.tomo._bayes._fitting import Fit, moved
from xiono.tomo._bayes._model import DRIFT, Layer, Sight, View
from xiono.tomo._bayes._passes._draws import DRAWS, Draws
from xiono.tomo._bayes._passes._windows import Window
from xiono.tomo._horizontal import Event
from xiono.tomo._rays import Samples

_STEP = 15.0  # s between the rays that are compared
_BESIDE = 150.0  # km to either side of the track at which the densities are compared too
_TEC_SLACK, _DENSITY_SLACK = 0.05, 0.15  # TECU and a share, by which two windows and their profiles may still differ
_DRIFT_SLACK = 0.3  # km/s by which the flow may change in the 1200 km from one to the next
_SURPRISE = 3.0  # standard deviations beyond which a difference is taken for a fault of the model, and left
_ROUNDS = 5


@dataclass(frozen=True)
class _Seam:
    """Its rows are the mean TEC of each arc, the mean density, and the two components of the drift."""

    sides: tuple[int, int]
    rays: Samples

    @cached_property
    def arc_means(self) -> np.ndarray:
        members = np.unique(self.rays.arc)[:, None] == self.rays.arc
        return members / members.sum(axis=1, keepdims=True)

    def __len__(self) -> int:
        return len(self.arc_means) + 3

    def drift_axes(self, layer: Layer) -> np.ndarray:
        """What turns the drift on a layer's map into the seam's east and north."""
        return np.array(east_north(*lat_lon(self.rays.position[0]))) @ layer.shell.axes[:2].T

    def views(self, window: Window, layer: Layer) -> list[tuple[View, np.ndarray]]:
        """Each with the matrix that turns its samples into rows."""
        rays = window.own(self.rays)
        x, y = layer.shell.project(normalised(rays.position))
        places = Sight.of_map(layer, x + np.resize([-_BESIDE, 0, 0, _BESIDE, 0], x.size), y, rays.time)
        mean_density = np.full((1, x.size), layer.scale / x.size)
        return [(View(layer, Sight.of_rays(layer, rays)), self.arc_means), (View(layer, places), mean_density)]

    def values(self, window: Window, layer: Layer) -> np.ndarray:
        seen = [rows @ view.values() for view, rows in self.views(window, layer)]
        return np.concatenate([*seen, self.drift_axes(layer) @ layer.numbers[DRIFT]])


@dataclass(frozen=True)
class _Share:
    """One window's part in the differences across the seams."""

    rows: np.ndarray  # of the differences
    design: np.ndarray  # their derivatives by its standardised state ...
    nonlinear: np.ndarray  # ... and by its independent errors
    with_state: np.ndarray  # their covariance with that state

    def covariance(self, *, with_numbers: bool) -> np.ndarray:
        linear = self.with_state @ self.design.T
        return (linear + linear.T) / 2 + with_numbers * self.nonlinear @ self.nonlinear.T


class Seams:
    def __init__(self, windows: Sequence[Window], events: Sequence[Event], fits: Sequence[Fit]) -> None:
        self.windows, self.fits = windows, fits
        pairs = itertools.combinations(range(len(windows)), 2)
        shared = {(a, b): _shared_rays(windows[a], events[a], windows[b], events[b]) for a, b in pairs}
        self.seams = [_Seam(sides, rays) for sides, rays in shared.items() if len(rays)]
        self.edges = np.cumsum([0, *map(len, self.seams)])

    def _sides(self, index: int) -> list[tuple[_Seam, np.ndarray, int]]:
        """A window's seams, each with its rows and the window's sign in them."""
        spans = zip(self.seams, itertools.pairwise(self.edges), strict=True)
        return [
            (seam, np.arange(*span), 1 - 2 * seam.sides.index(index)) for seam, span in spans if index in seam.sides
        ]

    @cached_property
    def _shares(self) -> dict[int, _Share]:
        return {index: self._share(index) for index in range(len(self.fits)) if self._sides(index)}

    def _share(self, index: int) -> _Share:
        fit, sides, designs, nonlinears = self.fits[index], self._sides(index), [], []
        for seam, _, sign in sides:
            for view, rows in seam.views(self.windows[index], fit.layer):
                design = view.jacobian() * fit.posterior.spread
                designs.append(sign * rows @ design)
                nonlinears.append(sign * rows @ fit.nonlinear_errors(view, design))
            designs.append(np.zeros((2, fit.layer.state.size)))
            nonlinears.append(sign * seam.drift_axes(fit.layer) @ fit.number_errors.T[DRIFT])
        design = np.concatenate(designs)
        with_state = fit.widening**2 * fit.posterior.covariance_with_state(design)
        return _Share(np.concatenate([rows for _, rows, _ in sides]), design, np.concatenate(nonlinears), with_state)

    def _differences(self, fits: Sequence[Fit]) -> tuple[np.ndarray, np.ndarray]:
        """Across the seams, and the standard deviation that each may keep."""
        differences, slack = [], []
        for seam in self.seams:
            first, second = (seam.values(self.windows[side], fits[side].layer) for side in seam.sides)
            scale = min(fits[side].layer.scale for side in seam.sides)
            differences.append(first - second)
            arcs = len(seam.arc_means)
            level = max((first[arcs] + second[arcs]) / 2, scale / 3)
            slack.append([*[_TEC_SLACK] * arcs, _DENSITY_SLACK * level, _DRIFT_SLACK, _DRIFT_SLACK])
        return np.concatenate(differences), np.concatenate(slack)

    def _precision(self, differences: np.ndarray, slack: np.ndarray, *, with_numbers: bool) -> np.ndarray:
        """The inverse of the differences' covariance, in which those that are too surprising get more slack."""
        covariance = np.diag(slack**2)
        for share in self._shares.values():
            covariance[np.ix_(share.rows, share.rows)] += share.covariance(with_numbers=with_numbers)
        units = np.outer(slack, slack)
        for _ in range(_ROUNDS):
            precision = np.linalg.inv(covariance / units) / units
            variance = 1 / abs(np.diag(precision))  # of each difference, given the others
            unexpected = variance * (precision @ differences)
            covariance = covariance + np.diag(np.maximum((unexpected / _SURPRISE) ** 2 - variance, 0))
        return precision

    def closed(self, fits: Sequence[Fit], *, with_numbers: bool) -> list[Fit]:
        """The windows' fits, moved. A move of the numbers closes the seams only to first order."""
        out = list(fits)
        if self.seams:
            differences, slack = self._differences(fits)
            pull = -self._precision(differences, slack, with_numbers=with_numbers) @ differences
            for index, share in self._shares.items():
                own = pull[share.rows]
                out[index] = moved(fits[index], own @ share.with_state, with_numbers * own @ share.nonlinear)
        return out

    def draws(self, random: np.random.Generator) -> list[Draws]:
        """For each window, and in agreement across the seams."""
        draws = [Draws.of(fit, random) for fit in self.fits]
        if not self.seams:
            return draws
        differences, slack = self._differences(self.fits)
        precision = self._precision(differences, slack, with_numbers=True)
        drawn = slack * random.standard_normal((DRAWS, slack.size))
        for index, share in self._shares.items():
            drawn[:, share.rows] += draws[index].at(share.design, share.nonlinear)
        pull = -drawn @ precision
        for index, share in self._shares.items():
            own, old = pull[:, share.rows], draws[index]
            draws[index] = Draws(
                old.state + (own @ share.with_state).astype("f4"), old.nonlinear + own @ share.nonlinear
            )
        return draws


def _shared_rays(window: Window, event: Event, other_window: Window, other: Event) -> Samples:
    """Some rays that both windows hold and neither doubts, on the image's clock."""
    rays = window.on_image_clock(event.rays)
    in_overlap = abs(rays.time - other_window.time) <= other_window.half
    arcs = set(other.rays.arc.tolist()) - set(event.doubtful) - set(other.doubtful)
    return rays[in_overlap & np.isin(rays.arc, list(arcs))].thinned(_STEP)
