"""Images, mosaics, ground maps and tables as fields of one time, which can be read at any place."""

import numpy as np
import scipy
import xarray as xr

from xiono._core.errors import XionoError, warn
from xiono._core.metadata import common
from xiono.ecpc._convection.cap_geometry import to_plane
from xiono.ecpc._convection.flow import Flow, carry_plasma
from xiono.ecpc._reference import reference
from xiono.geometry._grids import Grid, grid_of
from xiono.geometry._map_binning import is_ground_map, median_filter, on_cells, shell_height, snapshot
from xiono.geometry._times import as_time, seconds
from xiono.tomo._image import with_ratio_named

USUAL_REACH = 4 * 3600.0  # s, which is longer than a crossing takes
_NAMES = ("density", "density_std", "vtec")
_STEPS = 6  # of the midpoint rule, over the minutes that a pass lasts
_MAP_WINDOW = 600.0  # s
_MAP_CELL = 60.0  # km: about the side of the cells onto which maps are put
_MOSAIC_STEP = 120.0  # s between looks at where the plasma was


def readable_field(source: xr.Dataset, time: np.datetime64, hemisphere: str) -> xr.Dataset:
    """The source's variables on a magnetic grid, NaN where never observed. Maps and tables are taken at `time`."""
    if not isinstance(source, xr.Dataset):
        raise XionoError(
            f"Got a {type(source).__name__}. Give an image, ground maps or a reference table, as a Dataset."
        )
    if is_ground_map(source):
        shell = shell_height(source)
        cells = Grid.polar(hemisphere, min_mlat=50, mlat_step=0.5, mlt_step=0.2).labels(time, shell)
        smoothed = median_filter(snapshot(source, time, _MAP_WINDOW))
        vtec = on_cells(smoothed, shell, cells, _MAP_CELL)
        return cells.assign(vtec=(("mlat", "mlt"), vtec, common("vtec")))
    if "date" in source.dims:
        source = reference(source, time)
    source = with_ratio_named(source)
    names = [name for name in _NAMES if name in source] or [name for name in ("ratio",) if name in source]
    if not names or not {"mlat", "mlt"} <= set(source.coords) or source[names[0]].ndim != 2:
        raise XionoError("This needs one image, ground maps or a reference table: a density or vtec with mlat and mlt.")
    field = source[names].where(source["resolved"]) if "resolved" in source else source[names]
    return field.transpose(*grid_of(source).dims).compute() if "grid" in source.attrs else field.compute()


def at_one_time(image: xr.Dataset, flow: Flow, time: float) -> xr.Dataset:
    """A pass saw each cell at its own moment. This adds where the flow at `time` puts that plasma at the image's time."""
    if not isinstance(image, xr.Dataset) or "time_offset" not in image or image["time_offset"].ndim != 2:
        return image
    offset = image["time_offset"]
    step = -np.nan_to_num(offset.values).ravel() / _STEPS
    if not step.any():
        return image
    moment, w, case = flow.at(time), cell_places(offset).ravel(), np.zeros(offset.size, int)

    def motion(w: np.ndarray) -> np.ndarray:
        return moment.motion(w, case, moment.beyond(w, case) <= 0)

    known, w = np.isfinite(w), np.nan_to_num(w)
    for _ in range(_STEPS):
        w = w + step * motion(w + step / 2 * motion(w))
    return image.assign_coords(place=(offset.dims, np.where(known, w, np.nan).reshape(offset.shape)))


def cell_places(field: xr.DataArray) -> np.ndarray:
    if "place" in field.coords:
        return field["place"].transpose(*field.dims).values
    return to_plane(*(field[name].broadcast_like(field).transpose(*field.dims).values for name in ("mlat", "mlt")))


def read_at(field: xr.Dataset, w: np.ndarray) -> dict[str, np.ndarray]:
    """Linear between known cells. A place that is nearer to unknown cells than to known ones is unknown."""
    names = [str(name) for name in field.data_vars]
    nodes = cell_places(field[names[0]]).ravel()
    values = np.column_stack([field[name].values.ravel() for name in names])[np.isfinite(nodes)]
    table = np.column_stack([np.isfinite(values[:, 0]), np.nan_to_num(values)])
    nodes = nodes[np.isfinite(nodes)]
    between = scipy.interpolate.LinearNDInterpolator(np.column_stack([nodes.real, nodes.imag]), table)
    inward = np.nan_to_num(w, nan=9) * (1 - 1e-6)  # so that rounding does not push the rim's own cells outside
    known, *sums = np.moveaxis(between(inward.real, inward.imag), -1, 0)
    return {name: total / np.where(known >= 0.5, known, np.nan) for name, total in zip(names, sums, strict=True)}


def is_mosaic(field: xr.Dataset) -> bool:
    return isinstance(field, xr.Dataset) and "time_seen" in field and "passes" in field


def last_seen(field: xr.Dataset | None) -> np.datetime64 | None:
    """The time of an image or a map, or of a mosaic's newest cell. Fields on ``time``, and tables, have none."""
    if not isinstance(field, xr.Dataset):
        return None
    if is_mosaic(field):
        if field.attrs.get("how") == "mean":
            raise XionoError('A mosaic of means is no plasma that was ever there. Make it with how="latest".')
        return as_time(np.nanmax(field["time_seen"].values))
    return as_time(field["time"]) if "time" in field.coords and not field["time"].ndim else None


def mosaic_at(time: float, mosaic: xr.Dataset, field: xr.Dataset, flow: Flow, decay: float) -> xr.Dataset:
    """The mosaic's `field` with each cell's plasma traced back from `time`, to where and when it was last seen."""
    like = next(iter(field.values()))
    cells = cell_places(like).ravel()
    seen = seconds(mosaic["time_seen"].transpose(*like.dims).values, flow.epoch).ravel()
    if (seen < 0).any() and time < USUAL_REACH:
        warn(
            "The mosaic's cells that were seen before the drivers begin are left out. Give earlier drivers to use them."
        )
    marks = np.arange(time, max(np.nanmin(seen) - _MOSAIC_STEP, time - USUAL_REACH, 0) - 1e-6, -_MOSAIC_STEP)
    paths = carry_plasma(flow, cells, np.zeros(cells.size, int), np.full(cells.size, time), marks, _MOSAIC_STEP).places
    tree = scipy.spatial.KDTree(np.column_stack([cells.real, cells.imag]))
    under = tree.query(np.stack([paths.real, paths.imag], axis=-1))[1]
    was_seen = (abs(seen[under] - marks[:, None]) <= 0.75 * _MOSAIC_STEP) & (abs(paths) <= abs(cells).max())
    latest = was_seen.argmax(axis=0)
    source = under[latest, np.arange(cells.size)]
    moved = {}
    for name, variable in field.data_vars.items():
        surviving = np.exp(-(0.0 if name == "ratio" else decay) * (time - marks[latest]))
        values = np.where(was_seen.any(axis=0), variable.values.ravel()[source] * surviving, np.nan)
        moved[name] = variable.copy(data=values.reshape(variable.shape))
    return field.assign(moved)
