"""``xiono forecast``: carry patches with the convection, and say when they arrive."""

import argparse
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from xiono._core.computing import bar
from xiono._core.errors import XionoError, check_number, warn
from xiono.cli._arguments import Commands, add_command, catalog_at, latest_image, saved_image
from xiono.cli._outputs import Output, result_writers, stem_of, write_all
from xiono.ecpc._convection.cap_geometry import cap_flux
from xiono.ecpc._reconnection import LONGEST_GAP
from xiono.ecpc._uncertainty import held_until
from xiono.geometry._frames import site_of
from xiono.geometry._times import SECOND, as_seconds, as_time, iso
from xiono.io._loaders.wind_loaders import load_omni, load_swpc
from xiono.io._readers.driver_reader import open_drivers
from xiono.io._readers.superdarn_reader import open_convection
from xiono.io._readers.wind_reader import open_solar_wind

_STEM = "xiono-forecast"
_HOUR = 3600 * SECOND
_SPIN_UP = 6 * _HOUR  # of solar wind before the start, for as long as the polar cap remembers it
_STALEST = 2 * _HOUR  # by which the start may lie after the drivers' end
_LONGEST_DELAY = 2 * _HOUR  # of the solar wind from L1
_HALF_A_ROW = 1800 * SECOND  # of hourly wind, by which its middle may lie before its label
_FEWEST_HOURS = 0.2
_MOST_HOURS = 48
_BOUNDARY_LIMITS = (40, 88)  # degrees of MLAT

_DAY = slice(0, 10)  # of an ISO time
_CLOCK = slice(11, 16)  # its hours and minutes
_DAY_AND_CLOCK = slice(0, 16)


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "forecast",
        run,
        summary="Forecast when a patch reaches the oval and a site. For research, not operations.",
        examples=[
            "--live --site Tromsø",
            "--image xiono-20151101T061322.nc",
            "--image xiono-passes/passes.zarr --start 2015-11-01T18:00",
            "--drivers potentials.csv --start 2011-09-26T18:30",
            "--convection 20110926.north.map --start 2011-09-26T18:30 --no-film --no-pages",
        ],
    )
    add = parser.add_argument
    add("--wind", nargs="+", default=[], metavar="FILE", help="solar wind files; by default OMNI's are downloaded")
    add(
        "--drivers",
        nargs="+",
        default=[],
        metavar="FILE",
        help="potentials or rates for the model, as a table or SuperDARN map files",
    )
    add("--convection", nargs="+", default=[], metavar="FILE", help="SuperDARN map files, whose fitted flow is used")
    add("--live", action="store_true", help="use SWPC's real-time solar wind")
    add(
        "--image",
        metavar="FILE",
        help="an image or a catalogue, whose patches to follow; by default one enters at noon",
    )
    add(
        "--start",
        help="by default the image's time, now with --live, or else the drivers' first; "
        "of a catalogue, the last image up to this time is taken",
    )
    add("--hours", type=float, default=3.0, help="length of the forecast (default: %(default)s)")
    add("--site", default="Ny-Ålesund", help="Ny-Ålesund (default), Tromsø or LAT,LON")
    add("--open-flux", type=float, metavar="GWB", help="at the start; by default what the drivers imply, or else 0.5")
    add("--boundary", type=float, metavar="MLAT", help="the polar cap's measured boundary at the start")
    add("--coupling", choices=("calibrated", "milan"), help="from solar wind: calibrated (default), or the paper's")
    add("--members", type=int, default=200, help="of the ensemble (default: %(default)s)")
    add("--frame", choices=("GSM", "GSE"), help="of By and Bz, if the file does not say")
    add("--location", choices=("L1", "bow shock"), help="of the solar wind, if the file does not say")
    add("--time-label", choices=("start", "middle", "end"), help="what the times of --wind mark in their averages")
    add("--column", metavar="NAME", help="the column of --drivers that holds the potential")
    add("--hemisphere", choices=("north", "south"), help="of --drivers, --convection or a catalogue, if it holds both")
    add("--he", action="help", help=argparse.SUPPRESS)  # it stays short for --help
    add("--no-film", dest="film", action="store_false", help="skip the .gif")
    add("--no-pages", dest="pages", action="store_false", help="skip the interactive .html pages, the slowest part")
    add("-o", "--output", default=_STEM, metavar="STEM", help="path without ending (default: %(default)s)")


