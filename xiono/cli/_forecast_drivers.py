"""Choose the times of a forecast in the shell, and cut its drivers to them."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from xiono._core.errors import XionoError, warn
from xiono.ecpc._reconnection import LONGEST_GAP
from xiono.ecpc._sources import USUAL_REACH
from xiono.ecpc._uncertainty import held_until
from xiono.geometry._times import SECOND, as_seconds, iso
from xiono.io._readers.spare_wind import newest_wind

_HOUR = 3600 * SECOND
SPIN_UP = 6 * _HOUR  # of solar wind before the start, for as long as the polar cap remembers it
_STALEST = 2 * _HOUR  # by which the start may lie after the drivers' end
_OLDEST_IMAGE = round(USUAL_REACH) * SECOND
_LONGEST_DELAY = 2 * _HOUR  # of the solar wind from L1
_HALF_A_ROW = 1800 * SECOND  # of hourly wind, by which its middle may lie before its label


class Span(NamedTuple):
    """The times for which drivers are needed."""

    first: np.datetime64
    last: np.datetime64
    is_seen: bool = False  # whether `first` is the image's time
    may_wait: bool = False  # until the drivers begin

    def missed(self, fault: str) -> XionoError:
        if not self.is_seen:
            return XionoError(f"{fault} the start, {iso(self.first)}. Change --start.")
        return XionoError(
            f"{fault} the image's time, {iso(self.first)}. Give drivers of that time, or none to download OMNI's."
        )


def span_from(start: np.datetime64, seen: np.datetime64 | None, reach: np.timedelta64, *, is_now: bool) -> Span:
    """An image's plasma moves from when it was `seen`, so the drivers begin by then."""
    if seen is None:
        return Span(start, start + reach)
    if seen >= start + reach:
        raise XionoError(f"The forecast would end before its image's time, {iso(seen)}. Give a later --start.")
    if start - seen > _OLDEST_IMAGE:
        mend = f"Give a newer image, or look back with --start {iso(seen)}." if is_now else "Leave --start out."
        raise XionoError(
            f"The image of {iso(seen)} is {(start - seen) / _HOUR:,.1f} hours old at {iso(start)}, and plasma has "
            f"crossed the polar cap within {_OLDEST_IMAGE / _HOUR:g}. {mend}"
        )
    return Span(min(seen, start), start + reach, is_seen=bool(seen <= start))


def span_of(measured: xr.Dataset, reach: np.timedelta64) -> Span:
    """From the drivers' own beginning."""
    first = max([measured["time"].values[0], *(times[0] for times in _known_times(measured))])
    return Span(first, first + reach, may_wait=True)


def check_fresh(wind: xr.Dataset, now: np.datetime64) -> None:
    for what, newest in newest_wind(wind).items():
        if newest is None or now - newest > _STALEST:
            since = (
                "in its last day" if newest is None else f"since {iso(newest)}, {(now - newest) / _HOUR:,.1f} hours ago"
            )
            raise XionoError(
                f"SWPC has no {what} of the solar wind {since}, so there is no live forecast. "
                "Try again later, or give your own --wind or --drivers."
            )


def rates_over(measured: xr.Dataset, span: Span, coupling: str, boundary: float | None, *, is_wind: bool) -> xr.Dataset:
    """The model's drivers, held past their end."""
    measured = _needed(measured, span, is_wind=is_wind)
    rates = measured.ecpc.reconnection(coupling=coupling)
    time = rates["time"].values
    first = max(span.first, time[0]) if span.may_wait else span.first
    last = span.last + (first - span.first)
    if not time[0] <= first <= time[-1] + _STALEST:
        raise _missed(rates, span)
    if boundary is not None:
        at_start = xr.DataArray([boundary], {"time": [min(first, time[-1])]})
        rates = measured.ecpc.reconnection(coupling=coupling, boundary=at_start)
    rates = held_until(rates, last)
    rates = _between(rates.assign(filled=rates["filled"].astype(float)), first, last)
    return rates.assign(filled=rates["filled"].astype(bool))


def maps_over(maps: xr.Dataset, span: Span) -> xr.Dataset:
    """Measured convection cannot be held, so the forecast ends with it."""
    time = maps["time"].values
    if not time[0] <= span.first < time[-1]:
        raise _missed(maps, span)
    last = min(span.last, time[-1])
    if last < span.last:
        warn(f"The maps end at {iso(last)}, and so does the forecast. To go on at their potential, use --drivers.")
    return _between(_around(maps, time, span.first, last).compute(), span.first, last)


def _needed(measured: xr.Dataset, span: Span, *, is_wind: bool) -> xr.Dataset:
    """The part that bears on the forecast, so that a gap at another time does not stop it."""
    time = measured["time"].values
    if not time[0] <= span.first <= time[-1] + SPIN_UP:
        raise _missed(measured, span)
    if not is_wind:
        return _around(measured, measured.dropna("time")["time"].values, span.first - SPIN_UP, span.last)
    last = span.last + (_LONGEST_DELAY if span.may_wait else _HALF_A_ROW)
    end = max([last, *(_past_gap(times, last) for times in _known_times(measured))])
    needed = measured.sel(time=slice(span.first - SPIN_UP, end))
    if not needed.sizes["time"]:
        raise span.missed("The solar wind has no records around")
    return needed


def _known_times(measured: xr.Dataset) -> list[np.ndarray]:
    """Of each series of the solar wind that the rates need. Its instruments have their own times."""
    series = [measured[name].broadcast_like(measured["time"]) for name in ("speed", "by", "bz") if name in measured]
    known = [each.dropna("time")["time"].values for each in series]
    return [times for times in known if times.size]


def _past_gap(known: np.ndarray, time: np.datetime64) -> np.datetime64:
    """The first `known` time from `time` on, if the gap up to it can be bridged."""
    later = np.searchsorted(known, time)
    is_bridged = 0 < later < known.size and (known[later] - known[later - 1]) / SECOND <= as_seconds(
        LONGEST_GAP, "max_gap"
    )
    return np.datetime64(known[later]) if is_bridged else time


def _around(ds: xr.Dataset, known: np.ndarray, first: np.datetime64, last: np.datetime64) -> xr.Dataset:
    """From the last `known` time up to `first`, to the first one from `last` on."""
    before, later = known[known <= first], known[known >= last]
    return ds.sel(time=slice(before[-1] if before.size else None, later[0] if later.size else None))


def _between(drivers: xr.Dataset, first: np.datetime64, last: np.datetime64) -> xr.Dataset:
    time = drivers["time"].values
    inside = time[(time > first) & (time < last)]
    return drivers.interp(time=np.concatenate([[first], inside, [last]]))


def _missed(drivers: xr.Dataset, span: Span) -> XionoError:
    time = drivers["time"].values
    return span.missed(f"The drivers run from {iso(time[0])} to {iso(time[-1])}, and miss")
