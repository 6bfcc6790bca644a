"""The simulated cases of Follestad et al. (2020, sections 4.1 to 4.3), for both methods."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy
import xarray as xr

from xiono._core.errors import check_choice
from xiono._core.metadata import cf, origin, stamp
from xiono.geometry._frames import EARTH_RADIUS, LocalMap, azimuth_angle, length, look_direction, positions, unit_vector
from xiono.geometry._grids import Grid, SquareGrid
from xiono.geometry._times import after
from xiono.synthetic._circular_orbits import Orbit
from xiono.synthetic._instruments import line_integrals, observe_langmuir
from xiono.synthetic._ionosphere import Ionosphere, Patch
from xiono.synthetic._scenes import Scene
from xiono.tomo._follestad import MAX_ITERATIONS, TOLERANCE, Tracer, descend, kilometres_per_kelvin, weight_matrix
from xiono.tomo._invert import invert
from xiono.tomo._rays import rays_of, sight_lines

Density = Callable[[np.ndarray, np.ndarray], np.ndarray]  # m-3 at Earth-fixed km and times

ASSUMPTIONS = {
    "paper": """\
Where the paper is silent:
- Orbits are circles through the places and headings of Swarm on 2017-11-29 at 15:05:38; the event lasts 170 s.
- The grid reaches 580 km each way, and a cell is 7.1 km/s times the time step.
- The patch is a square of 355 km at the centre. The odd shape adds a second, 320 km towards both dusk and midnight.
- Satellites are evenly spread in azimuth from the ram direction and in elevation, and stay there.
  One alone is at 108 and 30 degrees.
- In the temperature rows the plasma stays at 1000 K, and "follestad" is told the wrong temperature.
- "follestad" gets TEC from its own weights with no minimum subtracted, as in the paper.
- Its error depends mostly on the starting guess, which stays in the cells that no ray reaches. "follestad" starts
  from 0, as xiono's inversion does; "start_half" from 0.5; "start_random" from uniform random numbers between 0 and 1;
  and "start_one" from the true background. "flat" is the true background with no inversion at all.
- "bayes" gets exact line integrals through the same upright, exponential layer, continued past the grid,
  and the probes' readings. It is told nothing else, so the temperature rows repeat its baseline.
  Its data are not the paper's, so its error cannot be ranked against the published one.
- The error is the rms over all cells of the density less its true cell mean, in units of the background, 1e11 m-3.""",
    "hard": """\
The same geometries, with truth that neither method's weights made:
- A Chapman layer with a scale height of 0.1 km/K, waves of 10%, a plasmasphere, and a round patch of twice the background.
- It follows the field and drifts at 500 m/s. TEC has noise of 0.03 TECU and arc offsets of 1.5 TECU, and the probes 3%.
- Both methods get the same data and are used as a user would. "follestad" is told the true scale height
  and scaled to the probes, and the cells that it does not resolve are given its median.
- The error is the rms over all cells of the difference once image and truth are each divided by their mean.
  "flat" is that of a uniform image.""",
    "grid": """\
