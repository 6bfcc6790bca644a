"""Linear interpolation between the centres of cells, and an estimate of its own error."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

ENOUGH = 0.5  # of a point's weight that must lie on known cells for it to be known, or on resolved ones to be resolved
_ROUNDING = 1e-6  # of a cell


@dataclass(frozen=True)
class Lattice:
    """How cells adjoin. If `closed`, the last column meets the first. Beyond `pole_row` lies that row's far side."""

    shape: tuple[int, ...]
    closed: bool = False
    pole_row: int | None = None

    def corners(self, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The flat cells around fractional indices on (axis, point), and their weights, both on (corner, point)."""
        cells, weights = [], []
        for sides in itertools.product((0, 1), repeat=len(self.shape)):
            place, weight = index.copy(), np.ones(index.shape[1])
            for axis, side in enumerate(sides):
                below = np.floor(place[axis])
                weight *= 1 - abs(place[axis] - below - side)
                place[axis] = below + side
                if axis == 0 and self.pole_row is not None:
                    is_beyond = place[0] == (self.pole_row + 1 if self.pole_row else -1)
                    place[1] += is_beyond * self.shape[1] / 2
            modes = ["wrap" if self.wraps(axis) else "clip" for axis in range(len(sides))]
            cells.append(np.ravel_multi_index(tuple(place.astype(int)), self.shape, mode=modes))  # type: ignore[call-overload]
            weights.append(weight)
        return np.array(cells), np.array(weights)

    def wraps(self, axis: int) -> bool:
        return self.closed and axis == 1

    def bend(self, values: np.ndarray, axis: int) -> np.ndarray:
        """The size of the second difference in each flat cell. At an edge or a gap it is that of the first."""
        field = values.reshape(self.shape)
        steps = np.arange(self.shape[axis])
        mode = "wrap" if self.wraps(axis) else "clip"
        before, after = (np.take(field, steps + shift, axis, mode=mode) - field for shift in (-1, 1))  # type: ignore[call-overload]
        return abs(np.nan_to_num(before) + np.nan_to_num(after)).ravel()


@dataclass(frozen=True)
class Stencil:
    """Interpolation to points. `between` says, on (axis, point), how much of the field's bend each point may miss."""

    lattice: Lattice
    weights: "scipy.sparse.csr_array"
    between: np.ndarray

    @classmethod
    def at(cls, lattice: Lattice, indices: Sequence[np.ndarray]) -> Self:
        """For fractional indices along each axis. The outer half of an edge cell takes that cell's value."""
        index = np.array([np.ravel(each) for each in indices], float)
        index = np.where(abs(index - index.round()) < _ROUNDING, index.round(), index)
        last = np.array(lattice.shape)[:, None] - 1
        overshoot = abs(index - index.clip(0, last))
        if lattice.closed:
            overshoot[1] *= 0
        inside = (overshoot <= 0.5 + _ROUNDING).all(axis=0)
        index = np.where(inside, index, 0)
        cells, weights = lattice.corners(index)
        points = np.broadcast_to(np.arange(inside.size), cells.shape)
        entries = ((weights * inside).ravel(), (points.ravel(), cells.ravel()))
        matrix = scipy.sparse.csr_array(entries, shape=(inside.size, math.prod(lattice.shape)))
        # Twice the error that a parabola would give, since cells may be too coarse to show all of a field's bend.
        between = np.maximum(index % 1 * (1 - index % 1), np.where(inside, overshoot, 0))
        return cls(lattice, matrix, between)

    def share(self, flags: np.ndarray) -> np.ndarray:
        """Of each point's weight, on the flat cells that are flagged."""
        return self.weights @ flags.astype(float)

    def values(self, values: np.ndarray) -> np.ndarray:
        """From flat cells, which lie on the first axis."""
        return known_mean(self.weights, values)

    def variance(self, values: np.ndarray) -> np.ndarray:
        """Of the interpolation's own error."""
        missing = 1 - self.share(np.isfinite(values))
        bends = [self.weights @ self.lattice.bend(values, axis) ** 2 for axis in range(len(self.between))]
        return (np.maximum(self.between, missing) * np.sqrt(bends)).sum(axis=0) ** 2


def known_mean(weights: "scipy.sparse.csr_array", values: np.ndarray) -> np.ndarray:
    """The weighted mean of the finite values, for rows of weights that sum to at most one. NaN if too few are finite."""
    is_known = np.isfinite(values)
    share = weights @ is_known.astype(float)
    total = weights @ np.where(is_known, values, 0.0)
    return total / np.where(share >= ENOUGH, share, np.nan)


@dataclass(frozen=True)
class Averaging:
    """Interpolation to new cells, each of which is the mean of one point or more."""

    points: Stencil
    means: "scipy.sparse.csr_array"
    centres: Stencil

    @classmethod
    def of(cls, points: Stencil, cell: np.ndarray, weight: np.ndarray, centres: Stencil) -> Self:
        """Each point belongs to one `cell`, where it counts with its `weight`."""
        share = weight / np.bincount(cell, weight)[cell]
        return cls(points, scipy.sparse.csr_array((share, (cell, np.arange(cell.size)))), centres)

    def share(self, flags: np.ndarray) -> np.ndarray:
        return self.means @ self.points.share(flags)

    def values(self, values: np.ndarray) -> np.ndarray:
        return known_mean(self.means @ self.points.weights, values)

    def variance(self, values: np.ndarray) -> np.ndarray:
        """It also covers the step from a cell's mean to its centre, where other functions take a cell's value to hold."""
        is_known = np.isfinite(self.points.values(values))
        own = known_mean(self.means, np.where(is_known, self.points.variance(values), np.nan))
        return np.nan_to_num(own) + np.nan_to_num(self.values(values) - self.centres.values(values)) ** 2
