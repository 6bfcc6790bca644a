"""Maps of the electric potential, such as SuperDARN's fits, as the convection at any time."""

import dataclasses
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self, Unpack

import numpy as np
import scipy
import xarray as xr

from xiono._core.errors import XionoError, check_number, warn
from xiono._core.metadata import cf, common
from xiono._core.tidying import as_series
from xiono.ecpc._convection.cap_geometry import (
    cap_flux,
    cap_radius,
    centred_on_cap,
    from_plane,
    motion_per_slope,
    size_in_plane,
    to_plane,
)
from xiono.ecpc._convection.flow import (
    FULLEST,
    Errors,
    Flow,
    Setting,
    Shape,
    checked_times,
    driver_values,
    sign_of_mlat,
)
from xiono.geometry._times import after, iso, seconds

MAPS = "electric_potential"
_SIDE = 201  # nodes along each side of the square onto which a map is put
_MARGIN = 4  # columns and rows by which a map is continued round the clock and over the pole
_KEPT_MAPS = 64
_LONG_GAP = 1800.0  # s
_REVERSAL_WINDOW = 3600.0  # s
_REVERSAL_LIMITS = (10.0, 28.0)  # degrees. Under northward IMF the extremes can lie at the pole.
_MOST_AT_EDGE = 0.2  # of a map's range of potential, that may lie along its lowest latitude
_FAR_ENOUGH = 60.0  # degrees MLAT. Plasma that leaves the maps below it has long left the polar cap.
_SAVED_STEPS = (1.0, 0.5)  # degrees and hours, of the maps that a result keeps for its plots


class _Square:
    """The maps on a square of the plane, where the flow is cheap to look up. Each is put there when first needed."""

    def __init__(self, maps: xr.DataArray) -> None:
        self.maps, self._kept = maps, dict[int, np.ndarray]()
        self.lowest = float(maps["mlat"].min())
        self.axis = float(size_in_plane(90 - self.lowest)) * np.linspace(-1, 1, _SIDE)
        self._nodes = self.axis[:, None] + 1j * self.axis

    def __getitem__(self, index: int) -> np.ndarray:
        """The potential and dw/dt, on (which, x, y)."""
        if index not in self._kept:
            if len(self._kept) >= _KEPT_MAPS:
                del self._kept[next(iter(self._kept))]
            potential = self._potential(self.maps.isel(time=index).values.astype(float))
            by_x, by_y = np.gradient(potential, self.axis[1] - self.axis[0])
            self._kept[index] = np.array([potential, (by_y - 1j * by_x) * motion_per_slope(self._nodes)], "c8")
        return self._kept[index]

    @cached_property
    def _indices(self) -> list[np.ndarray]:
        """Of the nodes in a continued map."""
        mlat, mlt = self.maps["mlat"].values, self.maps["mlt"].values
        rows = np.append(mlat, 180 - mlat[mlat < 90][::-1][:_MARGIN])
        columns = np.concatenate([mlt[-_MARGIN:] - 24, mlt, mlt[:_MARGIN] + 24])
        places = zip(from_plane(self._nodes), (rows, columns), strict=True)
        return [np.interp(place, axis, np.arange(axis.size)) for place, axis in places]

    def _potential(self, values: np.ndarray) -> np.ndarray:
        mlat, mlt = self.maps["mlat"].values, self.maps["mlt"].values
        over_pole = [np.interp(mlt + 12, mlt, row, period=24) for row in values[mlat < 90][::-1][:_MARGIN]]
        continued = np.pad(np.vstack([values, *over_pole]), ((0, 0), (_MARGIN, _MARGIN)), mode="wrap")
        return scipy.ndimage.map_coordinates(continued, self._indices, mode="nearest")

    def read(self, table: np.ndarray, w: np.ndarray) -> np.ndarray:
        """Linear between the nodes, and zero outside the maps."""
        index = [(part - self.axis[0]) / (self.axis[1] - self.axis[0]) for part in (w.real, w.imag)]
        return scipy.ndimage.map_coordinates(table, index, order=1) * (abs(w) <= self.axis[-1])


