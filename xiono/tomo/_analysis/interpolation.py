"""Interpolate linearly between the cells of shells and volumes, and estimate the error of doing so."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy
import xarray as xr

from xiono._core.constants import TECU
from xiono._core.errors import XionoError
from xiono.geometry._frames import lat_lon, signed, unit_vector
from xiono.geometry._grids import Grid, PolarGrid, ShellGrid, SquareGrid, VolumeGrid, VoxelGrid, grid_of, volume_of
from xiono.geometry._magnetic import from_magnetic, to_magnetic
from xiono.geometry._times import as_time

ENOUGH = 0.5  # of a point's weight that must lie on known cells for it to be known, or on resolved ones to be resolved
_ROUNDING = 1e-6  # of a cell

_Pair = tuple[np.ndarray, np.ndarray]
_MOST_POINTS = 32  # along each side of a new cell
_MOST_IN_ALL = 1_000_000  # points over all new cells, past which a cell gets fewer

_MOST_VOLUME_POINTS = 32  # along each side of a new cell
_TURNS = {"lon": 360.0, "local_time": 24.0}  # labels along latitude, and their periods

_ERRORS = {"swath_std": "density"}  # others are named after their variable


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
        if "altitude" not in image.coords:
            raise XionoError(
                "The map has a time but no altitude, as after a resample, so it is no single image.",
                "Use the series itself, or select one map with isel(time=0, drop=True).",
            )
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


# Volumes at points and on other grids. Their axes are independent, so one is taken at a time.


def volume_stencil(grid: VolumeGrid, places: dict[str, np.ndarray]) -> Stencil:
    if "lon" in grid.dims:
        middle = grid.lon.mean()
        places = places | {"lon": middle + signed(places["lon"] - middle, 360.0)}
    return Stencil.at(Lattice(grid.shape), [_index(grid, dim, places[dim]) for dim in grid.dims])


def _edges(grid: VolumeGrid, dim: str) -> np.ndarray:
    if dim == "altitude":
        return grid.altitude_edges
    centres = getattr(grid, dim)
    half = np.ptp(centres) / max(centres.size - 1, 1) / 2
    limit = 90 if dim == "lat" else 180
    return np.append(centres - half, centres[-1] + half).clip(-limit, limit)


def _index(grid: VolumeGrid, dim: str, places: np.ndarray) -> np.ndarray:
    """Fractional, and NaN outside the grid."""
    centres, edges = getattr(grid, dim), _edges(grid, dim)
    knots, first = np.unique(np.concatenate([centres, edges[[0, -1]]]), return_index=True)
    indices = np.append(np.arange(centres.size), [-0.5, centres.size - 0.5])[first]
    return np.interp(places, knots, indices, left=np.nan, right=np.nan)


def regrid_volume(image: xr.Dataset, grid: Grid) -> xr.Dataset:
    old = volume_of(image)
    if type(grid) is not type(old):
        maker = "Grid.voxels()" if isinstance(old, VoxelGrid) else "Grid.orbit_plane(ds)"
        raise XionoError(f"This volume can only go onto a grid of its own kind. Make one with {maker}.")
    assert isinstance(grid, VolumeGrid)
    image = _with_phases_of(image, grid).compute()
    labels = grid.labels()
    out = image.drop_vars(["vtec", "thickness"], errors="ignore")
    for dim in grid.dims:
        fields = carried(out, (dim,), _along(old, grid, dim))
        on_new = {name: shaped(field, {dim: labels.sizes[dim]}) for name, field in fields.items()}
        out = out.drop_dims(dim).assign(on_new)
    out = out.assign_coords(labels.coords).assign_coords(_labels_along_latitude(image, grid))
    out = out.transpose(..., *grid.dims)
    if "density" not in out:
        return out
    seen = out["density"].where(out["resolved"])
    if "ratio" in out:
        out["ratio"] = out["ratio"].copy(data=(seen / seen.mean(grid.dims)).values)
    if "vtec" in image:
        content = (out["density"] * out["thickness"]).sum("altitude", min_count=1) * 1e3 / TECU
        out["vtec"] = content.drop_attrs(deep=False).assign_attrs(image["vtec"].attrs)
    return out


def _with_phases_of(image: xr.Dataset, grid: VolumeGrid) -> xr.Dataset:
    """Those of the grid's phases that the image has."""
    if not isinstance(grid, VoxelGrid) or "phase" not in image.dims:
        return image
    shared = [phase for phase in image["phase"].values if phase in grid.phases]
    if not shared:
        raise XionoError(f"The image has no phase {grid.phases[0]!r}. Make the grid with phase='both'.")
    return image.sel(phase=shared)


