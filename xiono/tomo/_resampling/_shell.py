"""Places as fractional rows and columns of a horizontal grid."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from xiono.geometry._grids import PolarGrid, ShellGrid, SquareGrid, grid_of
from xiono.geometry._magnetic import from_magnetic, to_magnetic
from xiono.geometry._space import lat_lon, signed, unit_vector
from xiono.geometry._time import as_time
from xiono.tomo._resampling._stencil import Averaging, Lattice, Stencil

_Pair = tuple[np.ndarray, np.ndarray]
_MOST_POINTS = 32  # along each side of a new cell
_MOST_IN_ALL = 1_000_000  # points over all new cells, past which a cell gets fewer


@dataclass(frozen=True)
class Shell:
    """A grid at one time and altitude, which fix where it lies on the Earth."""

    grid: ShellGrid
    time: np.datetime64
    altitude: float

    @classmethod
    def of(cls, image: xr.Dataset) -> Self:
        """A map of a long period has no time, and so only magnetic places."""
        if "time" not in image.coords:
            return cls(grid_of(image), np.datetime64("NaT", "ns"), np.nan)
        return cls(grid_of(image), as_time(image["time"]), float(image["altitude"]))

    @property
    def lattice(self) -> Lattice:
        grid = self.grid
        if not isinstance(grid, PolarGrid) or not np.isclose(grid.mlt.size * grid.mlt_step, 24):
            return Lattice(grid.shape)
        top = int(abs(grid.mlat).argmax())
        has_pole = grid.mlat.size > 1 and abs(grid.mlat[top]) + grid.mlat_step > 90
        return Lattice(grid.shape, closed=True, pole_row=top if has_pole else None)

    def index_of_geographic(self, lat: np.ndarray, lon: np.ndarray) -> _Pair:
        grid = self.grid
        if not isinstance(grid, SquareGrid):
            mlat, mlt = to_magnetic(lat, lon, self.altitude, self.time, coordinates=grid.coordinates)
            return self.index_of_magnetic(mlat, mlt, grid.coordinates)
        x, y = grid.local_map.project(unit_vector(lat, lon))
        return (y - grid.y[0]) / grid.cell_size, (x - grid.x[0]) / grid.cell_size

    def index_of_magnetic(self, mlat: np.ndarray, mlt: np.ndarray, coordinates: str) -> _Pair:
        grid = self.grid
        if not isinstance(grid, PolarGrid) or coordinates != grid.coordinates:
            lat, lon = from_magnetic(mlat, mlt, self.altitude, self.time, coordinates=coordinates)
            return self.index_of_geographic(lat, lon)
        middle = grid.mlt.mean()
        hours = middle + signed(mlt - middle, 24.0) - grid.mlt[0]
        return (mlat - grid.mlat[0]) / grid.mlat_step, hours / grid.mlt_step

    def index_of_cells(self, other: ShellGrid, row: np.ndarray, column: np.ndarray) -> _Pair:
        """Of the places that have those fractional indices in the `other` grid."""
        if isinstance(other, PolarGrid):
            mlat, mlt = other.mlat[0] + row * other.mlat_step, other.mlt[0] + column * other.mlt_step
            return self.index_of_magnetic(mlat, mlt, other.coordinates)
        assert isinstance(other, SquareGrid)
        x, y = other.x[0] + column * other.cell_size, other.y[0] + row * other.cell_size
        return self.index_of_geographic(*lat_lon(other.local_map.direction(x, y)))

    def onto(self, other: ShellGrid) -> Averaging:
        """Each new cell gets about one point for each old cell that it holds."""
        row, column = np.indices(other.shape).reshape(2, -1)
        rows = self._points_between(other, (row - 0.25, column), (row + 0.25, column))
        columns = self._points_between(other, (row, column - 0.25), (row, column + 0.25))
        counts = rows * columns
        cell = np.repeat(np.arange(other.size), counts)
        within = np.arange(cell.size) - (np.cumsum(counts) - counts)[cell]
        point_row = row[cell] + (within // columns[cell] + 0.5) / rows[cell] - 0.5
        point_column = column[cell] + (within % columns[cell] + 0.5) / columns[cell] - 0.5
        area = np.ones(cell.size)
        if isinstance(other, PolarGrid):
            area = np.cos(np.radians(other.mlat[0] + point_row * other.mlat_step))
        points = Stencil.at(self.lattice, self.index_of_cells(other, point_row, point_column))
        centres = Stencil.at(self.lattice, self.index_of_cells(other, row, column))
        return Averaging.of(points, cell, area, centres)

    def _points_between(self, other: ShellGrid, first: _Pair, second: _Pair) -> np.ndarray:
        """How many old cells a new one spans, from two places that are half of it apart."""
        rows, columns = np.subtract(self.index_of_cells(other, *second), self.index_of_cells(other, *first))
        if isinstance(self.grid, PolarGrid):
            columns = signed(columns, 24 / self.grid.mlt_step)
        spanned = np.nan_to_num(2 * np.hypot(rows, columns))
        most = min(_MOST_POINTS, max(np.sqrt(_MOST_IN_ALL / other.size), 1))
        return spanned.round().clip(1, most).astype(int)