def run(
    wind: Sequence[str],
    drivers: Sequence[str],
    convection: Sequence[str],
    live: bool,
    image: str | None,
    start: str | None,
    hours: float,
    site: str,
    open_flux: float | None,
    boundary: float | None,
    coupling: str | None,
    members: int,
    frame: str | None,
    location: str | None,
    time_label: str | None,
    column: str | None,
    hemisphere: str | None,
    film: bool,
    pages: bool,
    output: str,
) -> None:
    if bool(wind) + bool(drivers) + bool(convection) + live > 1:
        raise XionoError("Give only one of --wind, --drivers, --convection and --live.")
    is_wind = not (drivers or convection)
    _check_used("--coupling", coupling, is_wind, "solar wind")
    _check_used("--column", column, bool(drivers), "--drivers")
    _check_used("--time-label", time_label, bool(wind), "--wind")
    store = catalog_at(image) if image else None
    _check_used("--hemisphere", hemisphere, not is_wind or bool(store), "--drivers or --convection, or a catalogue")
    _check_cap(open_flux, boundary)
    inputs = [*wind, *drivers, *convection, *([image] if image else [])]
    outputs = forecast_outputs(stem_of(output, _STEM), inputs, pages=pages, film=film)
    reach = round(3600 * check_number("hours", hours, _FEWEST_HOURS, _MOST_HOURS)) * SECOND
    asked = as_time(start, "start") if start else None
    patch = None
    if store:
        patch = latest_image(store, _hemisphere_of(site, hemisphere), asked)
    elif image:
        patch = saved_image(image)
    first = _known_start(asked, patch, reach, is_chosen=bool(store))
    if convection:
        measured = open_convection(convection, hemisphere=hemisphere)
    elif drivers:
        measured = open_drivers(drivers, hemisphere=hemisphere, column=column)
    elif live:
        measured = load_swpc()
    elif wind:
        measured = open_solar_wind(wind, frame=frame, location=location, time_label=time_label)
    elif first is not None:
        measured = load_omni(first.time - _SPIN_UP, first.time + reach)
    else:
        raise XionoError(
            "No drivers. Give --wind, --drivers, --convection or --live, or --start to download OMNI's solar wind."
        )
    if not measured.sizes["time"]:
        raise XionoError("The drivers' files hold no records. Give files that have data.")

    begins = first or _Start(measured["time"].values[-1] if live else _first_known(measured), may_wait=True)
    if convection:
        flow = _maps(measured, begins, reach)
        open_flux = open_flux if boundary is None else float(cap_flux(90 - abs(boundary)))
    else:
        needed = _needed(measured, begins, reach, is_wind=is_wind)
        flow = _rates(needed, begins, reach, coupling or "calibrated", boundary)
    run_forecast(flow, patch, site, outputs, open_flux=open_flux, members=members)


def _check_used(flag: str, value: str | None, is_used: bool, source: str) -> None:
    if value is not None and not is_used:
        raise XionoError(f"{flag} {value} has no effect without {source}. Leave it out.")


def _check_cap(open_flux: float | None, boundary: float | None) -> None:
    if boundary is None:
        return
    if open_flux is not None:
        raise XionoError("--open-flux and --boundary both set the polar cap's size. Give one of them.")
    check_number("boundary", abs(boundary), *_BOUNDARY_LIMITS, "degrees MLAT")


