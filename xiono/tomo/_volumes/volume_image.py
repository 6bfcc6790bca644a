"""Label a solved volume, and predict TEC from it."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from xiono._core.constants import TECU
from xiono._core.errors import TooFewRaysError
from xiono._core.metadata import cf, common
from xiono.geometry._grids import VolumeGrid, VoxelGrid, volume_of
from xiono.geometry._times import Duration, after, as_seconds, as_time
from xiono.tomo._rays import Samples
from xiono.tomo._volumes.volume_problem import Problem, local_time_gaps, near_plane, path_lengths, problems_of

_BLOCK = 20_000  # rays traced at once
_SAME_HOUR = 1.5  # h of local time within which a reference counts
_ATTRS = {
    "density": common("density", comment="In cells that are not resolved, any value is mostly assumed."),
    "density_std": cf("m-3", "standard error of the electron density"),
    "background": common("density", long_name="background density"),
    "prior": common("density", long_name="density from least squares"),
    "ratio": cf("1", "density over its mean in the resolved cells"),
    "resolved": cf("1", "whether the data constrain the cell"),
    "rays": cf("1", "rays that cross the cell"),
}


def invert_volume(
    ds: xr.Dataset,
    grid: VolumeGrid,
    langmuir: xr.Dataset | None,
    solve: Callable[[Problem], dict[str, np.ndarray]],
    *,
    time_step: Duration = 10,
    langmuir_factor: float = 1.0,
    hold_out: float = 0.0,
) -> xr.Dataset:
    step = as_seconds(time_step, "time_step")
    problems, labels = problems_of(ds, grid, langmuir, step, langmuir_factor, hold_out)
    phases = []
    while problems:  # each lets go of its matrix before the next is built
        problem = problems.pop(0)
        phases.append(_labelled(problem, solve(problem)))
    fields = xr.concat(phases, "phase") if isinstance(grid, VoxelGrid) else phases[0]
    image = labels.assign(fields.data_vars)
    vtec = (image["density"] * image["thickness"]).sum("altitude") * 1e3 / TECU
    vtec = vtec.drop_attrs(deep=False).assign_attrs(common("vtec", long_name="vertical TEC within the grid"))
    return image.assign(vtec=vtec)


def _labelled(problem: Problem, solution: dict[str, np.ndarray]) -> xr.Dataset:
    """A solver's fields on the grid's dimensions, with the count of rays, the ratio and the misfit."""
    grid = problem.grid
    fields = {name: values.ravel() for name, values in solution.items()}
    density, resolved = fields["density"], fields["resolved"]
    if not resolved.any():
        raise TooFewRaysError("Too few rays for an image: the data constrain no cell of the grid. Give a longer pass.")
    mean = density[resolved].mean(dtype=float)
    fields["ratio"] = np.where(resolved, density / mean, np.nan).astype(density.dtype)
    fields["rays"] = np.bincount(problem.matrix.indices, minlength=grid.size).astype("i4")
    miss = problem.rays.value - problem.matrix @ density
    misfit = np.std(miss - problem.arc_means(miss))
    variables = {name: (grid.dims, fields[name].reshape(grid.shape), _ATTRS[name]) for name in _ATTRS if name in fields}
    return xr.Dataset(variables).assign(misfit=((), misfit, cf("TECU", "rms misfit, less each arc's offset")))


def fields_of(image: xr.Dataset, name: str, grid: VolumeGrid) -> np.ndarray:
    return image[name].transpose(..., *grid.dims).values.reshape(-1, grid.size)


def nearest_phase(image: xr.Dataset, samples: Samples) -> tuple[np.ndarray, np.ndarray]:
    """The image's phase nearest in local time to each sample, and whether the sample is near enough to be judged."""
    if image.attrs["grid"] != "voxels":
        return np.zeros(len(samples), int), near_plane(image, samples.position)
    gaps = local_time_gaps(image, samples.position, after(as_time(image["time"]), samples.time))
    return gaps.argmin(axis=0), gaps.min(axis=0) < _SAME_HOUR


def predict_volume(image: xr.Dataset, rays: Samples, names: tuple[str, ...] = ("density",)) -> np.ndarray:
    """TECU on (name, ray), or on ray alone for one name."""
    grid = volume_of(image)
    out = np.empty((len(names), len(rays)))
    fields = [fields_of(image, name, grid) for name in names]
    for start in range(0, len(rays), _BLOCK):
        block = rays[start : start + _BLOCK]
        matrix = path_lengths(grid, block.position, block.direction)
        phase, _ = nearest_phase(image, block)
        out[:, start : start + _BLOCK] = [(matrix @ field.T)[np.arange(len(block)), phase] for field in fields]
    return out[0] if len(names) == 1 else out
