"""The "follestad" method: the recipe of Follestad et al. (2020, Space Weather), sections 3.1 to 3.3."""

from dataclasses import dataclass

import numpy as np
import scipy
import xarray as xr

from xiono._core.advice import Advice
from xiono._core.errors import XionoError, check_choice, check_count, check_number, warn
from xiono._core.metadata import cf
from xiono.geometry._frames import EARTH_RADIUS, dot, length, normalised
from xiono.geometry._grids import ShellGrid, grid_of
from xiono.geometry._times import Duration, as_seconds, as_time
from xiono.tomo._gather import Event
from xiono.tomo._image import OF_EVERY_IMAGE, RATIO, SCALED, UNSCALED, Label, entry_of, label_image, scaled_to_probes
from xiono.tomo._rays import Samples, probes_on_cells

FALLBACK_TEMPERATURE = 1000.0  # K, the paper's synthetic case
TOLERANCE, MAX_ITERATIONS = 0.01, 2000  # of the descent
_BOLTZMANN = 1.380649e-23  # J/K
_OXYGEN = 15.999 * 1.66053907e-27  # kg
_GM = 3.986004418e14  # m3/s2
_HOTTEST = 20000  # K
_WINDOW, _PROBE_STEP = 20.0, 0.5  # s around the closest approach, and between the samples in it
_LEAST_SEPARATION = 15.0  # km in height between probes whose ratio gives a scale height
_SAME_ORBIT = 5  # km in height within which probes count as equally low
_RESOLVED = 0.5  # of the summed weights in a cell, where a ray along its diagonal at the receiver counts 1
_GOLDEN = (np.sqrt(5) - 1) / 2

LEAST_WEIGHT = 0.01  # of eq. 6, below which a ray has left the layer (section 4.2)
_STEPS_PER_CELL = 24
_STRANDS = 7  # across the width of a ray, for eq. 5
_BLOCK = 500_000  # points traced at once


def follestad_labels(*, probes: bool) -> dict[str, Label]:
    """The variables of an image, which `probes` have scaled or not."""
    return OF_EVERY_IMAGE | {
        "ratio": Label(RATIO | (SCALED if probes else UNSCALED), on="cells"),
        "enhancement": Label(cf("TECU", "the unknown n of eq. 2: density above the background, unscaled"), on="cells"),
        "probe_correlation": Label(cf("1", "correlation of the enhancement with the probes' density")),
        "temperature": Label(cf("K", "plasma temperature")),
        "scale_height": Label(cf("km", "height over which the density falls by e")),
        "misfit": Label(cf("TECU", "rms misfit of the TEC")),
    }


def kilometres_per_kelvin(altitude: float) -> float:
    """Eq. 7 for atomic oxygen."""
    radius = 1e3 * (EARTH_RADIUS + altitude)  # m
    weight = _OXYGEN * _GM / radius**2  # N
    return _BOLTZMANN / weight / 1e3


def invert_follestad(
    event: Event,
    *,
    temperature: float | None = None,
    weighting: str = "length",
    time_step: Duration = 10,
    tolerance: float = TOLERANCE,
    max_iterations: int = MAX_ITERATIONS,
) -> xr.Dataset:
    check_choice("weighting", weighting, ("length", "area"))
    altitude = float(event.labels["altitude"])
    if temperature is None:
        temperature, origin = _probe_temperature(event.probes, altitude)
    else:
        temperature, origin = check_number("temperature", temperature, 100, _HOTTEST, "K"), "given"
    scale_height = temperature * kilometres_per_kelvin(altitude)
    tracer = Tracer(event.grid, event.time, altitude, scale_height, weighting)
    rays = event.rays.thinned(as_seconds(time_step, "time_step"))
    matrix = weight_matrix(tracer, rays)

    tolerance = check_number("tolerance", tolerance, 0, 1)
    limit = check_count("max_iterations", max_iterations, 1)
    row_weight = rays.count**0.5
    weighted = (scipy.sparse.diags_array(row_weight) @ matrix).tocsr()
    solution, steps = descend(weighted, row_weight * rays.value, tolerance, limit)
    misfit = float(np.sqrt(np.mean((matrix @ solution - rays.value) ** 2)))

    shape = event.grid.shape
    field = solution.reshape(shape)
    counts = np.bincount(matrix.indices, minlength=event.grid.size).reshape(shape).astype("i4")
    resolved = matrix.sum(axis=0).reshape(shape) >= _RESOLVED
    probes = event.probes if origin == "probes" else _lowest(event.probes)
    measured, _ = probes_on_cells(probes, event.grid, event.time, altitude, tracer.scale_height)
    density, correlation = scaled_to_probes(field, np.where(resolved, measured, np.nan))
    if density is None and resolved.any() and not field[resolved].mean() > 0:
        raise XionoError("The detrended TEC has no positive mean, so it gives no ratio. Use ds.tec.detrend('minimum').")
    values = {"enhancement": field, "resolved": resolved, "rays": counts, "model": steps, "misfit": misfit}
    values |= {"probe_correlation": correlation, "temperature": temperature, "scale_height": tracer.scale_height}
    labels = follestad_labels(probes=density is not None)
    image = label_image(event, labels, field if density is None else density, values)
    image["temperature"].attrs["source"] = origin
    image["model"].attrs["weighting"] = weighting
    return image