def _hemisphere_of(site: str, given: str | None) -> str:
    name, lat, _ = site_of(site)
    own = "north" if lat >= 0 else "south"
    if given not in (None, own):
        raise XionoError(f"The site {name} is not in the {given}. Give --site=LAT,LON in that hemisphere.")
    return own


class _Start(NamedTuple):
    time: np.datetime64
    seen: np.datetime64 | None = None  # the image's time
    may_wait: bool = False  # until the drivers begin

    def missed(self, fault: str) -> XionoError:
        if self.seen is None:
            return XionoError(f"{fault} the start, {iso(self.time)}. Change --start.")
        if self.seen != self.time:
            return XionoError(f"{fault} the start, {iso(self.time)}, which is not the image's time. Leave --start out.")
        return XionoError(
            f"{fault} the image's time, {iso(self.time)}. Give drivers of that time, or none to download OMNI's."
        )


def _known_start(
    asked: np.datetime64 | None, image: xr.Dataset | None, reach: np.timedelta64, *, is_chosen: bool
) -> _Start | None:
    """The start that was asked for, or the image's time if that `is_chosen` by it. None leaves it to the drivers."""
    if image is None or "time" not in image.coords:
        return None if asked is None else _Start(asked)
    seen = as_time(image["time"])
    if asked is None or is_chosen:
        if asked is not None and asked > seen + reach:
            warn(f"The forecast ends at {iso(seen + reach)}, before --start. The catalogue has no later image to take.")
        return _Start(seen, seen)
    if not asked <= seen <= asked + reach:
        raise XionoError(
            f"A forecast starts at its image's time, {iso(seen)}, and --start is {iso(asked)}. "
            "Leave --start out, and give drivers of the image's time."
        )
    return _Start(asked, seen)


def _known_times(measured: xr.Dataset) -> list[np.ndarray]:
    """Of each series of the solar wind that the rates need. Its instruments have their own times."""
    series = [measured[name].broadcast_like(measured["time"]) for name in ("speed", "by", "bz") if name in measured]
    known = [each.dropna("time")["time"].values for each in series]
    return [times for times in known if times.size]


def _first_known(measured: xr.Dataset) -> np.datetime64:
    return max([measured["time"].values[0], *(times[0] for times in _known_times(measured))])


def _needed(measured: xr.Dataset, start: _Start, reach: np.timedelta64, *, is_wind: bool) -> xr.Dataset:
    """The part that bears on the forecast, so that a gap at another time does not stop it."""
    time, first = measured["time"].values, start.time
    if not time[0] <= first <= time[-1] + _SPIN_UP:
        raise _missed(measured, start)
    if not is_wind:
        return _around(measured, measured.dropna("time")["time"].values, first - _SPIN_UP, first + reach)
    last = first + reach + (_LONGEST_DELAY if start.may_wait else _HALF_A_ROW)
    end = max([last, *(_past_gap(times, last) for times in _known_times(measured))])
    needed = measured.sel(time=slice(first - _SPIN_UP, end))
    if not needed.sizes["time"]:
        raise start.missed("The solar wind has no records around")
    return needed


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


def _rates(
    measured: xr.Dataset, start: _Start, reach: np.timedelta64, coupling: str, boundary: float | None
) -> xr.Dataset:
    """The model's drivers, held past their end."""
    rates = measured.ecpc.reconnection(coupling=coupling)
    time = rates["time"].values
    first = max(start.time, time[0]) if start.may_wait else start.time
    if not time[0] <= first <= time[-1] + _STALEST:
        raise _missed(rates, start)
    if boundary is not None:
        at_start = xr.DataArray([boundary], {"time": [min(first, time[-1])]})
        rates = measured.ecpc.reconnection(coupling=coupling, boundary=at_start)
    rates = held_until(rates, first + reach)
    rates = _between(rates.assign(filled=rates["filled"].astype(float)), first, first + reach)
    return rates.assign(filled=rates["filled"].astype(bool))