@dataclass(frozen=True)
class _Moment:
    square: _Square
    tables: np.ndarray
    inner: np.ndarray  # |w| of each case's boundary
    strength: np.ndarray
    turn: np.ndarray  # exp(i angle)
    offset: float

    def beyond(self, w: np.ndarray, case: np.ndarray) -> np.ndarray:
        return abs(centred_on_cap(w, self.offset)) - self.inner[case]

    def motion(self, w: np.ndarray, case: np.ndarray, cap: np.ndarray) -> np.ndarray:
        turn = self.turn[case]
        return (self.strength[case] * turn * self.square.read(self.tables[1], w / turn)).astype(w.dtype)

    def potential(self, w: np.ndarray, case: np.ndarray) -> np.ndarray:
        return self.strength[case] * self.square.read(self.tables[0].real, w / self.turn[case])


@dataclass(frozen=True)
class Measured(Flow):
    """The flow that the maps give. The polar cap has no part in it, and only tells where plasma leaves."""

    square: _Square
    radius: np.ndarray  # degrees, at the knots
    errors: Errors = field(
        default_factory=lambda: Errors(np.zeros(1), np.ones((1, 1)), np.zeros((1, 1)), np.zeros((2, 1, 1)))
    )

    @classmethod
    def of(cls, drivers: xr.Dataset, open_flux: float | None, sign: int | None, **shape: Unpack[Shape]) -> Self:
        setting, drivers = Setting.of(shape), as_series(drivers)
        if unused := set(shape) - set(Setting._fields):
            raise XionoError(
                f"{min(unused)} shapes the model's flow, and these drivers hold a measured one. Leave it out."
            )
        time, maps = checked_times(drivers), _checked_maps(drivers[MAPS], sign)
        knots = seconds(time, time[0])
        if open_flux is not None:
            radius = np.full(
                time.size, cap_radius(np.array(check_number("open_flux", open_flux, 1e-6, FULLEST, "GWb")))
            )
        elif "open_flux" in drivers:
            radius = cap_radius(driver_values(drivers, "open_flux", 1e-6, FULLEST))
        else:
            radius = _reversal_radius(maps, knots, setting.offset)
        return cls(time[0], knots, setting, _Square(maps), radius)

    def _member_values(self, values: np.ndarray, time: np.ndarray) -> np.ndarray:
        """One of the errors, on (case, time)."""
        place = np.interp(time, self.errors.times, np.arange(self.errors.times.size))
        left = place.astype(int)
        right = np.minimum(left + 1, self.errors.times.size - 1)
        return values[:, left] + (place - left) * (values[:, right] - values[:, left])

    def flux(self, time: np.ndarray) -> np.ndarray:
        radius = np.interp(time, self.knots, self.radius) + self._member_values(self.errors.radius, time)
        return cap_flux(np.maximum(radius, self.radius.min() / 2))

    def at(self, time: float) -> _Moment:
        place, now = float(np.interp(time, self.knots, np.arange(self.knots.size))), np.array([time])
        left, share = int(place), place % 1
        tables = self.square[left]
        if share:
            tables = (1 - share) * tables + share * self.square[left + 1]
        inner = size_in_plane(cap_radius(self.flux(now)[:, 0]))
        strength = self._member_values(self.errors.strength, now)[:, 0]
        turn = np.exp(1j * np.radians(15 * self.errors.turn.mean(axis=0)[:, 0]))
        return _Moment(self.square, tables, inner, strength, turn, self.setting.offset)

    def longest_step(self, first: float, last: float) -> float:
        """It also warns of gaps, since these are the times in use."""
        gaps = np.diff(self.knots) * (self.knots[1:] > first) * (self.knots[:-1] < last)
        if gaps.size and gaps.max() > _LONG_GAP:
            edges = after(self.epoch, self.knots[gaps.argmax() :][:2])
            warn(f"There is no map from {iso(edges[0])} to {iso(edges[1])}. The flow there is a blend of those two.")
        return np.inf

    def varied(self, errors: Errors) -> Self:
        return dataclasses.replace(self, errors=errors)

    def state(self, time: np.ndarray, sign: int) -> xr.Dataset:
        mlat = np.arange(90, self.square.lowest, -_SAVED_STEPS[0])[::-1]
        mlt = np.arange(0, 24, _SAVED_STEPS[1])
        w = to_plane(mlat[:, None], mlt)
        maps = [self.at(now).potential(w, np.zeros(w.shape, int)) for now in time]
        coords = {"map_mlat": ("map_mlat", sign * mlat, common("mlat")), "map_mlt": ("map_mlt", mlt, common("mlt"))}
        variable = (("time", *coords), np.array(maps, "f4"), cf("kV", "electric potential"))
        return self.cap(time, sign).assign_coords(coords).assign({MAPS: variable, **self.setting.variables()})