def predict_follestad(image: xr.Dataset, rays: Samples) -> np.ndarray:
    grid = grid_of(image)
    weighting = entry_of(image, "model")["weighting"]
    tracer = Tracer(grid, as_time(image["time"]), float(image["altitude"]), float(image["scale_height"]), weighting)
    enhancement = image["enhancement"].transpose(*grid.dims).values.ravel()
    return weight_matrix(tracer, rays) @ enhancement


@dataclass(frozen=True)
class Tracer:
    grid: ShellGrid
    time: np.datetime64
    altitude: float
    scale_height: float
    weighting: str

    @property
    def cell_size(self) -> float:
        return float(np.sqrt(np.median(self.grid.areas(self.altitude))))

    def weights(self, rays: Samples) -> "scipy.sparse.csr_array":
        """Eq. 4 or 5 times eq. 6, on (ray, cell)."""
        strands = (np.arange(_STRANDS) + 0.5) / _STRANDS - 0.5 if self.weighting == "area" else np.zeros(1)
        radius, elevation = length(rays.position), np.radians(rays.elevation)
        top = radius - self.scale_height * np.log(LEAST_WEIGHT)
        reach = np.arccos(radius * np.cos(elevation) / top) - elevation  # angle at the Earth's centre
        steps = np.ceil(reach * radius / self.cell_size * _STEPS_PER_CELL).clip(1).astype(int)
        points = steps * strands.size
        cuts = np.searchsorted(np.cumsum(points), np.arange(_BLOCK, points.sum(), _BLOCK))
        groups = np.split(np.arange(len(rays)), cuts)
        blocks = [self._block(rays[rows], reach[rows], steps[rows], strands) for rows in groups]
        return scipy.sparse.vstack(blocks, format="csr")

    def _block(
        self, rays: Samples, reach: np.ndarray, steps: np.ndarray, strands: np.ndarray
    ) -> "scipy.sparse.csr_array":
        ray = np.repeat(np.arange(len(rays)), steps)
        step_angle = (reach / steps)[ray]
        step_number = np.arange(ray.size) - np.repeat(np.cumsum(steps) - steps, steps)
        angle = (step_number + 0.5) * step_angle

        shell = EARTH_RADIUS + self.altitude
        up = normalised(rays.position)
        ahead = normalised(rays.direction - dot(rays.direction, up)[:, None] * up)
        below = np.cos(angle)[:, None] * up[ray] + np.sin(angle)[:, None] * ahead[ray]
        beside = strands[:, None, None] * self.cell_size / shell * np.cross(up, ahead)[ray]
        cell = self.grid.locate(below + beside, self.time, self.altitude)
        inside = cell >= 0
        index = (np.broadcast_to(ray, cell.shape)[inside], cell[inside])

        def summed_in_cells(values: np.ndarray) -> "scipy.sparse.csr_array":
            on_strands = np.broadcast_to(values, cell.shape)[inside]
            return scipy.sparse.csr_array((on_strands, index), shape=(len(rays), self.grid.size))

        elevation = np.radians(rays.elevation)[ray]
        height = length(rays.position)[ray] * (np.cos(elevation) / np.cos(elevation + angle) - 1)
        run = step_angle * shell / strands.size
        paths = summed_in_cells(run)
        mean_height = summed_in_cells(run * height).data / np.maximum(paths.data, 1e-30)
        full_path = self.cell_size * (1.0 if self.weighting == "area" else np.sqrt(2))
        paths.data = paths.data / full_path * np.exp(-mean_height / self.scale_height)
        return paths


