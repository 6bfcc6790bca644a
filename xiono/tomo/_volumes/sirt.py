"""The constrained SIRT of Prol and Hoque (2022), and plain ART to compare it with."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from xiono._core.constants import TECU
from xiono._core.errors import check_count, check_number
from xiono.geometry._frames import EARTH_RADIUS, distance_to_shell, lat_lon, length, slab_mapping
from xiono.geometry._grids import VolumeGrid, VoxelGrid
from xiono.tomo._volumes.first_guess import background_density
from xiono.tomo._volumes.volume_problem import Problem

_RELAXATION = 0.2
_SHELL = 1300.0  # km of the pierce point
_LEAST = 0.01  # of the background, which keeps the density positive
_KNOT_STEP = 15.0  # degrees MLAT
_ARC_SCATTER, _ARC_BIAS = 0.3, 1.5  # TECU
_SIGMA_LAT, _SIGMA_LON = 7.0, 21.0  # degrees
_WINDOW = 4.5  # the exponent of the weights at three widths
_VOXEL_ITERATIONS, _PLANE_ITERATIONS = 500, 5000
_TOPSIDE_FADES = (1200, 2500)  # km over which the topside's factor gives way to the plasmasphere's
_FACTOR_SPREAD, _FACTOR_LIMITS = 2, (0.1, 20)  # of the factors on the background
_PROBE_PATH = 1e-11  # TECU per m-3: a probe sample counts as a ray of 100 km
_RESCALE = np.float32(1e11)  # brings path lengths near 1, so that their squares fit single precision


@dataclass(frozen=True)
class System:
    """The rows of eq. 2: slant rays, then vertical rays and probe samples. `weight` counts the samples behind each."""

    matrix: "scipy.sparse.csr_array"
    data: np.ndarray
    weight: np.ndarray
    problem: Problem

    def residual(self, density: np.ndarray) -> np.ndarray:
        """Of relative TEC, about each arc's mean."""
        miss, count = self.data - self.matrix @ density, len(self.problem.rays)
        if not self.problem.absolute:
            miss[:count] -= self.problem.arc_means(miss[:count])
        return miss


def solve_sirt(
    problem: Problem,
    *,
    background: Any = None,
    max_iterations: int | None = None,
    tolerance: float = 1e-5,
    vertical_rays: bool = True,
    fill_gaps: bool = True,
    rescale: bool = True,
) -> dict[str, np.ndarray]:
    given = _first_guess(problem, background)
    first = _rescaled(problem, given) if rescale else given
    system = build_system(problem, vertical_rays)
    if max_iterations is None:
        max_iterations = _VOXEL_ITERATIONS if isinstance(problem.grid, VoxelGrid) else _PLANE_ITERATIONS
    limit = check_count("max_iterations", max_iterations, 0)
    tolerance = check_number("tolerance", tolerance, 0, 1)
    density = iterate(system, update_matrix(system, first), first, limit, tolerance)
    return _finished(system, first, density, fill_gaps) | {"background": given}


def solve_art(
    problem: Problem, *, background: Any = None, max_iterations: int = 5, relaxation: float = _RELAXATION
) -> dict[str, np.ndarray]:
    """Eq. 3, one ray after another."""
    first = _first_guess(problem, background)
    system = build_system(problem, vertical_rays=False)
    matrix = system.matrix
    density = first.astype(float)
    rows = [
        (matrix.indices[a:b], matrix.data[a:b].astype(float))
        for a, b in zip(matrix.indptr, matrix.indptr[1:], strict=False)
    ]
    gains = check_number("relaxation", relaxation, 0, 2) * np.minimum(system.weight, 1)
    for _ in range(check_count("max_iterations", max_iterations, 0)):
        targets = system.residual(density) + matrix @ density  # the data less their arcs' offsets
        for (cells, lengths), target, gain in zip(rows, targets, gains, strict=True):
            if cells.size:
                now = density[cells]
                correction = gain * (target - lengths @ now) / (lengths @ lengths) * lengths
                density[cells] = np.maximum(now + correction, _LEAST * first[cells])
    return _finished(system, first, density, fill_gaps=False)


def _first_guess(problem: Problem, background: Any) -> np.ndarray:
    grid = problem.grid
    lat, lon, time = grid.lat[:, None, None], problem.lon[..., None], problem.time[..., None]
    return background_density(background, lat, lon, grid.altitude, time).ravel().astype("f4")


