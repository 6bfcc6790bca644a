"""The grids. `Grid` is their public face, and `ShellGrid` and `VolumeGrid` say what other folders may ask of them."""

import abc
import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import xarray as xr

from xiono._core.errors import XionoError, require
from xiono._core.metadata import TIME, cf, check_format, common
from xiono._core.tidying import tidy_inputs
from xiono.geometry._cell_placement import plane_cells, polar_cells, square_cells, voxel_cells
from xiono.geometry._frames import (
    EARTH_RADIUS,
    POSITION,
    TEC_DATA,
    LocalMap,
    lat_lon,
    length,
    unit_vector,
    with_dims,
    wrap,
)
from xiono.geometry._magnetic import from_magnetic, to_magnetic
from xiono.geometry._times import midpoint

_SAME_PLACE = 1e-4  # radians

_RIM, _LOWEST_RIM = 60, 30  # degrees MLAT
_SLACK = 3  # degrees by which a track may pass the rim, so that most polar data get the same grid
_USUAL_CELL = 71.0  # km
_STEPS = (0.5, 0.25)  # degrees and hours, which are about that size at 80 degrees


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
    @tidy_inputs
    def around(
        ds: xr.Dataset, *, cell_size: float = 71.0, half_width: float | None = None, coordinates: str = "auto"
    ) -> "SquareGrid":
        """Square cells around the receivers' tracks, with magnetic noon along +y. Dimensions ``y, x``.

        Parameters
        ----------
        ds
            One crossing or pass of at most 30 minutes. Only its positions are read.
        cell_size
            The side of a cell, in km. The default is that of Follestad et al. (2020).
        half_width
            The distance from the centre to an edge, in km. By default the grid reaches 300 km past the tracks.
        coordinates
            What labels the cells: "aacgm", "dipole", or "auto" for AACGM-v2 unless the grid nears the equator.

        Returns
        -------
        Grid
            The cells, for :func:`xiono.tomo.invert`.

        Examples
        --------
        >>> import xiono
        >>> ds = xiono.synthetic.crossing(receivers="A", cadence=10).tec
        >>> xiono.Grid.around(ds, half_width=580)
        <xiono.Grid (y: 17, x: 17)>
        """
        return SquareGrid(*square_cells(ds, cell_size, half_width, coordinates))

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
            The pole to cover: "north" or "south".
        min_mlat
            Degrees from the equator to the grid's rim, in either hemisphere.
        mlat_step, mlt_step
            The size of a bin, in degrees of magnetic latitude and in hours of magnetic local time. Each is adjusted to
            fit a whole number of bins.
        coordinates
            The magnetic coordinates to use: "aacgm" or "dipole".

        Returns
        -------
        Grid
            The bins, for an image, a series of passes or a forecast.

        Examples
        --------
        >>> Grid.polar("south", min_mlat=70)
        <xiono.Grid (mlat: 20, mlt: 60)>
        """
        return PolarGrid(*polar_cells(hemisphere, min_mlat, mlat_step, mlt_step, coordinates))

    @staticmethod
    @tidy_inputs
    def orbit_plane(ds: xr.Dataset, *, lat_step: float = 0.5, levels: int = 60, top: float = 20200.0) -> "PlaneGrid":
        """Latitude by altitude above one pass. Dimensions ``lat, altitude``.

        Parameters
        ----------
        ds
            About 25 minutes of a near-polar orbit, which must not turn over a pole. Only its positions are read.
        lat_step
            The width of a cell, in degrees of latitude.
        levels, top
            The number of levels, which thicken upwards from the receiver, and the km at which they end. Use 1000 once
            the plasmasphere has been removed.

        Returns
        -------
        Grid
            The cells, for :func:`xiono.tomo.invert`.
        """
        return PlaneGrid(*plane_cells(ds, lat_step, levels, top))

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
        """The global grid of Prol and Hoque (2022). Dimensions ``lat, lon, altitude``.

        Parameters
        ----------
        lat_step, lon_step
            The size of a voxel, in degrees of latitude and of longitude.
        altitude_step
            The height of a voxel, in km.
        bottom, top
            The altitudes of the middles of the lowest and the highest voxels, in km.
        phase
            The half of the orbit to image: "rising" for northward flight, "setting" for southward flight, or "both",
            which gives the image one such grid for each.

        Returns
        -------
        Grid
            The voxels, for :func:`xiono.tomo.invert` or :func:`xiono.tomo.invert_days`.

        Examples
        --------
        >>> Grid.voxels().size
        880425
        """
        return VoxelGrid(*voxel_cells(lat_step, lon_step, altitude_step, bottom, top, phase))


class ShellGrid(Grid, abc.ABC):
    """Cells on a sphere. Where they lie on the Earth may depend on the time and altitude of the image."""

    coordinates: str

    @abc.abstractmethod
    def labels(self, time: np.datetime64, altitude: float) -> xr.Dataset:
        """Coordinates of the cell centres, with attributes from which `grid_of` rebuilds the grid."""

    @abc.abstractmethod
    def locate(self, points: np.ndarray, time: np.datetime64, altitude: float) -> np.ndarray:
        """Flat index of the cell in the direction of each Earth-fixed point, or -1."""

    @abc.abstractmethod
    def corners(self, time: np.datetime64, altitude: float) -> tuple[np.ndarray, np.ndarray]:
        """MLAT and MLT of the cells' corners."""

    @abc.abstractmethod
    def areas(self, altitude: float) -> np.ndarray:
        """km2 of each cell."""

    def _dataset(self, time: np.datetime64, altitude: float, coords: dict, **attrs: object) -> xr.Dataset:
        labelled = {name: (dims, values, common(name)) for name, (dims, values) in coords.items()}
        ds = xr.Dataset(coords=labelled | {"time": ((), time, TIME), "altitude": ((), altitude, common("altitude"))})
        return ds.assign_attrs(magnetic_coordinates=self.coordinates, **attrs)


