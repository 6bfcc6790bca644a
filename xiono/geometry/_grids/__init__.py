"""The cells of images. Other folders work through `ShellGrid` and `VolumeGrid`, the interfaces of the two kinds."""

from xiono.geometry._grids._grid import Grid, PlaneGrid, PolarGrid, ShellGrid, SquareGrid, VolumeGrid, VoxelGrid
from xiono.geometry._grids._ground_maps import (
    GROUND_MAPS,
    is_ground_map,
    magnetic_samples,
    median_filter,
    on_cells,
    shell_height,
    snapshot,
)
from xiono.geometry._grids._limits import check_cells
from xiono.geometry._grids._saved import grid_of, is_volume, volume_of
from xiono.geometry._grids._shells import hemisphere_sign
from xiono.geometry._grids._usual import fine_polar_grid, usual_grid
from xiono.geometry._grids._volumes import PHASES, check_one_plane

__all__ = [
    "GROUND_MAPS",
    "PHASES",
    "Grid",
    "PlaneGrid",
    "PolarGrid",
    "ShellGrid",
    "SquareGrid",
    "VolumeGrid",
    "VoxelGrid",
    "check_cells",
    "check_one_plane",
    "fine_polar_grid",
    "grid_of",
    "hemisphere_sign",
    "is_ground_map",
    "is_volume",
    "magnetic_samples",
    "median_filter",
    "on_cells",
    "shell_height",
    "snapshot",
    "usual_grid",
    "volume_of",
]
