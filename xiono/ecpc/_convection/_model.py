"""Drivers and settings as the convection at any time."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self, TypedDict, Unpack

import numpy as np
import xarray as xr

from xiono._core import TIME, XionoError, cf, check_count, check_number, common, require
from xiono.ecpc._convection._flow import WHOLE_FLUX, Pattern, boundary_colatitude
from xiono.geometry._time import TimeLike, after, as_span, as_time, iso, seconds

DRIVERS = "drivers with dayside and nightside rates (kV) on time, as from ds.ecpc.reconnection()"
DECAY = 1e-5  # 1/s at 350 km (Hosokawa et al. 2011)
FULLEST = WHOLE_FLUX * np.sin(np.radians(50)) ** 2  # GWb: a boundary at 40 degrees MLAT
_GAPS = {"dayside_mlt": 12.0, "nightside_mlt": 0.0, "dayside_width": 4.0, "nightside_width": 4.0}
_MOST_TURN = 3.0  # h
_MOST_YEARS = 30
STATE = {
    "dayside": cf("kV", "dayside reconnection rate"),
    "nightside": cf("kV", "nightside reconnection rate"),
    "open_flux": cf("GWb", "open magnetic flux"),
    **{f"{side}_mlt": cf("h", f"middle of the {side} merging gap") for side in ("dayside", "nightside")},
    **{f"{side}_width": cf("h", f"width of the {side} merging gap") for side in ("dayside", "nightside")},
}


class Shape(TypedDict, total=False):
    """Settings of the convection pattern. The first four may also be variables of the drivers, on time.

    dayside_mlt, nightside_mlt
        Middles of the merging gaps: 12 and 0 h.
    dayside_width, nightside_width
        Their whole widths: 4 h.
    by_turn
        Hours per nT of the drivers' ``by`` by which the dayside gap turns, up to 3 h: towards dusk in the north for
        positive By, and the other way in the south. 0, as in the paper.
    return_width
        Of the return flow: 10 degrees.
    terms
        Of the series: 20.
    """

    dayside_mlt: float
    nightside_mlt: float
    dayside_width: float
    nightside_width: float
    by_turn: float
    return_width: float
    terms: int


@dataclass(frozen=True)
class Model:
    """One or more cases, each linear in time between the knots."""

    epoch: np.datetime64
    knots: np.ndarray  # s after the epoch
    series: np.ndarray  # on (the two rates and then `_GAPS`, case, knot)
    first_flux: np.ndarray
    return_width: float
    terms: int
    least_flux: float = 1e-6

    @classmethod
    def of(cls, drivers: xr.Dataset, open_flux: Any, sign: int = 1, **shape: Unpack[Shape]) -> Self:
        require(drivers, ("dayside", "nightside", "time"), DRIVERS)
        if unknown := set(shape) - set(Shape.__annotations__):
            raise XionoError(
                f"There is no option {min(unknown)!r}. The pattern's are {', '.join(Shape.__annotations__)}."
            )
        drivers = (drivers if "time" in drivers.dims else drivers.expand_dims("time")).sortby("time")
        time = drivers["time"].values
        if time.dtype.kind != "M" or not time.size or np.isnat(time).any() or not drivers.indexes["time"].is_unique:
            raise XionoError(
                "The drivers' time must hold at least one date, and none twice. Mend it, as by drop_duplicates."
            )
        check_span(time)
        given: dict[str, Any] = _GAPS | {name: drivers[name] for name in _GAPS if name in drivers} | dict(shape)
        series = [_on_time(drivers, name, drivers[name], 0, 2000) for name in ("dayside", "nightside")]
        for name in _GAPS:
            low, high = (-24, 48) if "mlt" in name else (0.1, 12)
            series.append(_on_time(drivers, name, given[name], low, high))
        series[2], series[3] = np.unwrap(series[2:4], period=24)  # the gaps' MLT
        turn = check_number("by_turn", shape.get("by_turn", 0), -1, 1, "hours per nT")
        if turn:
            require(drivers, ("by",), "drivers made from the solar wind, since by_turn needs its By")
            by = _on_time(drivers, "by", drivers["by"], -500, 500)
            series[2] = series[2] + np.clip(sign * turn * by, -_MOST_TURN, _MOST_TURN)
        flux = np.array([check_number("open_flux", f, 1e-6, FULLEST, "GWb") for f in np.ravel(open_flux).tolist()])
        width = check_number("return_width", shape.get("return_width", 10), 0.5, 35, "degrees")
        terms = check_count("terms", shape.get("terms", 20), 1, 2000)
        cases = np.broadcast_to(np.array(series)[:, None], (len(series), flux.size, time.size))
        epoch = time[0].astype("datetime64[ns]")
        return cls(epoch, seconds(time, epoch), cases, flux, width, terms)._checked()

    def _checked(self) -> Self:
        """The flux is quadratic between knots, so its extremes lie at them or where the rates cross."""
        net = self.series[0, 0] - self.series[1, 0]
        turns = np.flatnonzero(net[:-1] * net[1:] < 0)
        crossings = self.knots[turns] + np.diff(self.knots)[turns] * net[turns] / (net[turns] - net[turns + 1])
        probes = np.union1d(self.knots, crossings)
        bad = ~_possible(self._flux(probes))
        if bad.any():
            fine = np.linspace(probes[bad.argmax() - 1], probes[bad.argmax()], 10001)
            flux = self._flux(fine)
            when = fine[(~_possible(flux)).argmax()]
            fault, mend = ("empty", "Raise") if flux.min() <= 0 else (f"overfill (past {FULLEST:.1f} GWb)", "Lower")
            raise XionoError(
                f"The drivers {fault} the polar cap at {iso(after(self.epoch, np.round(when)))}. "
                f"{mend} open_flux or the dayside rate, or end the drivers earlier."
            )
        return self

    @cached_property
    def _gained(self) -> np.ndarray:
        net = self.series[0] - self.series[1]
        between_knots = (net[:, 1:] + net[:, :-1]) / 2 * np.diff(self.knots)
        return np.pad(np.cumsum(between_knots, axis=1), ((0, 0), (1, 0)))

    def _values(self, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        left = np.clip(np.searchsorted(self.knots, time, side="right") - 1, 0, None)
        right = np.minimum(left + 1, self.knots.size - 1)
        share = (time - self.knots[left]) / np.maximum(self.knots[right] - self.knots[left], 1e-9)
        return left, self.series[..., left] + share * (self.series[..., right] - self.series[..., left])

    def _flux(self, time: np.ndarray, known: tuple[np.ndarray, np.ndarray] | None = None) -> np.ndarray:
        """Eq. 5, exactly, on (case, time). A kV s is a microGWb."""
        left, now = known or self._values(time)
        net = (now[0] - now[1] + self.series[0][:, left] - self.series[1][:, left]) / 2
        return self.first_flux[:, None] + 1e-6 * (self._gained[:, left] + net * (time - self.knots[left]))

    def at(self, time: np.ndarray | float) -> Pattern:
        """The pattern of each case at each time, flattened in that order."""
        time = np.atleast_1d(time)
        known = self._values(time)
        dayside, nightside, *gaps = known[1].reshape(len(self.series), -1)
        flux = np.clip(self._flux(time, known), self.least_flux, FULLEST).ravel()
        return Pattern(dayside, nightside, flux, gaps[0], gaps[1], gaps[2], gaps[3], self.return_width, self.terms)

    def clock(self, offset: float) -> np.datetime64:
        return self.epoch + np.timedelta64(round(offset * 1e6), "us")

    def offset(self, time: TimeLike, name: str) -> float:
        """Seconds after the epoch of a time that the drivers must cover."""
        offset = float(seconds(as_time(time, name), self.epoch))
        if not 0 <= offset <= self.knots[-1]:
            raise XionoError(
                f"{name} {iso(as_time(time))} lies outside the drivers, which run from {iso(self.epoch)} to "
                f"{iso(after(self.epoch, self.knots[-1]))}. Give drivers that cover it."
            )
        return offset

    def end(self, stop: TimeLike) -> float:
        """As `offset`. A stop with no time of day includes as much of its day, month or year as the drivers cover."""
        first, last = as_span(stop)
        if first <= self.clock(self.knots[-1]) <= last:
            return float(self.knots[-1])
        return self.offset(last if first == last else last.astype("datetime64[s]"), "stop")

    def state(self, time: np.ndarray, sign: int) -> xr.Dataset:
        """The first case at these times: enough to draw its pattern again."""
        pattern = self.at(time)
        values = [getattr(pattern, field.name)[: time.size] for field in dataclasses.fields(pattern)[: len(STATE)]]
        ds = xr.Dataset({name: ("time", v, STATE[name]) for name, v in zip(STATE, values, strict=True)})
        edge = sign * (90 - np.degrees(boundary_colatitude(values[2])))
        attrs = common("mlat", long_name="polar cap boundary", return_width=self.return_width, terms=self.terms)
        ds["boundary"] = ("time", edge, attrs)
        return ds.assign_coords(time=("time", after(self.epoch, time), TIME))


def check_span(time: np.ndarray) -> None:
    """Of drivers' sorted times. A longer span is most likely a mistyped year."""
    if seconds(time[-1], time[0]) > _MOST_YEARS * 366 * 86400:
        raise XionoError(
            f"The drivers run from {iso(time[0])} to {iso(time[-1])}, and the limit is {_MOST_YEARS} years. "
            "Check their first and last times, or select a shorter period."
        )


