"""Volumes at points and on other grids. Their axes are independent, so one is taken at a time."""

import numpy as np
import xarray as xr

from xiono._core import TECU, XionoError
from xiono.geometry import Grid
from xiono.geometry._grids import VolumeGrid, VoxelGrid, volume_of
from xiono.geometry._space import signed
from xiono.tomo._resampling._fields import carried, shaped
from xiono.tomo._resampling._stencil import Averaging, Lattice, Stencil

_MOST_POINTS = 32  # along each side of a new cell
_TURNS = {"lon": 360.0, "local_time": 24.0}  # labels along latitude, and their periods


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
    counts = spanned.round().clip(1, _MOST_POINTS).astype(int)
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