The baseline of the first table, with the patch moved away from the crossing, midway between two tracks:
- The grid reaches 1000 km each way.
- The figure is the mean density recovered in the patch, where the truth is 2 and the background 1.""",
}
_TIME = np.datetime64("2017-11-29T15:05:38", "ns")


class _Pass(NamedTuple):
    """Where a satellite is at `_TIME` and where it heads, in degrees and km."""

    lat: float
    lon: float
    altitude: float
    heading: float


_ORBITS = {
    "A": _Pass(86.333, -51.204, 435.4, 133.8),
    "B": _Pass(86.247, -59.969, 499.4, 36.6),
    "C": _Pass(86.067, -45.852, 435.4, 137.7),
}
_ALTITUDE = _ORBITS["A"].altitude
_DURATION = 170  # s
_SPEED = 7.1  # km/s, which with the time step gives the cell size
_PROBE_RATE = 2  # Hz
_RAY_LENGTH = 2e4  # km
_RAY_POINTS = 1001

# the paper's truth
_BACKGROUND = 1e11  # m-3
_SIDE = 355.0  # km, of a square patch
_TRUE_TEMPERATURE = 1000.0  # K
_CELL_SAMPLES = 10  # each way, for a cell's true mean
_ALL_PATCH = 1.99  # a true mean above this marks a cell that the patch fills

# the table "hard"
_KELVIN_PER_KM = 10  # of scale height
_DRIFT = (400, -300)  # m/s
_ROUGHNESS = 0.1
_PROBE_NOISE = 0.03  # relative
_TEC_NOISE = 0.03  # TECU
_ARC_OFFSET = 1.5  # TECU

# the table "grid"
_DISTANCES = range(0, 901, 150)  # km from the crossing to the patch
_WIDE_GRID = 1000  # km each way


@dataclass(frozen=True)
class _Case:
    name: str
    published: float = np.nan
    count: int = 10
    azimuths: tuple[float, float] = (0, 324)
    elevations: tuple[float, float] = (20, 40)
    step: int = 10
    temperature: float = 1000
    receivers: str = "ABC"
    centres: tuple[tuple[float, float], ...] = ((0, 0),)
    half_width: float = 580


_CASES = (
    _Case("Baseline", 0.2625),
    _Case("One PRN", 0.5478, count=1, azimuths=(108, 108), elevations=(30, 30)),
    _Case("Azimuth 0-180", 0.3970, azimuths=(0, 180)),
    _Case("Azimuth 160-200", 0.4989, azimuths=(160, 200)),
    _Case("Elevation 20", 0.2263, elevations=(20, 20)),
    _Case("Elevation 40", 0.3290, elevations=(40, 40)),
    _Case("Time step 5 s", 0.2703, step=5),
    _Case("Time step 20 s", 0.3739, step=20),
    _Case("2000 K", 0.3039, temperature=2000),
    _Case("3000 K", 0.4051, temperature=3000),
    _Case("Swarm A and B", 0.2796, receivers="AB"),
    _Case("Odd patch", 0.2610, centres=((0, 0), (-320, -320))),
)


def sensitivity_study(table: str = "paper", *, cases: Iterable[str] | None = None) -> xr.Dataset:
    """Rerun the simulated cases of Follestad et al. (2020) with both methods. It takes about a second a case.

    Parameters
    ----------
    table
        "paper" for its Table 1, "hard" for the same cases with noise, offsets, drift and independent truth, or "grid"
        for its study of the grid's size. The result's attribute ``assumptions`` says what the paper leaves open.
    cases
        The names of the rows to run. By default all are run.

    Returns
    -------
    xarray.Dataset
        The table, with its rows on ``case`` and a variable for each column. The values are rms errors, or for "grid"
        the mean density in the patch. They have no units.
    """
    check_choice("table", table, ASSUMPTIONS)
    rows_of_table = _moved_patches() if table == "grid" else _CASES
    every = {case.name: case for case in rows_of_table}
    names = list(every if cases is None else cases)
    for name in names:
        check_choice("cases", name, every)
    run: Callable[[_Case], dict[str, float]] = {"paper": _as_published, "hard": _hard, "grid": _recovered}[table]
    rows = [run(every[name]) for name in names]
    what = "mean density in the patch" if table == "grid" else "rms error"
    keys = list(rows[0]) if rows else []
    columns = {key: ("case", [row[key] for row in rows], cf("1", f"{what}: {key}")) for key in keys}
    coords = {"case": ("case", names, cf("1", "case"))}
    result = xr.Dataset(columns, coords, attrs={"assumptions": ASSUMPTIONS[table]})
    return stamp(result, "Sensitivity study", origin(["xiono.synthetic"], simulated=True), table=table)


def _moved_patches() -> list[_Case]:
    baseline = _CASES[0]
    _, tracks = _tracks(baseline, _uniform)
    ends_of_a_and_b = positions(tracks)[:2, -1]
    x, y = _grid(baseline).local_map.project(ends_of_a_and_b)
    directions = (x + 1j * y) / np.hypot(x, y)
    midway = np.exp(1j * np.angle(np.sum(directions)))
    cases = []
    for distance in _DISTANCES:
        centre = distance * midway
        cases.append(_Case(f"{distance} km", centres=((centre.real, centre.imag),), half_width=_WIDE_GRID))
    return cases


def _uniform(position: np.ndarray, time: np.ndarray) -> np.ndarray:
    return np.ones(position.shape[:-1])


def _orbit(receiver: str) -> Orbit:
    lat, lon, altitude, heading = _ORBITS[receiver]
    return Orbit.through(lat, lon, altitude=altitude, heading=heading, time=_TIME)


def _tracks(case: _Case, density: Density, noise: float = 0.0) -> tuple[xr.Dataset, xr.Dataset]:
    """Probe data at 2 Hz, and the positions at the TEC's epochs with their `heading`."""
    orbits = {receiver: _orbit(receiver) for receiver in case.receivers}
    seconds = np.arange(_DURATION * _PROBE_RATE + 1) / _PROBE_RATE - _DURATION / 2
    probes = observe_langmuir(density, orbits, after(_TIME, seconds), noise=noise)
    place = positions(probes)
    heading = azimuth_angle(place, np.gradient(place, axis=1))
    tracks = probes.drop_vars("density").assign(heading=(("receiver", "time"), heading))
    epochs = slice(_DURATION % case.step, None, _PROBE_RATE * case.step)  # centred on the event
    return probes, tracks.isel(time=epochs)


