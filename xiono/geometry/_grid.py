"""The public face of all grids."""

import math
from typing import TYPE_CHECKING, ClassVar

import xarray as xr

from xiono._errors import XionoError

if TYPE_CHECKING:
    from xiono.geometry._shell_grids import PolarGrid, SquareGrid
    from xiono.geometry._volumes import PlaneGrid, VoxelGrid


class Grid:
    """The cells of an image. Make one with :meth:`around`, :meth:`polar`, :meth:`orbit_plane` or :meth:`voxels`.

    Attributes
    ----------
    dims
        Names of the image's dimensions.
    shape
        Number of cells along each.
    """

    dims: ClassVar[tuple[str, ...]]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(getattr(self, dim)) for dim in self.dims)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __repr__(self) -> str:
        return f"<xiono.Grid ({', '.join(f'{dim}: {n}' for dim, n in zip(self.dims, self.shape, strict=True))})>"

    @staticmethod
    def around(
        ds: xr.Dataset, *, cell_size: float = 71.0, half_width: float | None = None, coordinates: str = "auto"
    ) -> "SquareGrid":
        """Square cells around the receivers' tracks, with magnetic noon along +y. Dimensions ``y, x``.

        Parameters
        ----------
        ds
            One crossing or pass of at most 30 minutes. Only its positions are read.
        cell_size
            km. The default is that of Follestad et al. (2020).
        half_width
            km from the centre to an edge. By default the grid reaches 300 km past the tracks.
        coordinates
            What labels the cells: "aacgm", "dipole", or "auto" for AACGM-v2 unless the grid nears the equator.

        Examples
        --------
        >>> import xiono
        >>> Grid.around(xiono.synthetic.crossing().tec, half_width=580)
        <xiono.Grid (y: 17, x: 17)>
        """
        from xiono.geometry._shell_grids import square_grid

        return square_grid(ds, cell_size, half_width, coordinates)

    @staticmethod
    def polar(
        hemisphere: str = "north",
        *,
        min_mlat: float = 60.0,
        mlat_step: float = 1.0,
        mlt_step: float = 0.4,
        coordinates: str = "aacgm",
    ) -> "PolarGrid":
        """Bins of magnetic latitude and local time over one pole. Dimensions ``mlat, mlt``.

        Parameters
        ----------
        hemisphere
            "north" or "south".
        min_mlat
            Degrees from the equator to the grid's rim, in either hemisphere.
        mlat_step, mlt_step
            Degrees and hours. Each is adjusted to fit a whole number of bins.
        coordinates
            "aacgm" or "dipole".

        Examples
        --------
        >>> Grid.polar("south", min_mlat=70)
        <xiono.Grid (mlat: 20, mlt: 60)>
        """
        from xiono.geometry._shell_grids import polar_grid

        return polar_grid(hemisphere, min_mlat, mlat_step, mlt_step, coordinates)

    @staticmethod
    def orbit_plane(ds: xr.Dataset, *, lat_step: float = 0.5, levels: int = 60, top: float = 20200.0) -> "PlaneGrid":
        """Latitude by altitude above one pass. Dimensions ``lat, altitude``.

        Parameters
        ----------
        ds
            About 25 minutes of a near-polar orbit, which must not turn over a pole. Only its positions are read.
        lat_step
            Degrees.
        levels, top
            The number of levels, which thicken upwards from the receiver, and the km at which they end. Use 1000 once
            the plasmasphere has been removed.
        """
        from xiono.geometry._volumes import plane_grid

        return plane_grid(ds, lat_step, levels, top)

    @staticmethod
    def voxels(
        *,
        lat_step: float = 2.0,
        lon_step: float = 15.0,
        altitude_step: float = 50.0,
        bottom: float = 700.0,
        top: float = 20000.0,
        phase: str = "both",
    ) -> "VoxelGrid":
        """The global grid of Prol and Hoque (2022), in degrees and km. Dimensions ``lat, lon, altitude``.

        The image has one such grid for each ``phase``: "rising" (northward flight), "setting", or "both".

        Examples
        --------
        >>> Grid.voxels().size
        880425
        """
        from xiono.geometry._volumes import voxel_grid

        return voxel_grid(lat_step, lon_step, altitude_step, bottom, top, phase)


def check_cells(count: int, limit: int, mend: str) -> None:
    if count > limit:
        raise XionoError(f"The grid would have {count:,} cells, and the limit for memory is {limit:,}. {mend}")
