"""Horizontal grids: square cells around a crossing, and magnetic bins over a pole."""

import abc
import math
from dataclasses import dataclass

import numpy as np
import scipy
import xarray as xr

from xiono._errors import XionoError, check_choice, check_number, require
from xiono._metadata import TIME, cf, check_format, common
from xiono.geometry._frames import EARTH_RADIUS, LocalMap, lat_lon, normalised, signed, unit_vector, wrap
from xiono.geometry._grid import Grid, check_cells
from xiono.geometry._magnetic import COORDINATES, from_magnetic, to_magnetic
from xiono.geometry._times import midpoint
from xiono.geometry._tracks import POSITION, TEC_DATA, check_span, lowest_radius, positions, with_dims

MAX_CELLS = 250_000
_MARGIN = 300.0  # km past the tracks; the data say little farther out
_MAX_HALF_WIDTH = 7500.0  # km
_MAX_SEPARATION = 3000.0  # km between tracks that still share some rays' volume
_AACGM_FROM = 22.0  # degrees MLAT: at orbit height AACGM jumps from -15 to 15 across the equator


class ShellGrid(Grid, abc.ABC):
    """Cells on a sphere. Where they lie on the Earth may depend on the time and altitude of the image."""

    coordinates: str

    @abc.abstractmethod
    def _labels(self, time: np.datetime64, altitude: float) -> xr.Dataset:
        """Coordinates of the cell centres, with attributes from which `grid_of` rebuilds the grid."""

    @abc.abstractmethod
    def _locate(self, points: np.ndarray, time: np.datetime64, altitude: float) -> np.ndarray:
        """Flat index of the cell in the direction of each Earth-fixed point, or -1."""

    @abc.abstractmethod
    def _corners(self, time: np.datetime64, altitude: float) -> tuple[np.ndarray, np.ndarray]:
        """MLAT and MLT of the cells' corners."""

    @abc.abstractmethod
    def _areas(self, altitude: float) -> np.ndarray:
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
    _map: LocalMap

    def _geographic(self, y: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return lat_lon(self._map.direction(*np.meshgrid(x, y)))

    def _labels(self, time: np.datetime64, altitude: float) -> xr.Dataset:
        lat, lon = self._geographic(self.y, self.x)
        mlat, mlt = to_magnetic(lat, lon, altitude, time, coordinates=self.coordinates)
        coords = {name: (self.dims, v) for name, v in {"mlat": mlat, "mlt": mlt, "lat": lat, "lon": lon}.items()}
        frame = [*self._map.axes.ravel().tolist(), self._map.radius]
        return self._dataset(
            time, altitude, coords, grid="square", grid_step=self.cell_size, grid_frame=frame
        ).assign_coords(
            y=("y", self.y, cf("km", "distance towards noon")),
            x=("x", self.x, cf("km", "distance across the noon line")),
        )

    def _locate(self, points: np.ndarray, time: np.datetime64, altitude: float) -> np.ndarray:
        x, y = self._map.project(points)
        return _flat(_bin(y, self.y, self.cell_size), _bin(x, self.x, self.cell_size), self.shape)

    def _corners(self, time: np.datetime64, altitude: float) -> tuple[np.ndarray, np.ndarray]:
        lat, lon = self._geographic(_edges(self.y, self.cell_size), _edges(self.x, self.cell_size))
        return to_magnetic(lat, lon, altitude, time, coordinates=self.coordinates)

    def _areas(self, altitude: float) -> np.ndarray:
        side = self.cell_size * (EARTH_RADIUS + altitude) / self._map.radius
        return side**2 * np.sinc(np.hypot(*np.meshgrid(self.x, self.y)) / self._map.radius / np.pi)


@dataclass(frozen=True, eq=False, repr=False)
class PolarGrid(ShellGrid):
    """Bins fixed to the magnetic pole and the Sun, under which the Earth turns."""

    dims = ("mlat", "mlt")
    mlat: np.ndarray
    mlt: np.ndarray
    mlat_step: float
    mlt_step: float
    coordinates: str

    def _labels(self, time: np.datetime64, altitude: float) -> xr.Dataset:
        lat, lon = from_magnetic(self.mlat[:, None], self.mlt, altitude, time, coordinates=self.coordinates)
        coords = {
            "mlat": ("mlat", self.mlat),
            "mlt": ("mlt", self.mlt),
            "lat": (self.dims, lat),
            "lon": (self.dims, lon),
        }
        return self._dataset(time, altitude, coords, grid="polar", grid_step=[self.mlat_step, self.mlt_step])

    def _locate(self, points: np.ndarray, time: np.datetime64, altitude: float) -> np.ndarray:
        return self._cell(*to_magnetic(*lat_lon(points), altitude, time, coordinates=self.coordinates))

    def _cell(self, mlat: np.ndarray, mlt: np.ndarray) -> np.ndarray:
        rows = _bin(np.minimum(mlat, 90 - 1e-9), self.mlat, self.mlat_step)
        return _flat(rows, _bin(wrap(mlt, 24.0), self.mlt, self.mlt_step), self.shape)

    def _corners(self, time: np.datetime64, altitude: float) -> tuple[np.ndarray, np.ndarray]:
        mlat, mlt = np.meshgrid(_edges(self.mlat, self.mlat_step), _edges(self.mlt, self.mlt_step), indexing="ij")
        return mlat, mlt

    def _areas(self, altitude: float) -> np.ndarray:
        band = np.diff(np.sin(np.radians(_edges(self.mlat, self.mlat_step))))
        return np.outer(band, np.full(self.mlt.size, np.radians(15 * self.mlt_step))) * (EARTH_RADIUS + altitude) ** 2


def _edges(centres: np.ndarray, step: float) -> np.ndarray:
    return np.append(centres - step / 2, centres[-1] + step / 2)


def _bin(values: np.ndarray, centres: np.ndarray, step: float) -> np.ndarray:
    index = np.floor((values - centres[0]) / step + 0.5)
    return np.where((index >= 0) & (index < centres.size), index, -1).astype(int)


def _flat(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return np.where((rows >= 0) & (columns >= 0), rows * shape[1] + columns, -1)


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
    return SquareGrid(
        image["y"].values, image["x"].values, steps[0], system, LocalMap(frame[:9].reshape(3, 3), frame[9])
    )


def hemisphere_sign(hemisphere: str) -> int:
    name = {"n": "north", "s": "south"}.get(str(hemisphere).lower(), str(hemisphere).lower())
    check_choice("hemisphere", name, ("north", "south"))
    return 1 if name == "north" else -1


def polar_grid(hemisphere: str, min_mlat: float, mlat_step: float, mlt_step: float, coordinates: str) -> PolarGrid:
    check_choice("coordinates", coordinates, COORDINATES)
    sign = hemisphere_sign(hemisphere)
    rim = check_number("min_mlat", abs(check_number("min_mlat", min_mlat, min(90 * sign, 0), 90)), 30, 89, "degrees")
    rows = max(round((90 - rim) / check_number("mlat_step", mlat_step, 1e-9, 30, "degrees")), 1)
    columns = round(24 / check_number("mlt_step", mlt_step, 1e-9, 6, "hours"))
    check_cells(rows * columns, MAX_CELLS, "Raise mlat_step, mlt_step or min_mlat.")
    mlat = np.sort(sign * (rim + (np.arange(rows) + 0.5) * (90 - rim) / rows))
    mlt = (np.arange(columns) + 0.5) * 24 / columns
    return PolarGrid(mlat.round(9), mlt.round(9), (90 - rim) / rows, 24 / columns, coordinates)


def square_grid(ds: xr.Dataset, cell_size: float, half_width: float | None, coordinates: str) -> SquareGrid:
    require(ds, (*POSITION, "time"), TEC_DATA)
    check_choice("coordinates", coordinates, ("auto", *COORDINATES))
    cell_size = check_number("cell_size", cell_size, 1e-9, 2000, "km")
    check_span(ds, 30, "Grid.around")
    ds = with_dims(ds, []).compute()
    tracks, time = positions(ds), midpoint(ds["time"].values)
    points = _neighbouring_points(tracks, ds["receiver"].values)
    radius = lowest_radius(tracks)
    local = _sunward_map(points, radius, time, "dipole" if coordinates == "dipole" else "aacgm")
    if half_width is None:
        half_width = min(float(np.abs(local.project(points)).max()) + _MARGIN, _MAX_HALF_WIDTH)
    count = math.ceil(2 * check_number("half_width", half_width, cell_size, _MAX_HALF_WIDTH, "km") / cell_size)
    check_cells(count**2, MAX_CELLS, "Raise cell_size or lower half_width.")
    axis = (np.arange(count) - (count - 1) / 2) * cell_size
    if coordinates != "dipole":
        sample = np.linspace(axis[0] - cell_size, axis[-1] + cell_size, 30)
        mlat = to_magnetic(*lat_lon(local.direction(*np.meshgrid(sample, sample))), radius - EARTH_RADIUS, time)[0]
        defined = bool((np.abs(mlat) > _AACGM_FROM).all())
        if coordinates == "aacgm" and not defined:
            raise XionoError("The grid nears the dip equator, where AACGM is undefined. Pass coordinates='dipole'.")
        coordinates = "aacgm" if defined else "dipole"
    return SquareGrid(axis, axis, cell_size, coordinates, local)


def _neighbouring_points(tracks: np.ndarray, names: np.ndarray) -> np.ndarray:
    """All known positions, after a check that no receiver is far from the rest."""
    known = {str(n): t[np.isfinite(t[:, 0])] for n, t in zip(names, tracks, strict=True) if np.isfinite(t[:, 0]).any()}
    if not known:
        raise XionoError("The Dataset holds no receiver position. Select a period that has data.")
    trees = [scipy.spatial.KDTree(track) for track in known.values()]
    near = [[tree.query(track[::10])[0].min() < _MAX_SEPARATION for tree in trees] for track in known.values()]
    count, group = scipy.sparse.csgraph.connected_components(np.array(near), directed=False)
    if count > 1:
        together = np.array(list(known))[group == np.bincount(group).argmax()].tolist()
        raise XionoError(
            f"Receiver {', '.join(name for name in known if name not in together)} stays more than "
            f"{_MAX_SEPARATION:g} km from {', '.join(together)}, too far for one grid. "
            f"Select those that fly together: ds.sel(receiver={together})."
        )
    return np.concatenate(list(known.values()))


def _sunward_map(points: np.ndarray, radius: float, time: np.datetime64, coordinates: str) -> LocalMap:
    """A map centred on the box around `points`, turned as it would lie on a noon-up polar plot."""
    centre = normalised(normalised(points).mean(axis=0))
    mlat, mlt = to_magnetic(*lat_lon(centre), radius - EARTH_RADIUS, time, coordinates=coordinates)
    if coordinates == "aacgm" and not abs(mlat) > 40:
        return _sunward_map(points, radius, time, "dipole")
    spot = (90 - abs(mlat)) * np.exp(1j * np.radians(15 * (mlt - 12))) + 0.5  # half a degree towards noon
    ahead = (np.copysign(90 - abs(spot), mlat), 12 + signed(np.degrees(np.angle(spot)), 360.0) / 15)
    sunward = unit_vector(*from_magnetic(*ahead, radius - EARTH_RADIUS, time, coordinates=coordinates)) - centre
    box = np.array(
        [(axis.min() + axis.max()) / 2 for axis in LocalMap.centred(centre, sunward, radius).project(points)]
    )
    return LocalMap.centred(LocalMap.centred(centre, sunward, radius).direction(*box), sunward, radius)