def sign_of_maps(drivers: xr.Dataset) -> int | None:
    """The hemisphere of measured convection. The model serves both."""
    if not isinstance(drivers, xr.Dataset) or MAPS not in drivers:
        return None
    name = next((name for name in ("map_mlat", "mlat") if name in drivers[MAPS].coords), None)
    return sign_of_mlat(drivers[name].values, single=True) if name else None


def _checked_maps(maps: xr.DataArray, sign: int | None) -> xr.DataArray:
    """On (time, mlat, mlt), with the size of the MLAT rising and each MLT once."""
    is_result = "map_mlat" in maps.dims
    if is_result:
        maps = maps.reset_coords(drop=True).rename(map_mlat="mlat", map_mlt="mlt")
    if set(maps.dims) != {"time", "mlat", "mlt"} or not {"mlat", "mlt"} <= set(maps.coords):
        raise XionoError(
            f"{MAPS} has the dimensions {maps.dims}. Give it on time, mlat and mlt, with their coordinates."
        )
    if sign and sign != sign_of_mlat(maps["mlat"].values, single=True):
        raise XionoError("The convection maps are of the other hemisphere. Open those of the plasma's own.")
    if (span := float(np.ptp(maps["mlt"].values))) > 24:
        raise XionoError(f"The mlt of {MAPS} spans {span:g}, which is more than a day. Give it in hours.")
    maps = (
        maps.assign_coords(mlat=abs(maps["mlat"]), mlt=maps["mlt"] % 24).drop_duplicates("mlt").sortby(["mlat", "mlt"])
    )
    mlt = maps["mlt"].values
    if maps.sizes["mlat"] < _MARGIN or maps["mlat"].max() < 87 or np.diff(mlt, append=mlt[0] + 24).max() > 3:
        raise XionoError(f"{MAPS} does not cover the polar cap. Give all MLT, up to the pole.")
    maps = maps.transpose("time", "mlat", "mlt").compute()
    if not (abs(maps.values) < 1000).all():
        raise XionoError(
            f"{MAPS} holds NaN, or values of 1000 or more. Give kV everywhere, and drop times with no map."
        )
    if not is_result and maps["mlat"][0] > _FAR_ENOUGH:
        _warn_of_open_edge(maps)
    return maps


def _warn_of_open_edge(maps: xr.DataArray) -> None:
    """A potential that varies along the lowest latitude carries plasma off the maps."""
    along_edge = np.ptp(maps.values[:, 0], axis=1)
    if along_edge.sum() > _MOST_AT_EDGE * np.ptp(maps.values, axis=(1, 2)).sum():
        warn(
            f"The flow crosses the edge of the maps, {float(maps['mlat'][0]):g} degrees from the equator, and plasma "
            "that gets there only corotates. Give maps that reach past the return flow."
        )


def _reversal_radius(maps: xr.DataArray, knots: np.ndarray, offset: float) -> np.ndarray:
    """Degrees from the cap's centre to where the flow reverses, at the potential's extremes, as a running median."""
    places = centred_on_cap(to_plane(maps["mlat"].values[:, None], maps["mlt"].values).ravel(), offset)
    values = maps.values.reshape(knots.size, -1)
    extremes = places[[values.argmin(axis=1), values.argmax(axis=1)],]
    radius = np.clip(90 - from_plane(extremes)[0].mean(axis=0), *_REVERSAL_LIMITS)
    first, last = (np.searchsorted(knots, knots + side * _REVERSAL_WINDOW / 2) for side in (-1, 1))
    return np.array([np.median(radius[low:high]) for low, high in zip(first, last, strict=True)])
