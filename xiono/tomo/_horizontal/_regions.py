"""Connected regions of a grid's cells, and their edges."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import scipy
import xarray as xr

from xiono.geometry._grids import PolarGrid, ShellGrid
from xiono.geometry._space import EARTH_RADIUS, length
from xiono.tomo._horizontal._event import cell_directions

_SIDES = 4  # of a cell


@dataclass(frozen=True, eq=False)
class Mesh:
    """An image's cells as a flat list."""

    grid: ShellGrid
    area: np.ndarray  # km2
    places: np.ndarray  # Earth-fixed km, on (cell, 3)

    @classmethod
    def of(cls, image: xr.Dataset, grid: ShellGrid) -> Self:
        """Of an image whose dimensions are in the grid's order."""
        altitude = float(image["altitude"])
        return cls(grid, grid.areas(altitude).ravel(), cell_directions(image) * (EARTH_RADIUS + altitude))

    def regions(self, inside: np.ndarray, least: float) -> np.ndarray:
        """A mask for each connected region of at least `least` km2, largest first, on (region, cell)."""
        joined = self._links[:, inside[self._links].all(axis=0)]
        graph = scipy.sparse.coo_array((np.ones(joined.shape[1]), tuple(joined)), shape=(inside.size,) * 2)
        region = scipy.sparse.csgraph.connected_components(graph, directed=False)[1]
        size = np.bincount(region, self.area * inside)
        order = np.argsort(-size, kind="stable")
        order = order[(size[order] >= least) & (size[order] > 0)]
        return region == order[:, None]

    def steepest_on_edges(self, masks: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The largest gradient, per km, in the cells on either side of each region's edge."""
        first, second = self._links
        steps = np.nan_to_num(abs(values[first] - values[second]) / self._spacing)
        slope = np.hypot(*self._largest_by_axis(steps))
        return np.array([slope[self._links[:, mask[first] != mask[second]]].max(initial=0) for mask in masks])

    def open_rims(self, masks: np.ndarray, resolved: np.ndarray) -> np.ndarray:
        """The share of each region's rim, by length, beyond which lie unresolved cells or the end of the grid."""
        first, second = self._links
        side = np.nan_to_num(self.area[self._links].mean(axis=0) / self._spacing)
        on_rim = masks[:, first] != masks[:, second]
        at_grid_end = masks @ self._outer_sides(side)
        unseen = (on_rim & ~resolved[self._links].all(axis=0)) @ side + at_grid_end
        return unseen / np.maximum(on_rim @ side + at_grid_end, np.finfo(float).tiny)

    def _outer_sides(self, side: np.ndarray) -> np.ndarray:
        """The length of each cell's sides that have no neighbour, each taken as long as the side opposite."""
        count = np.zeros((2, self.grid.size))
        for cell in self._links:
            np.add.at(count, (self._axis, cell), 1)
        missing = np.maximum(_SIDES / 2 - count, 0) * (count.sum(axis=0) < _SIDES)
        return (missing * self._largest_by_axis(side)).sum(axis=0)

    def _largest_by_axis(self, of_links: np.ndarray) -> np.ndarray:
        """The larger value of each cell's two links along each axis, on (axis, cell)."""
        largest = np.zeros((2, self.grid.size))
        for cell in self._links:
            np.maximum.at(largest, (self._axis, cell), of_links)
        return largest

    @cached_property
    def _links(self) -> np.ndarray:
        """Pairs of cells that share a side, on (2, link). A polar grid closes at midnight and at the pole."""
        grid = self.grid
        cell = np.arange(grid.size).reshape(grid.shape)
        pairs = [(cell[1:], cell[:-1]), (cell[:, 1:], cell[:, :-1])]
        if isinstance(grid, PolarGrid) and np.isclose(grid.mlt.size * grid.mlt_step, 24):
            top = cell[abs(grid.mlat) + grid.mlat_step > 90]
            pairs += [(cell[:, 0], cell[:, -1]), (top, np.roll(top, grid.mlt.size // 2, axis=1))]
        return np.concatenate([np.reshape(pair, (2, -1)) for pair in pairs], axis=1)

    @cached_property
    def _spacing(self) -> np.ndarray:
        first, second = self._links
        return length(self.places[first] - self.places[second])

    @cached_property
    def _axis(self) -> np.ndarray:
        """1 for links within a row, and 0 for those between rows."""
        first, second = self._links // self.grid.shape[1]
        return (first == second).astype(int)
