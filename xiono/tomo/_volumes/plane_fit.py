"""Solve an orbit's plane by least squares or MART. The data choose the regularisation, so the first is "bayes"."""

import itertools

import numpy as np
import scipy

from xiono._core.computing import one_blas_thread
from xiono._core.constants import TECU
from xiono._core.errors import XionoError, check_count, check_number
from xiono._core.quantiles import positive_quantile
from xiono.tomo._rays import LANGMUIR_ERROR
from xiono.tomo._volumes.sirt import build_system
from xiono.tomo._volumes.volume_problem import Problem

_LENGTHS = (4.0, 10.0, 25.0)  # degrees of latitude
_SCALE_HEIGHTS = (100.0, 250.0)  # km
_WAVES, _BUMPS = 70, 8  # along latitude and along altitude
_WANDER_TIME, _WHITE = 200.0, 0.003  # s along an arc, and the share of the noise's variance that is white
_PROBE_ERROR = 0.05
_PROBE_FLOOR = 1e10  # m-3, below which a probe's error no longer falls with the density
_MAX_RAYS = 5000
_MARGIN = 20  # degrees by which the waves reach past each end of the grid
_BUMP_KNEE, _BUMP_TOP = 120, 6000  # km above the receiver: where the bumps begin to widen, and the last one
_BUMP_SIZE = 0.4  # as a share of the profile
_PLASMASPHERE_SHARE, _PLASMASPHERE_HEIGHT = 0.02, 3000  # of the profile at the receiver, and its scale height in km
_MEAN_SPREAD = 3.0  # prior standard deviation of the mean profile, where the structure has 1
_RESOLVED = 0.25  # of the prior's variance, below which a cell is resolved

_RATIO_LIMITS = (0.2, 5)  # of data over model, in one iteration
_TINY = 1e-30  # keeps a divisor from zero