def _possible(flux: np.ndarray) -> np.ndarray:
    return ((flux > 0) & (flux <= FULLEST)).all(axis=0)


def _on_time(drivers: xr.Dataset, name: str, values: Any, low: float, high: float) -> np.ndarray:
    if not isinstance(values, xr.DataArray):
        return np.full(drivers.sizes["time"], check_number(name, values, low, high, "hours"))
    if set(values.dims) - {"time"}:
        raise XionoError(f"The drivers' {name} has the dimensions {values.dims}. Select one series on time.")
    series = np.broadcast_to(np.asarray(values.values, float), drivers.sizes["time"])
    bad = ~((series >= low) & (series <= high))
    if bad.any():
        raise XionoError(
            f"The drivers' {name} is {series[bad][0]:g} at {iso(drivers['time'].values[bad][0])}, outside {low:g} to {high:g}. "
            "Rates are in kV, and ds.ecpc.reconnection() bridges short gaps."
        )
    return series


def sign_of(mlat: np.ndarray, *, single: bool) -> int:
    """The hemisphere of some points. Unless it must be `single`, that of most."""
    if (abs(mlat) > 90).any():
        raise XionoError(f"mlat={mlat[abs(mlat) > 90][0]:g} is beyond the pole. Give degrees from -90 to 90.")
    if single and (mlat > 0).any() and (mlat < 0).any():
        raise XionoError("The points lie in both hemispheres. Give one hemisphere at a time.")
    return -1 if (mlat < 0).sum() > (mlat > 0).sum() else 1
