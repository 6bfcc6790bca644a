"""The expanding and contracting polar cap: the convection that reconnection rates imply.

The potential (Freeman 2003, Milan 2013) is the imaginary part of an analytic function of the place w in the plane.
"""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self, Unpack

import numpy as np
import xarray as xr

from xiono._core.advice import Advice
from xiono._core.errors import XionoError, check_count, check_number, require, warn
from xiono._core.metadata import cf
from xiono._core.tidying import as_series
from xiono.ecpc._convection.cap_geometry import (
    as_drift,
    cap_flux,
    cap_radius,
    centred_on_cap,
    centring_slope,
    motion_per_slope,
    size_in_plane,
)
from xiono.ecpc._convection.flow import FULLEST, USUAL_FLUX, Errors, Flow, Setting, Shape, checked_times, driver_values
from xiono.geometry._times import after, iso, seconds

DRIVERS = "drivers with dayside and nightside rates (kV) on time, as from ds.ecpc.reconnection()"
GWB_PER_KV_SECOND = 1e-6
RATES = {
    "dayside": cf("kV", "dayside reconnection rate"),
    "nightside": cf("kV", "nightside reconnection rate"),
    "viscous": cf("kV", "potential of the flow that opens no flux"),
}
_GAPS = {"dayside_mlt": 12.0, "nightside_mlt": 0.0, "dayside_width": 4.0, "nightside_width": 4.0}
_SERIES = {
    **RATES,
    **{f"{side}_mlt": cf("h", f"middle of the {side} merging gap") for side in ("dayside", "nightside")},
    **{f"{side}_width": cf("h", f"width of the {side} merging gap") for side in ("dayside", "nightside")},
}
_DAY, _NIGHT, _VISCOUS, _GAP_MLT, _DAY_WIDTH, _NIGHT_WIDTH = 0, 1, 2, slice(3, 5), 5, 6  # rows of the series
_GAP_ROWS = slice(3, 7)
_HIGHEST_RATE = 2000  # kV
_MOST_TURN = 3.0  # h
_MOST_OF_A_TURNOVER = 0.05  # that one step may take
_STRAY_POTENTIAL = 1.0  # kV by which a stated potential may differ from that of the rates ...
_STRAY_SHARE = 0.05  # ... and this share of it besides
_STRAY_RADIUS = 1.0  # degrees by which a stated polar cap may differ from that of the rates

_FARTHEST = 1.08  # times the boundary's |w|, up to which a series is continued


@dataclass(frozen=True)
class Pattern:
    """The convection of several cases at once. Each field has one value a case."""

    dayside: np.ndarray  # kV through the gap
    nightside: np.ndarray
    flux: np.ndarray  # GWb
    gaps: np.ndarray  # h, on (row, case): the middles of the dayside and the nightside gap, and their whole widths
    setting: Setting
    terms: int

    @cached_property
    def inner(self) -> np.ndarray:
        """|w| of the polar cap's boundary."""
        return size_in_plane(cap_radius(self.flux))

    @cached_property
    def outer(self) -> np.ndarray:
        return size_in_plane(cap_radius(self.flux) + self.setting.return_width)

    @cached_property
    def _orders(self) -> np.ndarray:
        return np.arange(1, self.terms + 1)[:, None]

    @cached_property
    def _cap_series(self) -> np.ndarray:
        """Eq. 11 in closed form, in kV on (term, case)."""
        m = self._orders

        def gap(rate: np.ndarray, mlt: np.ndarray, width: np.ndarray) -> np.ndarray:
            return rate * np.sinc(m * width / 24) * np.exp(-2j * np.pi * m * mlt / 24)

        night = gap(self.nightside, *self.gaps[1::2])
        day = gap(self.dayside, *self.gaps[::2])
        return (night - day) / (np.pi * m)

    @cached_property
    def _cap_slopes(self) -> np.ndarray:
        return self._orders * self._cap_series

    @cached_property
    def _return_gain(self) -> np.ndarray:
        """The return flow's series over the cap's."""
        return 1 / (1 - (self.inner / self.outer) ** (2 * self._orders))

    def turnover(self) -> np.ndarray:
        """Seconds in which the flow through the faster gap would cover the cap's radius."""
        rate = np.max([self.dayside, self.nightside] / self.gaps[2:], axis=0)
        return 2e6 * self.flux / np.maximum(24 * rate, 1e-9)

    def beyond(self, w: np.ndarray, case: np.ndarray) -> np.ndarray:
        return np.abs(centred_on_cap(w, self.setting.offset)) - self.inner[case]

    def _analytic(self, w: np.ndarray, case: np.ndarray, cap: np.ndarray, *, slope: bool) -> np.ndarray:
        """Eq. 10's function, or its derivative, by the cap's series where `cap` and else by the return flow's."""
        out = np.zeros_like(w)
        inside = self._cap_slopes if slope else self._cap_series
        real = w.real.dtype
        if cap.any():
            part = slice(None) if cap.all() else np.flatnonzero(cap)
            scale = (1 / self.inner).astype(real)[case[part] if self.inner.size > 1 else 0]
            z = _bounded(w[part] * scale)
            out[part] = horner(inside, case[part], z) * (scale if slope else z)
            if isinstance(part, slice):
                return out
        rows = np.flatnonzero(~cap & (np.abs(w) <= self.outer[case]))
        if rows.size:
            own, here, outside = case[rows], w[rows], inside * self._return_gain
            falling = _bounded(self.inner.astype(real)[own] / here)
            rising = here * (self.inner / self.outer**2).astype(real)[own]
            first = horner(outside.conj(), own, falling) * falling
            second = horner(outside, own, rising) * rising
            out[rows] = (first - second) / here if slope else -first - second
        return out

    def potential(self, w: np.ndarray, case: np.ndarray) -> np.ndarray:
        """kV."""
        return self._analytic(centred_on_cap(w, self.setting.offset), case, self.beyond(w, case) <= 0, slope=False).imag

    def motion(self, w: np.ndarray, case: np.ndarray, cap: np.ndarray) -> np.ndarray:
        """dw/dt."""
        slope = self._analytic(centred_on_cap(w, self.setting.offset), case, cap, slope=True)
        if self.setting.offset:
            slope *= centring_slope(w, self.setting.offset)
        return slope.conj() * motion_per_slope(w)

    def drift(self, w: np.ndarray, case: np.ndarray) -> np.ndarray:
        """m/s along the plane's axes (eq. 12)."""
        return as_drift(self.motion(w, case, self.beyond(w, case) <= 0), w)