def _grid(case: _Case) -> SquareGrid:
    _, tracks = _tracks(case, _uniform)
    return Grid.around(tracks, cell_size=_SPEED * case.step, half_width=case.half_width)


def _observed(case: _Case, density: Density, noise: float = 0.0) -> tuple[xr.Dataset, xr.Dataset]:
    """Exact TEC, and probe data with relative `noise`."""
    probes, ds = _tracks(case, density, noise)
    ds = ds.assign_coords(prn=[f"G{n + 1:02d}" for n in range(case.count)])
    from_ram = xr.DataArray(np.linspace(*case.azimuths, case.count), dims="prn")
    elevation = xr.DataArray(np.linspace(*case.elevations, case.count), dims="prn")
    ds["azimuth"] = (ds["heading"] + from_ram) % 360
    ds["elevation"] = 0 * ds["azimuth"] + elevation

    lat = ds["lat"].values[..., None]
    lon = ds["lon"].values[..., None]
    sight = look_direction(lat, lon, ds["elevation"].values, ds["azimuth"].values)
    start = np.broadcast_to(positions(ds)[:, :, None], sight.shape)
    end = start + _RAY_LENGTH * sight
    time = ds["time"].broadcast_like(ds["azimuth"]).values
    tec = line_integrals(density, start.reshape(-1, 3), end.reshape(-1, 3), time.ravel(), points=_RAY_POINTS)
    ds["stec"] = (ds["azimuth"].dims, tec.reshape(time.shape), {"level": "absolute"})
    return ds, probes


