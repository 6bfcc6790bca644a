"""Label the fitted layers as an image."""

from typing import Any

import numpy as np
import scipy
import xarray as xr

from xiono._core import one_blas_thread
from xiono.tomo._bayes._blend import blended
from xiono.tomo._bayes._cells import DOUBT, Cells
from xiono.tomo._bayes._labels import OF_CELLS
from xiono.tomo._bayes._passes import Fitted, fit_event, shares_of_cells, shares_of_rays
from xiono.tomo._bayes._summary import local_fields, summary
from xiono.tomo._horizontal import Event, cell_directions, count_rays, label_image
from xiono.tomo._rays import LANGMUIR_ERROR, Samples, positive_quantile, positive_std

_SEEN = 0.97  # the share of a ray's content, from below, whose cells it counts as crossing
_BESIDE = 35.0  # km, half of the usual cell
_HALF_SPEED = 3.5  # km/s


def invert_bayes(event: Event, *, langmuir_error: float = LANGMUIR_ERROR) -> xr.Dataset:
    fitted = fit_event(event, langmuir_error)
    event, dims, shape = fitted.event, event.grid.dims, event.grid.shape
    directions = np.nan_to_num(cell_directions(event.labels))
    with one_blas_thread():
        shares = shares_of_cells(fitted.windows, directions)
        counts = np.array([_ray_counts(fitted, index, directions) for index in range(len(shares))])
        cells, seen = blended(fitted, directions, shares, counts)
    density, swath_std, draws = _positive(cells)
    rays = counts.sum(axis=0, dtype="i4")
    resolved = (rays > 0) & (cells.resolved >= 0.5)
    common_part = label_image(event, density.reshape(shape), resolved.reshape(shape), rays.reshape(shape))

    def field(values: np.ndarray, attrs: dict[str, object]) -> xr.Variable:
        return xr.Variable(dims, values.reshape(shape), attrs)

    variables: dict[Any, Any] = {
        "density": field(density, OF_CELLS["density"]),
        "density_std": field(np.sqrt(swath_std**2 + cells.ageing), OF_CELLS["density_std"]),
        **common_part.data_vars,
        "resolution": field(cells.resolution, OF_CELLS["resolution"]),
        "density_draws": (("draw", *dims), draws.reshape(-1, *shape), OF_CELLS["density_draws"]),
        "time_offset": field(seen.astype("f4"), OF_CELLS["time_offset"]),
        "swath_std": field(swath_std, OF_CELLS["swath_std"]),
        **{name: field(*pair) for name, pair in local_fields(fitted.pieces, directions, shares).items()},
    }
    return common_part.drop_vars(list(common_part)).assign(variables | summary(fitted.pieces))


def _positive(cells: Cells) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The median, the standard error and the draws, given that density is positive and that arcs may be false."""
    width = np.sqrt(cells.variance)
    median, std = positive_quantile(cells.mean, width, 0.5), positive_std(cells.mean, width)
    draws = positive_quantile(cells.mean, width, scipy.special.ndtr(cells.scatter / width)).astype("f4")
    if doubted := len(cells.if_mistracked):
        draws[-doubted:] = np.abs(cells.if_mistracked)
        std = np.sqrt(std**2 + DOUBT * (draws[-doubted:].mean(axis=0) - median) ** 2)
    return median, std, draws


def _ray_counts(fitted: Fitted, index: int, directions: np.ndarray) -> np.ndarray:
    """How many of a window's averaged rays cross each cell's field lines below most of their content.

    A ray that two windows hold counts in one. A cell so small that it lies between rays, as at the pole, gets one.
    """
    event, piece = fitted.event, fitted.pieces[index]
    weights, nodes = piece.fit.views[0].weights, piece.fit.views[0].sight.nodes
    is_own = shares_of_rays(fitted.windows, piece.window.on_image_clock(piece.fit.noise.rays)).argmax(axis=0) == index
    below = np.cumsum(weights, axis=1) - weights < _SEEN * weights.sum(axis=1, keepdims=True)
    finer = np.linspace(0, below.shape[1] - 1, 8 * below.shape[1])
    low = np.minimum(finer.astype(int), below.shape[1] - 2)
    share = finer - low
    ray, point = np.nonzero(below[:, low] & is_own[:, None])
    x, y = (v[ray, low[point]] * (1 - share[point]) + v[ray, low[point] + 1] * share[point] for v in (nodes.x, nodes.y))
    points = piece.fit.layer.shell.direction(x, y)
    cells = event.grid.locate(points, event.time, float(event.labels["altitude"]))
    tree = scipy.spatial.KDTree(points, balanced_tree=False, compact_nodes=False)
    is_near = tree.query(directions, distance_upper_bound=_reach(piece.fit.noise.rays) / event.radius)[0] < np.inf
    return np.maximum(count_rays(ray, cells, event.grid.shape).ravel(), is_near)


def _reach(rays: Samples) -> float:
    """km from a cell's centre within which a ray counts: at least half of the way to the next on its arc."""
    steps = np.diff(rays.time)[np.diff(rays.arc) == 0]
    return max(_BESIDE, _HALF_SPEED * float(np.median(steps))) if steps.size else _BESIDE