@dataclass(frozen=True)
class Model(Flow):
    """The expanding and contracting polar cap."""

    series: np.ndarray  # on (the names of _SERIES, case, knot)
    first_flux: np.ndarray
    terms: int
    least_flux: float = 1e-6

    @classmethod
    def of(cls, drivers: xr.Dataset, open_flux: Any, sign: int = 1, **shape: Unpack[Shape]) -> Self:
        """A case for each value of `open_flux`. None stands for the drivers' own, or else the paper's."""
        require(drivers, ("dayside", "nightside", "time"), DRIVERS)
        setting, drivers = Setting.of(shape), as_series(drivers)
        time = checked_times(drivers)
        series = np.array([*_rates(drivers), *_gaps(drivers, sign, shape)])
        starts = np.ravel(first_flux(drivers) if open_flux is None else open_flux)
        flux = np.array([check_number("open_flux", f, 1e-6, FULLEST, "GWb") for f in starts.tolist()])
        terms = check_count("terms", shape.get("terms", 20), 1, 2000)
        cases = np.broadcast_to(series[:, None], (len(series), flux.size, time.size))
        model = cls(time[0], seconds(time, time[0]), setting, cases, flux, terms)._checked()
        _warn_of_other_potential(drivers, series)
        if open_flux is None:
            _warn_of_other_flux(drivers, model)
        return model

    def _checked(self) -> Self:
        """The flux is quadratic between knots, so its extremes lie at them or where the rates cross."""
        net = self.series[_DAY, 0] - self.series[_NIGHT, 0]
        turns = np.flatnonzero(net[:-1] * net[1:] < 0)
        crossings = self.knots[turns] + np.diff(self.knots)[turns] * net[turns] / (net[turns] - net[turns + 1])
        probes = np.union1d(self.knots, crossings)
        bad = ~_possible(self._unbounded_flux(probes))
        if bad.any():
            fine = np.linspace(probes[bad.argmax() - 1], probes[bad.argmax()], 10001)
            flux = self._unbounded_flux(fine)
            when = fine[(~_possible(flux)).argmax()]
            fault, mend = ("empty", "Raise") if flux.min() <= 0 else (f"overfill (past {FULLEST:.1f} GWb)", "Lower")
            raise XionoError(
                f"The drivers {fault} the polar cap at {iso(after(self.epoch, np.round(when)))}.",
                f"{mend} the dayside rate",
                Advice("or open_flux", "open_flux", shell="or {}"),
                ", or end the drivers earlier.",
            )
        return self

    @cached_property
    def _gained(self) -> np.ndarray:
        net = self.series[_DAY] - self.series[_NIGHT]
        between_knots = (net[:, 1:] + net[:, :-1]) / 2 * np.diff(self.knots)
        return np.pad(np.cumsum(between_knots, axis=1), ((0, 0), (1, 0)))

    def _values(self, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The knot before each time, and the series there."""
        left = np.clip(np.searchsorted(self.knots, time, side="right") - 1, 0, None)
        right = np.minimum(left + 1, self.knots.size - 1)
        share = (time - self.knots[left]) / np.maximum(self.knots[right] - self.knots[left], 1e-9)
        return left, self.series[..., left] + share * (self.series[..., right] - self.series[..., left])

    def _unbounded_flux(self, time: np.ndarray, known: tuple[np.ndarray, np.ndarray] | None = None) -> np.ndarray:
        """Eq. 5, exactly, on (case, time)."""
        left, now = known or self._values(time)
        net = (now[_DAY] - now[_NIGHT] + self.series[_DAY][:, left] - self.series[_NIGHT][:, left]) / 2
        gained = self._gained[:, left] + net * (time - self.knots[left])
        return self.first_flux[:, None] + GWB_PER_KV_SECOND * gained

    def flux(self, time: np.ndarray) -> np.ndarray:
        return np.clip(self._unbounded_flux(time), self.least_flux, FULLEST)

    def at(self, time: np.ndarray | float) -> Pattern:
        """The pattern of each case at each time, flattened in that order.

        The viscous flow passes both gaps alike, so it moves plasma and leaves the open flux as it is.
        """
        time = np.atleast_1d(time)
        known = self._values(time)
        rows = known[1].reshape(len(self.series), -1)
        flux = np.clip(self._unbounded_flux(time, known), self.least_flux, FULLEST).ravel()
        dayside, nightside = rows[[_DAY, _NIGHT]] + rows[_VISCOUS]
        plain = Pattern(dayside, nightside, flux, rows[_GAP_ROWS], self.setting, self.terms)
        return self._pattern(plain, rows[len(_SERIES) :])

    def _pattern(self, plain: Pattern, rows: np.ndarray) -> Pattern:
        """Another shape makes its own pattern, from the paper's and the `rows` that it adds to the series."""
        return plain

    def viscous_share(self) -> np.ndarray:
        """Of the first case's potential, at the knots."""
        return self.series[_VISCOUS, 0] / np.maximum(_stated_potential(self.series[:, 0]), 1e-9)

    def longest_step(self, first: float, last: float) -> float:
        turnover = self.at(np.linspace(first, last, 20)).turnover()
        return _MOST_OF_A_TURNOVER * float(np.quantile(turnover, 0.1))

    def overshoot(self, time: np.ndarray) -> np.ndarray:
        series = self._values(time)[1][:, 0]
        stated = _stated_potential(series)
        whole = self._reconnection_potential(series) + series[_VISCOUS]
        return np.divide(whole, stated, out=np.ones(time.size), where=stated > 0)

    def _reconnection_potential(self, series: np.ndarray) -> np.ndarray:
        """kV from the lowest to the highest potential, without the viscous flow. They lie at the faster gap's ends."""
        net = series[_DAY] - series[_NIGHT]
        return (series[_DAY] + series[_NIGHT]) / 2 + self._share_of_imbalance(series, net) * abs(net)

    def _share_of_imbalance(self, series: np.ndarray, net: np.ndarray) -> np.ndarray:
        """How much of the rates' difference adds to their mean: a half, less what moves the faster gap itself."""
        return 0.5 - np.where(net > 0, series[_DAY_WIDTH], series[_NIGHT_WIDTH]) / 24

    def varied(self, errors: Errors) -> Self:
        """The error of the strength scales the potential, and that of the radius shifts the balance of the rates.

        Unequal rates have a higher potential than their mean, so the mean gives way as the balance shifts. No rate
        falls below zero. A cap that would overfill, or shrink below a third of its least, is held there.
        """
        times, flux = errors.times, self.flux(errors.times)[0]
        extra_flux = cap_flux(np.maximum(cap_radius(flux) + errors.radius, 0)) - flux
        series = np.repeat(self._values(times)[1][:, :1], len(extra_flux), axis=1)
        potential = errors.strength * self._reconnection_potential(series)
        net = series[_DAY] - series[_NIGHT]
        if times.size > 1:
            net = net + np.gradient(extra_flux, times, axis=1) / GWB_PER_KV_SECOND
        share = self._share_of_imbalance(series, net)
        imbalance = np.minimum(abs(net), potential / (share + 0.5))
        mean, half = potential - share * imbalance, np.sign(net) * imbalance / 2
        series[_DAY], series[_NIGHT] = np.maximum([mean + half, mean - half], 0)
        series[_VISCOUS] *= errors.strength
        series[_GAP_MLT] += errors.turn
        first = flux[0] + extra_flux[:, 0]
        return dataclasses.replace(self, knots=times, series=series, first_flux=first, least_flux=flux.min() / 3)

    def state(self, time: np.ndarray, sign: int) -> xr.Dataset:
        ds = self.cap(time, sign).assign(self.setting.variables())
        ds["boundary"].attrs["terms"] = self.terms
        rows = zip(_SERIES.items(), self._values(time)[1][: len(_SERIES), 0], strict=True)
        return ds.assign({name: ("time", row, attrs) for (name, attrs), row in rows})


def first_flux(drivers: xr.Dataset) -> float:
    """GWb at the drivers' first time: their own, or else the paper's."""
    if "open_flux" not in drivers:
        return USUAL_FLUX
    return float(driver_values(as_series(drivers).isel(time=[0]), "open_flux", 1e-6, FULLEST)[0])


def _stated_potential(series: np.ndarray) -> np.ndarray:
    return (series[_DAY] + series[_NIGHT]) / 2 + series[_VISCOUS]


def _stated(drivers: xr.Dataset, name: str) -> np.ndarray:
    """A series that the drivers hold beside their rates, or NaN."""
    if name in drivers and drivers[name].dims == ("time",):
        return np.asarray(drivers[name].values, float)
    return np.full(drivers.sizes["time"], np.nan)


def _warn_of_other_potential(drivers: xr.Dataset, series: np.ndarray) -> None:
    stated = _stated(drivers, "potential")
    used = _stated_potential(series)
    differs = abs(used - stated) > _STRAY_POTENTIAL + _STRAY_SHARE * stated
    if differs.any():
        first = differs.argmax()
        warn(
            f"At {iso(drivers['time'].values[first])} the drivers' potential is {stated[first]:.0f} kV, but the flow has "
            f"{used[first]:.0f} kV: the mean of dayside and nightside, plus viscous. Restore viscous if it was lost. "
            "Otherwise drop the potential, or keep it alone",
            Advice("and call ds.ecpc.reconnection()"),
            ".",
        )


def _warn_of_other_flux(drivers: xr.Dataset, model: Model) -> None:
    stated = cap_radius(np.clip(_stated(drivers, "open_flux"), 0, FULLEST))
    if np.isnan(stated).all():
        return
    apart = abs(cap_radius(model.flux(model.knots)[0]) - stated)
    if np.nanmax(apart) > _STRAY_RADIUS:
        warn(
            f"From {iso(drivers['time'].values[apart > _STRAY_RADIUS][0])} the polar cap lies up to "
            f"{np.nanmax(apart):.1f} degrees from the drivers' open_flux, since it takes the first value and then "
            "follows the rates. Keep all the drivers' times",
            Advice(
                ", or give a measured cap as reconnection(boundary=)",
                "boundary",
                shell=", or give a measured cap as {}",
            ),
            ".",
        )


def _possible(flux: np.ndarray) -> np.ndarray:
    return np.asarray(((flux > 0) & (flux <= FULLEST)).all(axis=0))


def _rates(drivers: xr.Dataset) -> list[np.ndarray]:
    none = np.zeros(drivers.sizes["time"])
    return [driver_values(drivers, name, 0, _HIGHEST_RATE) if name in drivers else none for name in RATES]


def _gaps(drivers: xr.Dataset, sign: int, shape: Shape) -> list[np.ndarray]:
    """The gaps' middles and widths, from the options or else the drivers."""
    given: dict[str, Any] = _GAPS | {name: drivers[name] for name in _GAPS if name in drivers} | dict(shape)
    series = []
    for name in _GAPS:
        low, high = (-24, 48) if "mlt" in name else (0.1, 12)
        value = (
            given[name]
            if isinstance(given[name], xr.DataArray)
            else check_number(name, given[name], low, high, "hours")
        )
        series.append(driver_values(drivers.assign({name: value}), name, low, high))
    dayside_mlt, nightside_mlt = np.unwrap(series[:2], period=24)
    if turn := check_number("by_turn", shape.get("by_turn", 0), -1, 1, "hours per nT"):
        require(drivers, ("by",), "drivers made from the solar wind, since by_turn needs its By")
        dayside_mlt -= np.clip(sign * turn * driver_values(drivers, "by", -500, 500), -_MOST_TURN, _MOST_TURN)
    return [dayside_mlt, nightside_mlt, *series[2:]]


# The series that `Pattern` sums.


def _bounded(z: np.ndarray) -> np.ndarray:
    """A series is continued a little past the boundary for the sake of integration. Farther out it would explode."""
    size = np.abs(z)
    return z if size.max() <= _FARTHEST else z / np.maximum(size / _FARTHEST, 1)


def horner(coefficients: np.ndarray, case: np.ndarray, z: np.ndarray) -> np.ndarray:
    coefficients = coefficients.astype(z.dtype)
    if coefficients.shape[1] == 1 and z.size < 200:  # fewer calls into numpy
        return np.vander(z, len(coefficients), increasing=True) @ coefficients[:, 0]
    total = np.zeros_like(z)
    for term in coefficients[::-1]:
        total *= z
        total += term[0] if term.size == 1 else term[case]
    return total