def _modes(problem: Problem, scale_height: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Shapes in latitude, their wavenumbers, and shapes in altitude (m-3): bumps on a falling profile, and that profile."""
    grid = problem.grid
    span = np.ptp(grid.lat) + 2 * _MARGIN
    wavenumber = np.pi * np.arange(_WAVES) / span
    waves = np.cos(np.outer(grid.lat - grid.lat[0] + _MARGIN, wavenumber))

    height = grid.altitude - grid.altitude_edges[0]
    level = np.log1p(height / _BUMP_KNEE) / np.log1p(_BUMP_TOP / _BUMP_KNEE) * (_BUMPS - 1)
    from_centre = np.minimum(level, _BUMPS - 1)[:, None] - np.arange(_BUMPS)
    bumps = _BUMP_SIZE * np.exp(-(from_centre**2) / 1.5)
    profile = np.exp(-height / scale_height) + _PLASMASPHERE_SHARE * np.exp(-height / _PLASMASPHERE_HEIGHT)
    shapes = profile[:, None] * np.column_stack([bumps, np.ones(height.size)])
    return waves, wavenumber, shapes * TECU / 1e5  # one TECU in 100 km


def _spread(wavenumber: np.ndarray, length: float) -> np.ndarray:
    """Prior standard deviations on (wave, bump): a Matérn 3/2 field with unit variance, about a free mean."""
    variance = (1 + (wavenumber * length) ** 2 / 3) ** -2.0
    spread = np.sqrt(variance / variance.sum())[:, None] * np.ones(_BUMPS + 1)
    spread[0, -1] = _MEAN_SPREAD
    return spread.ravel()


def _whitened(problem: Problem, table: np.ndarray) -> np.ndarray:
    """Rows with unit noise and no offsets. What the plane cannot hold, such as a gradient across it, wanders along arcs."""
    rays, parts = problem.rays, []
    for rows in np.split(np.arange(len(rays)), np.flatnonzero(np.diff(rays.arc)) + 1):
        lag = np.sqrt(3) * abs(rays.time[rows, None] - rays.time[rows]) / _WANDER_TIME
        covariance = (1 + lag) * np.exp(-lag) + np.diag(_WHITE / rays.count[rows] ** 2)
        with_offset = np.column_stack([np.ones(rows.size), table[rows]])
        white = scipy.linalg.solve_triangular(np.linalg.cholesky(covariance), with_offset, lower=True)
        offset = white[:, :1] / np.linalg.norm(white[:, 0])
        columns = white[:, 1:]
        parts.append(columns - offset @ (offset.T @ columns))
    return np.concatenate(parts)


def _evidence(normal: np.ndarray, spread: np.ndarray, freedom: int) -> tuple[float, float, float]:
    """The best log marginal likelihood, with the variances of the noise and the prior that give it."""
    gram, projection, data_power = normal[:-1, :-1], normal[:-1, -1], normal[-1, -1]
    power, axes = np.linalg.eigh(spread[:, None] * gram * spread)
    power = np.maximum(power, 0)
    overlap = (axes.T @ (spread * projection)) ** 2
    ratio = np.geomspace(1e-2, 1e9, 120) / max(power.max(), 1e-300)  # of the prior's variance to the noise's
    explained = (overlap / (power + 1 / ratio[:, None])).sum(axis=1)
    noise = np.maximum(data_power - explained, 1e-12 * data_power + 1e-30) / freedom
    log_determinant = np.log1p(ratio[:, None] * power).sum(axis=1)
    score = -freedom * np.log(noise) - log_determinant
    best = score.argmax()
    return float(score[best]), float(noise[best]), float(noise[best] * ratio[best])


def solve_plane(problem: Problem, *, langmuir_error: float = LANGMUIR_ERROR) -> dict[str, np.ndarray]:
    if len(problem.rays) > _MAX_RAYS:
        raise XionoError(
            f"There are {len(problem.rays):,} rays, and the limit of an orbit plane is {_MAX_RAYS:,}. Raise time_step."
        )
    with one_blas_thread():
        return _solved(problem, check_number("langmuir_error", langmuir_error, 0, 1))


def _ray_normal(problem: Problem, waves: np.ndarray, bumps: np.ndarray) -> np.ndarray:
    """The rays' normal equations [G d]'[G d], for the TEC of each mode G and the data d, both whitened."""
    count, latitudes = len(problem.rays), problem.grid.lat.size
    bumps_at_each_lat = scipy.sparse.kron(scipy.sparse.eye_array(latitudes), bumps, "csr")
    by_lat = (problem.matrix @ bumps_at_each_lat).toarray().reshape(count, latitudes, -1)
    by_mode = (waves.T @ by_lat).reshape(count, -1)
    white = _whitened(problem, np.column_stack([by_mode, problem.rays.value]))
    return white.T @ white


def _with_probes(
    normal: np.ndarray, problem: Problem, waves: np.ndarray, bumps: np.ndarray, langmuir_error: float
) -> np.ndarray:
    """Add the probes to the normal equations. Each sample has an error of its own, and all share one of gain."""
    row, level = np.divmod(problem.probe_cells, problem.grid.altitude.size)
    by_mode = (waves[row, :, None] * bumps[level, None, :]).reshape(row.size, len(normal) - 1)
    error = _PROBE_ERROR * np.hypot(problem.probes.value, _PROBE_FLOOR)
    white = np.column_stack([by_mode, problem.probes.value]) / error[:, None]
    by_gain = langmuir_error * white[:, -1]  # what one standard error of their common gain adds to the probes
    shared = by_gain @ white
    return normal + white.T @ white - np.outer(shared, shared) / (1 + by_gain @ by_gain)


def _solved(problem: Problem, langmuir_error: float) -> dict[str, np.ndarray]:
    """Choose the prior that makes the rays likeliest, and take its posterior given the rays and the probes."""
    normals = {}
    for scale_height in _SCALE_HEIGHTS:
        waves, wavenumber, bumps = _modes(problem, scale_height)
        normals[scale_height] = _ray_normal(problem, waves, bumps)
    offsets = problem.arc.max() + 1
    freedom = len(problem.rays) - offsets
    evidence = {
        (height, length): _evidence(normals[height], _spread(wavenumber, length), freedom)
        for height, length in itertools.product(_SCALE_HEIGHTS, _LENGTHS)
    }
    scale_height, length = max(evidence, key=lambda choice: evidence[choice])
    _, noise_variance, prior_variance = evidence[scale_height, length]

    waves, _, bumps = _modes(problem, scale_height)
    spread = np.sqrt(prior_variance) * _spread(wavenumber, length)
    normal = _with_probes(normals[scale_height] / noise_variance, problem, waves, bumps, langmuir_error)
    scaled_precision = spread[:, None] * normal[:-1, :-1] * spread + np.eye(spread.size)
    covariance = spread[:, None] * np.linalg.inv(scaled_precision) * spread
    amplitudes = (covariance @ normal[:-1, -1]).reshape(_WAVES, -1)

    mean = waves @ amplitudes @ bumps.T
    variance = _variance(covariance, waves, bumps)
    variance_before = _variance(np.diag(spread**2), waves, bumps)
    std = np.sqrt(variance)
    lit = np.bincount(problem.matrix.indices, minlength=problem.grid.size) > 0
    return {
        "density": positive_quantile(mean, std, 0.5),
        "density_std": std,
        "resolved": lit.reshape(mean.shape) & (variance < _RESOLVED * variance_before),
    }


def _variance(covariance: np.ndarray, waves: np.ndarray, bumps: np.ndarray) -> np.ndarray:
    """Of the density in each cell, from the covariance of the modes."""
    with_modes = np.tensordot(waves, covariance.reshape(_WAVES, _BUMPS + 1, _WAVES, -1), 1)
    by_lat = np.einsum("lajb,lj->lab", with_modes, waves)
    return np.maximum(np.einsum("lkb,kb->lk", bumps @ by_lat, bumps), 1.0)


# The constrained MART of Schreiter et al., which refines a least-squares prior.


def solve_mart(
    problem: Problem, *, max_iterations: int = 50, relaxation: float = 0.5, smoothing: float = 0.2
) -> dict[str, np.ndarray]:
    """Each iteration multiplies by the data's ratios and the constraint's, raised to the poster's powers.

    The constraint is B'B for first differences of the ratio to the prior. Its positive part is its diagonal, so its
    factor is the neighbours' mean over the cell's own value.
    """
    fit = solve_plane(problem, langmuir_error=0)
    prior = fit["density"].ravel()
    system = build_system(problem, vertical_rays=False)
    slant = slice(len(problem.rays))

    matrix = system.matrix.astype(float) @ scipy.sparse.diags_array(prior)  # acts on the ratio to the prior
    prior_data = np.maximum(matrix.sum(axis=1), _TINY)
    shares = (scipy.sparse.diags_array(system.weight / prior_data) @ matrix).T  # of each cell in each datum
    coverage = shares.sum(axis=1)
    data_powers = check_number("relaxation", relaxation, 0, 1) * shares / coverage.max()
    constraint_power = check_number("smoothing", smoothing, 0, 1) * relaxation * coverage.mean() / coverage.max()

    ratio = np.ones(fit["density"].shape)
    for _ in range(check_count("max_iterations", max_iterations, 0)):
        model = np.maximum(matrix @ ratio.ravel(), _TINY)
        data = system.data.copy()
        data[slant] -= problem.arc_means((data - model)[slant])
        log_misfit = np.log(np.clip(data / model, *_RATIO_LIMITS))
        ratio *= np.exp(data_powers @ log_misfit).reshape(ratio.shape)
        ratio *= (_neighbours_mean(ratio) / ratio) ** constraint_power
    return {"density": prior * ratio.ravel(), "prior": prior, "resolved": fit["resolved"]}


def _neighbours_mean(field: np.ndarray) -> np.ndarray:
    padded = np.pad(field, 1, mode="edge")
    return (padded[2:, 1:-1] + padded[:-2, 1:-1] + padded[1:-1, 2:] + padded[1:-1, :-2]) / 4