def weight_matrix(tracer: Tracer, rays: Samples) -> "scipy.sparse.csr_array":
    """F of eq. 3. A higher receiver's rows are scaled by eq. 9, which with the probes' scale height is their ratio."""
    above = length(rays.position) - EARTH_RADIUS - tracer.altitude
    return (scipy.sparse.diags_array(np.exp(-above / tracer.scale_height)) @ tracer.weights(rays)).tocsr()


def _lowest(probes: Samples) -> Samples:
    """The samples of the lowest satellites. To join a higher one's to them takes a measured scale height."""
    radius = length(probes.position)
    orbits = {receiver: radius[probes.receiver == receiver].mean() for receiver in np.unique(probes.receiver)}
    low = [receiver for receiver, orbit in orbits.items() if orbit < min(orbits.values()) + _LEAST_SEPARATION]
    return probes[np.isin(probes.receiver, low)]


def _probe_temperature(probes: Samples, altitude: float) -> tuple[float, str]:
    """Eq. 9 and 7: the median over 20 s about the place where the lowest and highest tracks come closest."""
    if not len(probes):
        return FALLBACK_TEMPERATURE, "default"
    tracks = sorted((probes[probes.receiver == receiver] for receiver in np.unique(probes.receiver)), key=_mean_radius)
    lowest_radius = _mean_radius(tracks[0])
    high = tracks[-1]
    if len(tracks) < 2 or _mean_radius(high) - lowest_radius < _LEAST_SEPARATION:
        return _fall_back("there are no probe data from two heights")
    equally_low = [track for track in tracks if _mean_radius(track) < lowest_radius + _SAME_ORBIT]
    low = min(equally_low, key=lambda track: track.receiver[0])

    distance, nearest = scipy.spatial.KDTree(normalised(high.position)).query(normalised(low.position))
    closest = distance.argmin()
    low_log_density, low_radius = _around(low, closest)
    high_log_density, high_radius = _around(high, nearest[closest])
    inverse_height = float(np.median((low_log_density - high_log_density) / (high_radius - low_radius)))
    if not inverse_height * kilometres_per_kelvin(altitude) > 1 / _HOTTEST:
        return _fall_back("the upper probe reads about as much as the lower or more, as a patch can cause")
    return 1 / inverse_height / kilometres_per_kelvin(altitude), "probes"


def _mean_radius(track: Samples) -> float:
    return length(track.position).mean()


def _around(track: Samples, sample: int) -> tuple[np.ndarray, np.ndarray]:
    """ln density and the radius, through the window about one sample."""
    time = track.time[sample] + np.arange(-_WINDOW / 2, _WINDOW / 2 + _PROBE_STEP / 2, _PROBE_STEP)
    return np.interp(time, track.time, np.log(track.value)), np.interp(time, track.time, length(track.position))


def _fall_back(reason: str) -> tuple[float, str]:
    warn(
        f"Eq. 9 gives no temperature, since {reason}. Using {FALLBACK_TEMPERATURE:g} K",
        Advice("; pass {} to choose", "temperature"),
        ".",
    )
    return FALLBACK_TEMPERATURE, "default"


def descend(matrix: "scipy.sparse.csr_array", data: np.ndarray, tolerance: float, limit: int) -> tuple[np.ndarray, int]:
    """Minimise eq. 10 from zero by steepest descent, until a step lowers it by less than the share `tolerance`."""
    solution = np.zeros(matrix.shape[1])
    residual = data.copy()
    transposed = matrix.T.tocsr()
    for step in range(1, limit + 1):  # noqa: B007
        direction = transposed @ residual
        change = matrix @ direction
        if not change.any():
            break
        before = residual @ residual
        size = _golden_section(residual, change)
        solution = solution + size * direction
        residual = residual - size * change
        if before - residual @ residual < tolerance * before:
            break
    return solution, step


def _golden_section(residual: np.ndarray, change: np.ndarray) -> float:
    """The step that minimises |residual - step * change|. It cannot exceed the ratio of their lengths."""
    overlap, power = float(residual @ change), float(change @ change)

    def cost(step: float) -> float:
        return step * (step * power - 2 * overlap)

    low, high = 0.0, float(np.sqrt(residual @ residual / power))
    while high - low > 1e-6 * high and high > 1e-300:
        left = high - _GOLDEN * (high - low)
        right = low + _GOLDEN * (high - low)
        if cost(left) < cost(right):
            high = right
        else:
            low = left
    return (low + high) / 2