def _along(old: VolumeGrid, new: VolumeGrid, dim: str) -> Averaging:
    """Each new cell gets about one point for each old cell that it holds."""
    edges, centres, old_edges = _edges(new, dim), getattr(new, dim), _edges(old, dim)
    spanned = np.diff(np.interp(edges, old_edges, np.arange(old_edges.size)))
    counts = spanned.round().clip(1, _MOST_VOLUME_POINTS).astype(int)
    cell = np.repeat(np.arange(counts.size), counts)
    within = np.arange(cell.size) - (np.cumsum(counts) - counts)[cell]
    spread = edges[cell] + (within + 0.5) / counts[cell] * np.diff(edges)[cell]
    places = np.where(counts[cell] > 1, spread, centres[cell])
    lattice = Lattice((old_edges.size - 1,))
    at_points, at_centres = (Stencil.at(lattice, [_index(old, dim, each)]) for each in (places, centres))
    return Averaging.of(at_points, cell, np.ones(cell.size), at_centres)


def _labels_along_latitude(image: xr.Dataset, grid: VolumeGrid) -> dict[str, xr.Variable]:
    """A plane's longitude, and the local time of each phase."""
    labels = {}
    for name, period in _TURNS.items():
        if name in image.coords and "lat" in image[name].dims:
            label = image[name].transpose(..., "lat")
            rows = np.unwrap(np.atleast_2d(label.values), period=period)
            values = np.array([np.interp(grid.lat, image["lat"].values, row) for row in rows])
            values = signed(values, period) if name == "lon" else values % period
            labels[name] = xr.Variable(label.dims, values.reshape(*label.shape[:-1], -1), label.attrs)
    return labels


# Carry an image's variables to other places, each as its meaning asks.


def names_on(image: xr.Dataset, dims: tuple[str, ...]) -> list[str]:
    return [str(name) for name, variable in image.data_vars.items() if set(dims) <= set(variable.dims)]


def carried(image: xr.Dataset, dims: tuple[str, ...], stencil: Stencil | Averaging) -> dict[str, xr.Variable]:
    """The variables on `dims`, with those replaced by a last dimension ``place``.

    Neighbouring cells share their errors, so neither interpolation nor averaging makes an error smaller.
    """
    out = {}
    for name in names_on(image, dims):
        variable = image[name].variable.transpose(*dims, ...)
        flat = _flat(variable, dims)
        if variable.dtype == bool:
            values = stencil.share(flat) >= ENOUGH
        elif variable.dtype.kind in "iu":
            values = np.nan_to_num(stencil.values(flat)).round()
        elif variable.dtype.kind == "f":
            values = stencil.values(flat)
        else:
            continue
        described = _ERRORS.get(name, name.removesuffix("_std"))
        if described != name and described in image:
            fields = _flat(image[described].variable.transpose(*variable.dims), dims)
            own = np.column_stack([stencil.variance(field) for field in fields.T])
            values = np.sqrt(values**2 + own)
        values = values.astype(variable.dtype).reshape(len(values), *variable.shape[len(dims) :])
        others = variable.dims[len(dims) :]
        out[name] = xr.Variable(("place", *others), values, variable.attrs).transpose(*others, "place")
    return out


def _flat(variable: xr.Variable, dims: tuple[str, ...]) -> np.ndarray:
    """On (cell, all other dimensions)."""
    return variable.values.reshape(np.prod(variable.shape[: len(dims)]), -1)


def shaped(variable: xr.Variable, sizes: dict) -> xr.Variable:
    """With ``place`` unfolded into those dimensions."""
    values = variable.values.reshape((*variable.shape[:-1], *sizes.values()))
    return xr.Variable((*variable.dims[:-1], *sizes), values, variable.attrs)
