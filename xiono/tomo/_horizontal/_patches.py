"""Polar cap patches in an image."""

import numpy as np
import scipy
import xarray as xr

from xiono._core import cf, check_number, common, stamp, tidy_inputs
from xiono.geometry import to_magnetic
from xiono.geometry._grids import PolarGrid, ShellGrid, grid_of
from xiono.geometry._space import EARTH_RADIUS, lat_lon, length, normalised
from xiono.tomo._horizontal._event import cell_directions
from xiono.tomo._horizontal._image import require_one_image
from xiono.tomo._horizontal._ratio import require_background

_BACKGROUND = 0.35  # the quantile that Spicher et al. (2017) use along the track
SMALLEST_PATCH = 10_000.0  # km2
_CORE = 0.25  # of a patch's area that must pass the threshold in a draw for the patch to be there


@tidy_inputs
def find_patches(
    image: xr.Dataset, *, factor: float = 2.0, background: float | None = None, min_area: float = SMALLEST_PATCH
) -> xr.Dataset:
    """Find connected resolved regions of at least `factor` times the background (Crowley 1996).

    Parameters
    ----------
    factor
        Times the background.
    background
        m-3, or for an image without ``density`` a value of its ``ratio``. By default the 35th percentile of the
        resolved area. A "follestad" image that was not scaled to probes has no background, and is refused.
    min_area
        km2.

    Returns
    -------
    xarray.Dataset
        On ``patch``, largest first: the centre, ``area``, ``peak``, ``edge_gradient`` (the steepest, per km, at the
        grid's resolution) and ``probability``: the share of posterior draws in which a quarter of the patch passes
        the threshold. ``label`` numbers the image's cells by patch, with 0 for none.

    Examples
    --------
    >>> import xiono
    >>> scene = xiono.synthetic.crossing(patches=[xiono.synthetic.Patch(factor=3)])
    >>> scene.tec.tomo.invert(xiono.Grid.around(scene.tec)).tomo.find_patches().sizes["patch"]
    1
    """
    require_one_image(image, ("ratio", "time", "altitude"))
    require_background(image)
    grid = grid_of(image)
    factor = check_number("factor", factor, 1, np.inf)
    image = image.transpose(..., *grid.dims).compute()
    altitude = float(image["altitude"])
    field = image["density" if "density" in image else "ratio"]
    units = str(field.attrs.get("units", "1"))
    values = field.values.ravel()
    area = grid.areas(altitude).ravel()
    resolved = image["resolved"].values.ravel().astype(bool)
    places = cell_directions(image) * (EARTH_RADIUS + altitude)
    links = _neighbours(grid)

    def level_of(values: np.ndarray) -> np.ndarray:
        if background is not None:
            return np.full(values.shape[:-1], check_number("background", background, 1e-30, np.inf))
        return background_of(values, resolved, area)

    level = level_of(values)
    dense = resolved & (values >= factor * level)
    masks = _regions(dense, links, area, check_number("min_area", min_area, 0, np.inf, "km2"))
    patch_area = masks @ area

    excess = masks * area * np.nan_to_num(values - level)
    lat, lon = lat_lon(normalised(excess @ np.nan_to_num(places)))
    mlat, mlt = to_magnetic(lat, lon, altitude, image["time"].values, coordinates=grid.coordinates)
    centre = {"mlat": mlat, "mlt": mlt, "lat": lat, "lon": lon}
    peak = np.array([values[mask].max() for mask in masks])
    slope = _slopes(np.where(resolved, values, np.nan), places, links, grid)
    edge_gradient = np.array([_steepest_on_edge(mask, slope, links) for mask in masks])
    columns = {f"centre_{name}": (place, common(name)) for name, place in centre.items()} | {
        "area": (patch_area, cf("km2", "area of the patch")),
        "peak": (peak, cf(units, "highest value in the patch")),
        "edge_gradient": (edge_gradient, cf(f"{units} km-1", "steepest gradient on the patch's edge")),
    }
    if "density_draws" in image:
        draws = image["density_draws"].values.reshape(-1, grid.size)
        dense_in_draw = draws >= factor * level_of(draws)[:, None]
        dense_area = dense_in_draw @ (masks * area).T
        present = dense_area >= _CORE * patch_area
        columns["probability"] = (present.mean(axis=0), cf("1", "posterior probability that the patch is real"))

    number = np.arange(1, len(masks) + 1)
    variables = {name: ("patch", *column) for name, column in columns.items()}
    out = xr.Dataset(variables, {"patch": ("patch", number, cf("1", "patch"))})
    label = image["resolved"].copy(data=(number @ masks).reshape(grid.shape))
    out["label"] = label.assign_attrs(long_name="patch that holds the cell, or 0")
    out["background"] = ((), float(level), cf(units, "background against which patches are judged"))
    out = out.assign_attrs(image.attrs)
    return stamp(out, "Patches in an image", image, factor=factor, background=background, min_area=min_area)


def background_of(values: np.ndarray, resolved: np.ndarray, area: np.ndarray) -> np.ndarray:
    """Of fields whose cells lie on the last axis."""
    return np.quantile(values[..., resolved], _BACKGROUND, axis=-1, weights=area[resolved], method="inverted_cdf")


def _neighbours(grid: ShellGrid) -> np.ndarray:
    """Pairs of cells that share a side, on (2, pair). A polar grid closes at midnight and at the pole."""
    cell = np.arange(grid.size).reshape(grid.shape)
    pairs = [(cell[1:], cell[:-1]), (cell[:, 1:], cell[:, :-1])]
    if isinstance(grid, PolarGrid) and np.isclose(grid.mlt.size * grid.mlt_step, 24):
        top = cell[abs(grid.mlat) + grid.mlat_step > 90]
        pairs += [(cell[:, 0], cell[:, -1]), (top, np.roll(top, grid.mlt.size // 2, axis=1))]
    return np.concatenate([np.reshape(pair, (2, -1)) for pair in pairs], axis=1)


def _regions(inside: np.ndarray, links: np.ndarray, area: np.ndarray, least: float) -> np.ndarray:
    """A mask for each connected region that is large enough, largest first, on (region, cell)."""
    joined = links[:, inside[links].all(axis=0)]
    graph = scipy.sparse.coo_array((np.ones(joined.shape[1]), tuple(joined)), shape=(inside.size,) * 2)
    region = scipy.sparse.csgraph.connected_components(graph, directed=False)[1]
    size = np.bincount(region, area * inside)
    order = np.argsort(-size, kind="stable")
    order = order[(size[order] >= least) & (size[order] > 0)]
    return region == order[:, None]


def _slopes(values: np.ndarray, places: np.ndarray, links: np.ndarray, grid: ShellGrid) -> np.ndarray:
    """The size of the gradient in each cell, from the steeper side along each axis."""
    first, second = links
    slope = np.nan_to_num(abs(values[first] - values[second]) / length(places[first] - places[second]))
    same_row = first // grid.shape[1] == second // grid.shape[1]
    axis = same_row.astype(int)
    steepest = np.zeros((2, grid.size))
    for cell in links:
        np.maximum.at(steepest, (axis, cell), slope)
    return np.hypot(*steepest)


def _steepest_on_edge(mask: np.ndarray, slope: np.ndarray, links: np.ndarray) -> float:
    """The largest slope in the cells on either side of a patch's edge."""
    across_edge = mask[links[0]] != mask[links[1]]
    return np.nan_to_num(slope[links[:, across_edge]]).max(initial=0)
