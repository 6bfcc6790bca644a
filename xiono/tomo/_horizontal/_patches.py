"""Polar cap patches in one image."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr

from xiono._core import cf, check_number, common, stamp
from xiono.geometry import to_magnetic
from xiono.geometry._grids import grid_of
from xiono.geometry._space import lat_lon, normalised
from xiono.geometry._time import after
from xiono.tomo._horizontal._background import background_of, is_swath
from xiono.tomo._horizontal._image import require_one_image
from xiono.tomo._horizontal._ratio import require_background
from xiono.tomo._horizontal._regions import Mesh

SMALLEST_PATCH = 10_000.0  # km2
_CORE = 0.25  # of a patch's area that must pass the threshold in a draw for the patch to be there
_BACKGROUND = "background against which patches are judged"


@dataclass(frozen=True)
class Criterion:
    """What counts as a patch. The fields are the options of `find_patches`."""

    factor: float = 2.0
    background: float | None = None
    min_area: float = SMALLEST_PATCH

    def __post_init__(self) -> None:
        check_number("factor", self.factor, 1, np.inf)
        check_number("min_area", self.min_area, 0, np.inf, "km2")
        if self.background is not None:
            check_number("background", self.background, 1e-30, np.inf)


@dataclass(frozen=True, eq=False)
class Search:
    """One image in memory, to be searched by a criterion. Fields have the cells on their last axis."""

    image: xr.Dataset
    criterion: Criterion
    mesh: Mesh
    resolved: np.ndarray

    @classmethod
    def of(cls, image: xr.Dataset, criterion: Criterion) -> Self:
        require_one_image(image, ("ratio", "time", "altitude"))
        require_background(image)
        grid = grid_of(image)
        image = image.transpose(..., *grid.dims).compute()
        image["resolved"] = image["resolved"].astype(bool) & image[field_name(image)].notnull()
        require_one_image(image, ())
        return cls(image, criterion, Mesh.of(image, grid), image["resolved"].values.ravel())

    def flat(self, name: str) -> np.ndarray:
        """A variable of the cells, NaN where not resolved."""
        values = self.image[name].values
        return np.where(self.resolved, values.reshape(*values.shape[:-2], -1), np.nan)

    def level(self, fields: np.ndarray) -> np.ndarray:
        if self.criterion.background is not None:
            return np.where(self.resolved, np.full(fields.shape, float(self.criterion.background)), np.nan)
        return background_of(fields, self.resolved, self.mesh.area, self.mesh.places)

    def is_dense(self, fields: np.ndarray) -> np.ndarray:
        """Whether each cell passes the threshold of its own field."""
        return fields >= float(self.criterion.factor) * self.level(fields)

    def masks(self, field: np.ndarray) -> np.ndarray:
        """The patches of one field, largest first, on (patch, cell)."""
        return self.mesh.regions(self.is_dense(field), float(self.criterion.min_area))


def field_name(image: xr.Dataset) -> str:
    """The variable in which patches are looked for."""
    return "density" if "density" in image else "ratio"


def column_attrs(image: xr.Dataset) -> dict[str, dict[str, object]]:
    """The attributes of what is said of each patch of an image, or of a series."""
    units = str(image[field_name(image)].attrs.get("units", "1"))
    columns = {f"centre_{name}": common(name) for name in ("mlat", "mlt", "lat", "lon")}
    columns |= {
        "time_seen": {"long_name": "time at which the patch was seen (UTC)"},
        "area": cf("km2", "area of the patch"),
        "peak": cf(units, "highest value in the patch"),
        "background": cf(units, _BACKGROUND),
        "edge_gradient": cf(f"{units} km-1", "steepest gradient on the patch's edge"),
        "open_rim": cf("1", "share of the patch's rim beyond which nothing was resolved"),
    }
    if "density_draws" in image:
        columns["probability"] = cf("1", "posterior probability that the patch is real")
    return columns


def patches_in(image: xr.Dataset, criterion: Criterion) -> xr.Dataset:
    """The result of `find_patches` for one image."""
    search = Search.of(image, criterion)
    image, grid = search.image, search.mesh.grid
    values = search.flat(field_name(image))
    level = search.level(values)
    masks = search.masks(values)
    columns = _centres(search, masks, values - level) | _measures(search, masks, values, level)
    attrs = column_attrs(image)

    number = np.arange(1, len(masks) + 1)
    variables = {name: ("patch", columns[name], attrs[name]) for name in attrs}
    out = xr.Dataset(variables, {"patch": ("patch", number, cf("1", "patch"))})
    label = image["resolved"].copy(data=(number @ masks).reshape(grid.shape))
    out["label"] = label.assign_attrs(units="1", long_name="patch that holds the cell, or 0")
    out["local_background"] = (grid.dims, level.reshape(grid.shape), attrs["background"])
    if not is_swath(search.mesh.places, search.resolved):
        out["background"] = ((), float(np.nanmax(level)), attrs["background"])
    return stamp(out.assign_attrs(image.attrs), "Patches in an image", image, **vars(criterion))


def _centres(search: Search, masks: np.ndarray, excess: np.ndarray) -> dict[str, Any]:
    """Each patch's place and time, as means weighted by its plasma above the background."""
    image, mesh = search.image, search.mesh
    weights = masks * mesh.area * np.maximum(np.nan_to_num(excess), 1e-30)
    weights /= weights.sum(axis=1, keepdims=True)
    lat, lon = lat_lon(normalised(weights @ np.nan_to_num(mesh.places)))
    time = image["time"].values
    mlat, mlt = to_magnetic(lat, lon, float(image["altitude"]), time, coordinates=mesh.grid.coordinates)
    offset = np.nan_to_num(search.flat("time_offset")) if "time_offset" in image else np.zeros(mesh.grid.size)
    seen = after(time, np.round(weights @ offset))
    return {"centre_mlat": mlat, "centre_mlt": mlt, "centre_lat": lat, "centre_lon": lon, "time_seen": seen}


def _measures(search: Search, masks: np.ndarray, values: np.ndarray, level: np.ndarray) -> dict[str, Any]:
    mesh = search.mesh
    summit = np.where(masks, values, -np.inf).argmax(axis=1)
    columns = {
        "area": masks @ mesh.area,
        "peak": values[summit],
        "background": level[summit],
        "edge_gradient": mesh.steepest_on_edges(masks, values),
        "open_rim": mesh.open_rims(masks, search.resolved),
    }
    if "density_draws" in search.image:
        columns["probability"] = _probability(search, masks)
    return columns


def _probability(search: Search, masks: np.ndarray) -> np.ndarray:
    if not len(masks):
        return np.zeros(0)
    areas = masks * search.mesh.area
    draws = search.flat("density_draws").reshape(-1, search.mesh.grid.size)
    dense_area = search.is_dense(draws) @ areas.T
    return (dense_area >= _CORE * areas.sum(axis=1)).mean(axis=0)