def _rescaled(problem: Problem, first: np.ndarray) -> np.ndarray:
    """Fit smooth factors on the background's topside and plasmasphere, which the rays' slant tells apart.

    SIRT spreads each correction in proportion to the background, so it cannot move plasma from one to the other.
    """
    grid = problem.grid
    knots = np.arange(-90.0, 91, _KNOT_STEP)
    mlat = np.broadcast_to(problem.mlat, (grid.lat.size, grid.lon.size))
    tents = np.maximum(1 - abs(mlat[..., None] - knots) / _KNOT_STEP, 0)
    topside = np.interp(grid.altitude, _TOPSIDE_FADES, (1, 0))
    layers = (topside, 1 - topside)
    shapes = [(tents[..., i, None] * layer).ravel().astype("f4") for layer in layers for i in range(knots.size)]

    tec_of_shapes = [problem.matrix @ (first * shape) for shape in shapes]
    table = np.column_stack([*tec_of_shapes, problem.rays.value])
    means = np.column_stack([problem.arc_means(column) for column in table.T])
    share = np.sqrt(problem.rays.count / np.bincount(problem.arc)[problem.arc])[:, None]  # an arc counts about once
    rows = share * ((table - means) / _ARC_SCATTER + problem.absolute * means / _ARC_BIAS)

    near_one = np.eye(len(shapes)) / _FACTOR_SPREAD
    smooth = np.kron(np.eye(len(layers)), np.diff(np.eye(knots.size), axis=0))
    prior = np.vstack([near_one, smooth])
    design = np.vstack([rows[:, :-1], prior])
    target = np.concatenate([rows[:, -1], prior.sum(axis=1)])
    fit = scipy.optimize.lsq_linear(design, target, bounds=_FACTOR_LIMITS)
    return first * sum(np.float32(factor) * shape for factor, shape in zip(fit.x, shapes, strict=True))


def _finished(system: System, first: np.ndarray, density: np.ndarray, fill_gaps: bool) -> dict[str, np.ndarray]:
    lit = np.bincount(system.matrix.indices, minlength=first.size) > 0
    return {
        "density": filled(system.problem.grid, density, first, lit) if fill_gaps else density,
        "background": first,
        "resolved": lit,
    }


def build_system(problem: Problem, vertical_rays: bool) -> System:
    parts = [(problem.matrix, problem.rays.value, problem.rays.count)]
    if vertical_rays and problem.absolute and isinstance(problem.grid, VoxelGrid):  # an offset would spoil the mapping
        parts.append(_vertical_rays(problem))
    if len(problem.probes):
        parts.append(_probe_rows(problem))
    matrices, data, weight = zip(*parts, strict=True)
    return System(scipy.sparse.vstack(matrices, format="csr"), np.concatenate(data), np.concatenate(weight), problem)


def _probe_rows(problem: Problem) -> tuple[Any, np.ndarray, np.ndarray]:
    """Each probe sample as a ray within its own cell."""
    count = len(problem.probes)
    index = (np.arange(count, dtype="i4"), problem.probe_cells.astype("i4"))
    matrix = scipy.sparse.csr_array((np.full(count, _PROBE_PATH, "f4"), index), shape=(count, problem.grid.size))
    return matrix, _PROBE_PATH * problem.probes.value, np.ones(count)