@dataclass(frozen=True, eq=False, repr=False)
class SquareGrid(ShellGrid):
    """Square cells fixed to the Earth."""

    dims = ("y", "x")
    y: np.ndarray
    x: np.ndarray
    cell_size: float
    coordinates: str
    local_map: LocalMap

    def _geographic(self, y: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return lat_lon(self.local_map.direction(*np.meshgrid(x, y)))

    def labels(self, time: np.datetime64, altitude: float) -> xr.Dataset:
        lat, lon = self._geographic(self.y, self.x)
        mlat, mlt = to_magnetic(lat, lon, altitude, time, coordinates=self.coordinates)
        coords = {name: (self.dims, v) for name, v in {"mlat": mlat, "mlt": mlt, "lat": lat, "lon": lon}.items()}
        frame = [*self.local_map.axes.ravel().tolist(), self.local_map.radius]
        labels = self._dataset(time, altitude, coords, grid="square", grid_step=self.cell_size, grid_frame=frame)
        return labels.assign_coords(
            y=("y", self.y, cf("km", "distance towards noon")),
            x=("x", self.x, cf("km", "distance across the noon line")),
        )

    def locate(self, points: np.ndarray, time: np.datetime64, altitude: float) -> np.ndarray:
        x, y = self.local_map.project(points)
        return _flat(_bin(y, self.y, self.cell_size), _bin(x, self.x, self.cell_size), self.shape)

    def corners(self, time: np.datetime64, altitude: float) -> tuple[np.ndarray, np.ndarray]:
        lat, lon = self._geographic(_edges(self.y, self.cell_size), _edges(self.x, self.cell_size))
        return to_magnetic(lat, lon, altitude, time, coordinates=self.coordinates)

    def areas(self, altitude: float) -> np.ndarray:
        side = self.cell_size * (EARTH_RADIUS + altitude) / self.local_map.radius
        from_centre = np.hypot(*np.meshgrid(self.x, self.y)) / self.local_map.radius  # radians
        return side**2 * np.sinc(from_centre / np.pi)


@dataclass(frozen=True, eq=False, repr=False)
class PolarGrid(ShellGrid):
    """Bins fixed to the magnetic pole and the Sun, under which the Earth turns."""

    dims = ("mlat", "mlt")
    mlat: np.ndarray
    mlt: np.ndarray
    mlat_step: float
    mlt_step: float
    coordinates: str

    def labels(self, time: np.datetime64, altitude: float) -> xr.Dataset:
        lat, lon = from_magnetic(self.mlat[:, None], self.mlt, altitude, time, coordinates=self.coordinates)
        coords = {
            "mlat": ("mlat", self.mlat),
            "mlt": ("mlt", self.mlt),
            "lat": (self.dims, lat),
            "lon": (self.dims, lon),
        }
        return self._dataset(time, altitude, coords, grid="polar", grid_step=[self.mlat_step, self.mlt_step])

    def locate(self, points: np.ndarray, time: np.datetime64, altitude: float) -> np.ndarray:
        return self.cell_at(*to_magnetic(*lat_lon(points), altitude, time, coordinates=self.coordinates))

    def cell_at(self, mlat: np.ndarray, mlt: np.ndarray) -> np.ndarray:
        """Flat index of the cell at each magnetic place, or -1."""
        rows = _bin(np.minimum(mlat, 90 - 1e-9), self.mlat, self.mlat_step)
        return _flat(rows, _bin(wrap(mlt, 24.0), self.mlt, self.mlt_step), self.shape)

    def corners(self, time: np.datetime64, altitude: float) -> tuple[np.ndarray, np.ndarray]:
        mlat, mlt = np.meshgrid(_edges(self.mlat, self.mlat_step), _edges(self.mlt, self.mlt_step), indexing="ij")
        return mlat, mlt

    def areas(self, altitude: float) -> np.ndarray:
        band = np.diff(np.sin(np.radians(_edges(self.mlat, self.mlat_step))))
        return np.outer(band, np.full(self.mlt.size, np.radians(15 * self.mlt_step))) * (EARTH_RADIUS + altitude) ** 2


def _edges(centres: np.ndarray, step: float) -> np.ndarray:
    return np.append(centres - step / 2, centres[-1] + step / 2)


def _bin(values: np.ndarray, centres: np.ndarray, step: float) -> np.ndarray:
    index = np.floor((values - centres[0]) / step + 0.5)
    return np.where((index >= 0) & (index < centres.size), index, -1).astype(int)


def _flat(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return np.where((rows >= 0) & (columns >= 0), rows * shape[1] + columns, -1)


@dataclass(frozen=True, eq=False, repr=False)
class VolumeGrid(Grid):
    """Cells between the given edges. The outermost latitudes reach on to the poles."""

    lat: np.ndarray
    lon: np.ndarray
    altitude: np.ndarray
    altitude_edges: np.ndarray

    @property
    def lat_edges(self) -> np.ndarray:
        return (self.lat[1:] + self.lat[:-1]) / 2

    @property
    def lon_edges(self) -> np.ndarray:
        return (self.lon[1:] + self.lon[:-1]) / 2

    def cell_at(self, lat: np.ndarray, lon: np.ndarray, altitude: np.ndarray) -> np.ndarray:
        """Flat indices on (lat, lon, altitude), or -1."""
        level = np.searchsorted(self.altitude_edges, altitude) - 1
        column = _nearest(lat, self.lat) * self.lon.size + _nearest(lon, self.lon)
        flat = column * self.altitude.size + level
        return np.where((level >= 0) & (level < self.altitude.size), flat, -1)

    def labels(self) -> xr.Dataset:
        """Coordinates of the cell centres."""
        coords = {name: (name, getattr(self, name), common(name)) for name in self.dims}
        coords["thickness"] = ("altitude", np.diff(self.altitude_edges), cf("km", "thickness of the level"))
        return xr.Dataset(coords=coords)


def _nearest(values: np.ndarray, centres: np.ndarray) -> np.ndarray:
    step = (centres[-1] - centres[0]) / (centres.size - 1) if centres.size > 1 else np.inf
    return np.clip((values - centres[0]) / step + 0.5, 0, centres.size - 1).astype(int)


@dataclass(frozen=True, eq=False, repr=False)
class VoxelGrid(VolumeGrid):
    """The whole globe, once for each of the orbit's `phases`. The cells at the poles and the date line are halves."""

    dims = ("lat", "lon", "altitude")
    phases: tuple[str, ...]


@dataclass(frozen=True, eq=False, repr=False)
class PlaneGrid(VolumeGrid):
    """Latitude by altitude. The density is taken to be the same at all longitudes that the rays reach."""

    dims = ("lat", "altitude")


# The grid of a result, from its labels.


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


# The grid that data get when the user names none.


def fine_polar_grid(hemisphere: str, min_mlat: float = _RIM, cell_size: float = _USUAL_CELL) -> PolarGrid:
    mlat_step, mlt_step = np.multiply(_STEPS, cell_size / _USUAL_CELL)
    return Grid.polar(hemisphere, min_mlat=min_mlat, mlat_step=mlat_step, mlt_step=mlt_step)


def usual_grid(ds: xr.Dataset) -> ShellGrid:
    """Magnetic bins for tracks that come within 30 degrees of one pole and keep to its side, and squares for others."""
    require(ds, (*POSITION, "time"), TEC_DATA)
    track = with_dims(ds, []).compute()
    lat, lon, radius = (track[name].values for name in POSITION)
    known = np.isfinite(lat + lon + radius)
    mlat, _ = to_magnetic(lat[known], lon[known], radius[known] / 1e3 - EARTH_RADIUS, midpoint(track["time"].values))
    for hemisphere, poleward in (("north", mlat), ("south", -mlat)):
        if poleward.size and poleward.max() >= _RIM and poleward.min() >= _LOWEST_RIM:
            return fine_polar_grid(hemisphere, min(10 * np.floor((poleward.min() + _SLACK) / 10), _RIM))
    return Grid.around(track)
