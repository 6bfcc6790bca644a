"""The grid of a result, from its labels."""

import numpy as np
import xarray as xr

from xiono._core import XionoError, check_format
from xiono.geometry._grids._grid import PlaneGrid, PolarGrid, ShellGrid, SquareGrid, VolumeGrid, VoxelGrid
from xiono.geometry._space import LocalMap, length, unit_vector

_SAME_PLACE = 1e-4  # radians


def grid_of(image: xr.Dataset) -> ShellGrid:
    """The grid of an image or map, also after it was saved or sliced."""
    check_format(image)
    kind, system = image.attrs.get("grid"), image.attrs.get("magnetic_coordinates", "aacgm")
    dims = {"square": SquareGrid.dims, "polar": PolarGrid.dims}.get(str(kind))
    if dims is None or not set(dims) <= set(image.dims):
        raise XionoError("This needs a whole image, as from ds.tomo.invert, with its attributes and both dimensions.")
    steps = np.broadcast_to(image.attrs["grid_step"], 2)
    for dim, step in zip(dims, steps, strict=True):
        if not image.sizes[dim] or not np.allclose(np.diff(image[dim].values), step):
            raise XionoError(f"The image's {dim} no longer runs in steps of {step:g}. Slice it without a stride.")
    if kind == "polar":
        return PolarGrid(image["mlat"].values, image["mlt"].values, steps[0], steps[1], system)
    frame = np.asarray(image.attrs["grid_frame"])
    local_map = LocalMap(axes=frame[:9].reshape(3, 3), radius=frame[9])
    _check_frame(image, local_map)
    return SquareGrid(image["y"].values, image["x"].values, steps[0], system, local_map)


def _check_frame(image: xr.Dataset, local_map: LocalMap) -> None:
    if not {"lat", "lon"} <= set(image.coords) or image["lat"].ndim != 2:
        return
    corner = image[["lat", "lon"]].isel(y=0, x=0)
    expected = local_map.direction(corner["x"].values, corner["y"].values)
    if length(expected - unit_vector(corner["lat"].values, corner["lon"].values)) > _SAME_PLACE:
        raise XionoError(
            "The image's attributes describe another image's grid, as after a concat. Keep its coordinate fit_record when "
            "you select variables. Open files of format 1 with xr.open_dataset(path, engine='xiono') before you join them."
        )


def is_volume(image: xr.Dataset) -> bool:
    return image.attrs.get("grid") in ("voxels", "plane")


def volume_of(image: xr.Dataset) -> VolumeGrid:
    """The grid of a whole image."""
    check_format(image)
    voxels = image.attrs["grid"] == "voxels"
    if not set((VoxelGrid if voxels else PlaneGrid).dims) <= set(image.dims) or "day" in image.dims:
        raise XionoError(
            "This needs one whole image, as from ds.tomo.invert, with all its dimensions. Of many days, select one."
        )
    altitude, thickness = image["altitude"].values, image["thickness"].values
    edges = np.append(altitude - thickness / 2, altitude[-1] + thickness[-1] / 2)
    if voxels:
        phases = tuple(np.atleast_1d(image["phase"].values))
        return VoxelGrid(image["lat"].values, image["lon"].values, altitude, edges, phases)
    return PlaneGrid(image["lat"].values, np.zeros(1), altitude, edges)