def _vertical_rays(problem: Problem) -> tuple[Any, np.ndarray, np.ndarray]:
    """Each ray's vertical TEC at its pierce point. Those of one column are merged, which leaves their mean update as it is."""
    rays, grid = problem.rays, problem.grid
    radius, levels = length(rays.position), grid.altitude.size
    height = np.maximum(EARTH_RADIUS + _SHELL - radius, 100)
    pierce = rays.position + distance_to_shell(radius, rays.elevation, radius + height)[:, None] * rays.direction
    lowest_cell = grid.cell_at(*lat_lon(pierce), grid.altitude[:1])
    columns, which = np.unique(lowest_cell // levels, return_inverse=True)
    ray_vtec = rays.value / slab_mapping(radius, rays.elevation, 2 * height)

    weight = np.bincount(which, rays.count)
    vtec = np.bincount(which, rays.count * ray_vtec) / weight
    bottom = np.bincount(which, rays.count * (radius - EARTH_RADIUS)) / weight
    lengths = np.diff(np.maximum(grid.altitude_edges, bottom[:, None])) * 1e3 / TECU
    row, level = np.nonzero(lengths)
    index = (row.astype("i4"), (columns[row] * levels + level).astype("i4"))
    matrix = scipy.sparse.csr_array((lengths[row, level].astype("f4"), index), shape=(columns.size, grid.size))
    return matrix, vtec, weight


def update_matrix(system: System, first: np.ndarray) -> "scipy.sparse.csc_array":
    """What turns residuals into each cell's mean correction: eq. 3 with the relaxation of eq. 4 and 5."""
    matrix, problem = system.matrix, system.problem
    cell = matrix.indices
    counts = np.diff(matrix.indptr)

    def over_ray(reduction: np.ufunc, values: np.ndarray) -> np.ndarray:
        """For each element of the matrix, the sum or the maximum of `values` along its ray."""
        starts = matrix.indptr[:-1][counts > 0]
        return np.repeat(reduction.reduceat(values, starts), counts[counts > 0])

    column_power = 1 + np.sin(np.radians(problem.mlat.ravel())) ** 2
    power = np.repeat(column_power, problem.grid.altitude.size).astype("f4")[cell]
    background = first[cell]
    gain = _RELAXATION * (background / over_ray(np.maximum, background)) ** power

    weight = np.repeat(system.weight.astype("f4"), counts)
    lengths = matrix.data * _RESCALE
    gain *= weight * lengths / over_ray(np.add, lengths**2) * _RESCALE
    rays_in_cell = np.maximum(np.bincount(cell, weight, first.size), 1).astype("f4")
    gain /= rays_in_cell[cell]
    return scipy.sparse.csr_array((gain, cell, matrix.indptr), shape=matrix.shape).T


def iterate(
    system: System, update: "scipy.sparse.csc_array", first: np.ndarray, limit: int, tolerance: float
) -> np.ndarray:
    """Until an iteration lowers the squared misfit by less than the share `tolerance`."""
    density = first.copy()
    least = _LEAST * first
    before = np.inf
    for _ in range(limit):
        miss = system.residual(density)
        now = np.sum(system.weight * miss**2)
        if now >= (1 - tolerance) * before:
            break
        density += update @ miss.astype("f4")
        np.maximum(density, least, out=density)
        before = now
    return density


def filled(grid: VolumeGrid, density: np.ndarray, first: np.ndarray, lit: np.ndarray) -> np.ndarray:
    """Eq. 6 to 10, on the ratio to the background, within each level and within three widths of the weights.

    So an unperturbed background stays as it is, and the cost grows only with the number of cells.
    """
    rows, columns = grid.lat.size, grid.lon.size
    shape = (rows, columns, grid.altitude.size)
    root = np.cbrt(first).reshape(shape)
    known = lit.reshape(shape).astype("f4")
    change = known * (density / first - 1).reshape(shape)
    total = np.zeros(shape, "f4")
    weights = np.full(shape, np.exp(-_WINDOW), "f4")  # the weight of no change, at the window's edge
    meridians = max(columns - 1, 1)  # the first and last columns are halves of one
    for turn in range(meridians):
        east = grid.lon[turn] - grid.lon[0]
        lon_exponent = min(east, 360 - east) ** 2 / (6 * _SIGMA_LON**2)
        if lon_exponent > _WINDOW:
            continue
        turned = (np.arange(columns) + turn) % meridians
        their_root, their_known, their_change = root[:, turned], known[:, turned], change[:, turned]
        for shift in range(1 - rows, rows):
            north = grid.lat[abs(shift)] - grid.lat[0]
            exponent = lon_exponent + north**2 / (6 * _SIGMA_LAT**2)
            if exponent > _WINDOW:
                continue
            here = slice(max(-shift, 0), rows - max(shift, 0))
            there = slice(max(shift, 0), rows + min(shift, 0))
            likeness = np.minimum(root[here], their_root[there]) / np.maximum(root[here], their_root[there])
            weight = likeness * np.float32(np.exp(-exponent))
            total[here] += weight * their_change[there]
            weights[here] += weight * their_known[there]
    return np.where(lit, density, first * (1 + total / weights).ravel())
