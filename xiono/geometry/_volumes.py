"""Grids that reach upwards: global voxels, and the plane of an orbit. Both are bounded by spheres, cones and meridians."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from xiono._errors import XionoError, check_choice, check_count, check_number, require
from xiono._metadata import cf, check_format, common
from xiono.geometry._frames import EARTH_RADIUS, signed
from xiono.geometry._grid import Grid, check_cells
from xiono.geometry._tracks import POSITION, TEC_DATA, check_span, with_dims

PHASES = ("rising", "setting")
_MAX_VOXELS, _MAX_PLANE = 5_000_000, 100_000
_MARGIN = 15.0  # degrees of latitude past the track
_KNEE = 150.0  # km above the receiver within which levels are about evenly spaced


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

    def _cell(self, lat: np.ndarray, lon: np.ndarray, altitude: np.ndarray) -> np.ndarray:
        """Flat indices on (lat, lon, altitude), or -1."""
        level = np.searchsorted(self.altitude_edges, altitude) - 1
        flat = (_nearest(lat, self.lat) * self.lon.size + _nearest(lon, self.lon)) * self.altitude.size + level
        return np.where((level >= 0) & (level < self.altitude.size), flat, -1)

    def _labels(self) -> xr.Dataset:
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


def voxel_grid(
    lat_step: float, lon_step: float, altitude_step: float, bottom: float, top: float, phase: str
) -> VoxelGrid:
    check_choice("phase", phase, ("both", *PHASES))
    bottom = check_number("bottom", bottom, 100, 19000, "km")
    spans = {
        "lat_step": (lat_step, 180),
        "lon_step": (lon_step, 360),
        "altitude_step": (altitude_step, check_number("top", top, bottom + 1, 26000, "km") - bottom),
    }
    counts = [round(span / check_number(name, step, 1e-6, span)) + 1 for name, (step, span) in spans.items()]
    check_cells(counts[0] * counts[1] * counts[2], _MAX_VOXELS, "Raise lat_step, lon_step or altitude_step.")
    altitude, step = np.linspace(bottom, top, counts[2], retstep=True)
    edges = np.append(altitude - step / 2, top + step / 2)
    return VoxelGrid(
        np.linspace(-90, 90, counts[0]),
        np.linspace(-180, 180, counts[1]),
        altitude,
        edges,
        PHASES if phase == "both" else (phase,),
    )


def plane_grid(ds: xr.Dataset, lat_step: float, levels: int, top: float) -> PlaneGrid:
    require(ds, (*POSITION, "time"), TEC_DATA)
    check_span(ds, 50, "Grid.orbit_plane")
    ds = with_dims(ds, []).compute()
    lat, lon, bottom = ds["lat"].values, ds["lon"].values, float(ds["radius"].min()) / 1e3 - EARTH_RADIUS
    if not np.isfinite(bottom):
        raise XionoError("The Dataset holds no receiver position. Select a period that has data.")
    check_one_plane(lat[np.isfinite(lat)], lon[np.isfinite(lat)])
    step, count = check_number("lat_step", lat_step, 1e-6, 20, "degrees"), check_count("levels", levels, 2)
    first, last = (
        round(float(np.clip(edge, -90 + step, 90 - step)) / step)
        for edge in (np.nanmin(lat) - _MARGIN, np.nanmax(lat) + _MARGIN)
    )
    check_cells((last - first + 1) * count, _MAX_PLANE, "Raise lat_step, or lower levels.")
    edges = (
        bottom
        - 0.5
        + _KNEE
        * np.expm1(
            np.linspace(
                0, np.log1p((check_number("top", top, bottom + 100, 26000, "km") - bottom + 0.5) / _KNEE), count + 1
            )
        )
    )
    return PlaneGrid(np.arange(first, last + 1) * step, np.zeros(1), (edges[1:] + edges[:-1]) / 2, edges)


def check_one_plane(lat: np.ndarray, lon: np.ndarray) -> None:
    """Refuse tracks that reach one latitude at places far apart."""
    band = np.round(lat / 2)
    for own in (band == each for each in np.unique(band)):
        if np.ptp(signed(lon[own] - lon[own][0], 360.0)) * np.cos(np.radians(lat[own][0])) > 12:
            raise XionoError(
                f"The tracks cross {lat[own][0]:.0f} degrees of latitude at places far apart, so they are not one plane. "
                "Select one pass that does not turn over a pole, and receivers that fly together."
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
        return VoxelGrid(
            image["lat"].values, image["lon"].values, altitude, edges, tuple(np.atleast_1d(image["phase"].values))
        )
    return PlaneGrid(image["lat"].values, np.zeros(1), altitude, edges)