def _blocks(case: _Case, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The density over the background: 2 in the square patches, and 1 elsewhere."""
    in_patch = [np.maximum(abs(x - x0), abs(y - y0)) < _SIDE / 2 for x0, y0 in case.centres]
    return 1.0 + np.any(in_patch, axis=0)


def _true_cell_means(case: _Case, grid: SquareGrid) -> np.ndarray:
    offsets = (np.arange(_CELL_SAMPLES) - (_CELL_SAMPLES - 1) / 2) / _CELL_SAMPLES * grid.cell_size
    x = grid.x[:, None, None] + offsets
    y = grid.y[:, None, None, None] + offsets[:, None]
    samples = _blocks(case, *np.broadcast_arrays(x, y))  # on (y, x, y offset, x offset)
    return samples.mean(axis=(2, 3))


def _paper_images(case: _Case) -> dict[str, np.ndarray]:
    grid = _grid(case)
    scale_height = _TRUE_TEMPERATURE * kilometres_per_kelvin(_ALTITUDE)

    def density(position: np.ndarray, time: np.ndarray) -> np.ndarray:
        x, y = grid.local_map.project(position)
        depth = EARTH_RADIUS + _ALTITUDE - length(position)
        return _BACKGROUND * _blocks(case, x, y) * np.exp(depth / scale_height)

    ds, probes = _observed(case, density)
    truth = _true_cell_means(case, grid)
    image = invert(ds, grid, langmuir=probes, langmuir_error=0)
    bayes = image["density"].values / _BACKGROUND
    descents = _from_each_start(case, ds, grid, truth)
    return {"truth": truth, **descents, "flat": np.ones(grid.shape), "bayes": bayes}


def _from_each_start(case: _Case, ds: xr.Dataset, grid: SquareGrid, truth: np.ndarray) -> dict[str, np.ndarray]:
    """The paper's descent on TEC that its own weights make of the truth."""
    one_arc_each = ds.assign(arc=xr.zeros_like(ds["stec"]))
    rays = rays_of(sight_lines(one_arc_each, ("stec", "arc")), "stec", _TIME)

    def weights(temperature: float) -> "scipy.sparse.csr_array":
        scale_height = temperature * kilometres_per_kelvin(_ALTITUDE)
        return weight_matrix(Tracer(grid, _TIME, _ALTITUDE, scale_height, "length"), rays)

    tec = weights(_TRUE_TEMPERATURE) @ truth.ravel()
    assumed = weights(case.temperature)
    starts = {
        "follestad": np.zeros(grid.size),
        "start_half": np.full(grid.size, 0.5),
        "start_random": np.random.default_rng(0).random(grid.size),
        "start_one": np.ones(grid.size),
    }
    images = {}
    for name, start in starts.items():
        change, _ = descend(assumed, tec - assumed @ start, TOLERANCE, MAX_ITERATIONS)
        images[name] = (start + change).reshape(grid.shape)
    return images


def _as_published(case: _Case) -> dict[str, float]:
    images = _paper_images(case)
    truth = images.pop("truth")
    errors = {name: float(np.sqrt(np.mean((values - truth) ** 2))) for name, values in images.items()}
    return {"published": case.published} | errors


def _recovered(case: _Case) -> dict[str, float]:
    images = _paper_images(case)
    inside = images.pop("truth") > _ALL_PATCH
    return {name: float(values[inside].mean()) for name, values in images.items()}


def _hard_truth(case: _Case, grid: SquareGrid) -> Ionosphere:
    lat, lon = _ORBITS["A"].lat, _ORBITS["A"].lon
    north = np.array([0.0, 0, 1])
    local = LocalMap.centred(unit_vector(lat, lon), north, grid.local_map.radius)
    patches = []
    for grid_x, grid_y in case.centres:
        direction = grid.local_map.direction(np.array(grid_x), np.array(grid_y))
        x, y = local.project(direction)
        patches.append(Patch(float(x), float(y), factor=2.0, half_length=200, half_width=200, angle=0, edge=60))
    scale_height = case.temperature / _KELVIN_PER_KM
    return Ionosphere(lat, lon, _TIME, _BACKGROUND, scale_height, patches=patches, roughness=_ROUGHNESS, drift=_DRIFT)


def _hard(case: _Case) -> dict[str, float]:
    grid = _grid(case)
    truth = _hard_truth(case, grid)
    ds, probes = _observed(case, truth.density, noise=_PROBE_NOISE)
    random = np.random.default_rng(0)
    receivers, epochs, prns = ds["stec"].shape
    noise = random.normal(0, _TEC_NOISE, (receivers, epochs, prns))
    offsets = random.normal(0, _ARC_OFFSET, (receivers, 1, prns))
    ds["stec"] += noise + offsets

    temperature = truth.scale_height / kilometres_per_kelvin(_ALTITUDE)
    follestad = invert(ds, grid, method="follestad", langmuir=probes, temperature=temperature, time_step=case.step)
    bayes = invert(ds, grid, langmuir=probes)

    true = Scene(ds, probes, truth).truth(bayes).values
    ratio = follestad["ratio"].fillna(follestad["ratio"].median())
    fields = {"flat": np.ones(grid.shape), "follestad": ratio.values, "bayes": bayes["density"].values}
    errors = {name: float(np.std(values / values.mean() - true / true.mean())) for name, values in fields.items()}
    covered = abs(bayes["density"].values - true) < 2 * bayes["density_std"].values
    return errors | {"within_two_sigma": float(np.mean(covered))}