def _maps(maps: xr.Dataset, start: _Start, reach: np.timedelta64) -> xr.Dataset:
    """Measured convection cannot be held, so the forecast ends with it."""
    time, first = maps["time"].values, start.time
    if not time[0] <= first < time[-1]:
        raise _missed(maps, start)
    last = min(first + reach, time[-1])
    if last < first + reach:
        warn(f"The maps end at {iso(last)}, and so does the forecast. To go on at their potential, use --drivers.")
    return _between(_around(maps, time, first, last).compute(), first, last)


def _between(drivers: xr.Dataset, first: np.datetime64, last: np.datetime64) -> xr.Dataset:
    time = drivers["time"].values
    inside = time[(time > first) & (time < last)]
    return drivers.interp(time=np.concatenate([[first], inside, [last]]))


def _missed(drivers: xr.Dataset, start: _Start) -> XionoError:
    time = drivers["time"].values
    return start.missed(f"The drivers run from {iso(time[0])} to {iso(time[-1])}, and miss")


# What ``xiono demo`` shares: run a forecast, report it and write its files.


def forecast_outputs(stem: str, inputs: Sequence[str] = (), *, pages: bool, film: bool) -> tuple[Output, Output]:
    """Those of the arrival, and of the maps."""
    of_arrival = Output.at(f"{stem}-arrival", "arrival", inputs, page=pages)
    return of_arrival, Output.at(stem, "forecast", inputs, page=pages, film=film)


def run_forecast(
    drivers: xr.Dataset,
    image: xr.Dataset | None,
    site: str,
    outputs: tuple[Output, Output],
    *,
    open_flux: float | None = None,
    members: int = 200,
    map_step: str = "10min",
) -> None:
    """The answer is printed as soon as it is known, before any map is made."""
    stop = drivers["time"].values[-1]
    with bar(desc=f"Following {members} members ...", bar_format="{desc}"):
        arrival = drivers.ecpc.arrival(site, patch=image, open_flux=open_flux, members=members, stop=stop)
    print(_entry(arrival, "oval", "the nightside oval"))
    print(_entry(arrival, "view", f"the view from {arrival.attrs['site']}"), flush=True)
    with bar(desc="Making the maps ...", bar_format="{desc}"):
        if image is None:
            hemisphere = "north" if arrival.attrs["site_lat"] >= 0 else "south"
            maps = drivers.ecpc.trace(open_flux=open_flux, hemisphere=hemisphere)
        else:
            maps = image.ecpc.advect(drivers, open_flux=open_flux, stop=stop, step=map_step)
    of_arrival, of_maps = outputs
    writers = result_writers(arrival, arrival.ecpc.plot, of_arrival) | result_writers(maps, maps.ecpc.plot, of_maps)
    write_all(writers, *outputs)


def _entry(arrival: xr.Dataset, name: str, place: str) -> str:
    """A sentence on when the patch enters, with as much of the window as the forecast reaches."""
    times, window = arrival[f"{name}_time"], arrival[f"{name}_window"]
    percent = 100 * int(times.count()) // times.size  # rounded down, so that it claims no quantile too early
    end = arrival["time"].values[-1]
    found = f"The patch enters {place} in {percent}% of the members by {iso(end)}, when the forecast ends"
    reached = zip(window["quantile"].values, window.values, strict=True)
    steps = ", ".join(f"{share:.0%} by {_clock(time, end)}" for share, time in reached if not np.isnat(time))
    with_patch = window.attrs["members"]
    among = f"of the {with_patch} in {times.size} that have a patch, " if with_patch < times.size else ""
    return f"{found} ({among}{steps})." if steps else f"{found}."


def _clock(time: np.datetime64, beside: np.datetime64) -> str:
    """Hours and minutes, with the date if it is not that of the time `beside` it."""
    is_same_day = iso(time)[_DAY] == iso(beside)[_DAY]
    return iso(time)[_CLOCK if is_same_day else _DAY_AND_CLOCK]
