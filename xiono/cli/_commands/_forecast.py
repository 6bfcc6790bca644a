"""``xiono forecast``: when a patch reaches the oval and a site."""

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from xiono._core import XionoError, check_number, warn
from xiono.cli._shared import Commands, add_command, forecast_outputs, run_forecast, stem_of
from xiono.ecpc._convection import cap_flux
from xiono.ecpc._drivers import held_until
from xiono.geometry._time import SECOND, as_time, iso
from xiono.io import load_omni, load_swpc, open_convection, open_drivers, open_solar_wind
from xiono.io._files import find_files, open_netcdf

_STEM = "xiono-forecast"
_HOUR = 3600 * SECOND
_SPIN_UP = 6 * _HOUR  # of solar wind before the start, for as long as the polar cap remembers it
_STALEST = 2 * _HOUR  # by which the start may lie after the drivers' end
_FEWEST_HOURS = 0.2
_MOST_HOURS = 48
_BOUNDARY_LIMITS = (40, 88)  # degrees of MLAT


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "forecast",
        run,
        summary="Forecast when a patch reaches the oval and a site. For research, not operations.",
        examples=[
            "--live --site Tromsø",
            "--image xiono-20151101T061322.nc",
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
    add("--image", metavar="FILE", help="an image whose patches to follow; by default a patch enters at noon")
    add("--start", help="by default the image's time, now with --live, or else the drivers' first")
    add("--hours", type=float, default=3.0, help="length of the forecast (default: %(default)s)")
    add("--site", default="Ny-Ålesund", help="Ny-Ålesund (default), Tromsø or LAT,LON")
    add("--open-flux", type=float, metavar="GWB", help="at the start; by default what the drivers imply, or else 0.5")
    add("--boundary", type=float, metavar="MLAT", help="the polar cap's measured boundary at the start")
    add("--coupling", choices=("calibrated", "milan"), help="from solar wind: calibrated (default), or the paper's")
    add("--members", type=int, default=200, help="of the ensemble (default: %(default)s)")
    add("--frame", choices=("GSM", "GSE"), help="of By and Bz, if the file does not say")
    add("--location", choices=("L1", "bow shock"), help="of the solar wind, if the file does not say")
    add("--column", metavar="NAME", help="the column of --drivers that holds the potential")
    add("--hemisphere", choices=("north", "south"), help="of --drivers or --convection, if the files hold both")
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
    _check_used("--hemisphere", hemisphere, not is_wind, "--drivers or --convection")
    _check_cap(open_flux, boundary)
    inputs = [*wind, *drivers, *convection, *([image] if image else [])]
    outputs = forecast_outputs(stem_of(output, _STEM), inputs, pages=pages, film=film)
    patch = None if image is None else _saved(find_files(image)[0])
    first = _known_start(start, patch)
    reach = round(3600 * check_number("hours", hours, _FEWEST_HOURS, _MOST_HOURS)) * SECOND
    if convection:
        measured = open_convection(convection, hemisphere=hemisphere)
    elif drivers:
        measured = open_drivers(drivers, hemisphere=hemisphere, column=column)
    elif live:
        measured = load_swpc()
    elif wind:
        measured = open_solar_wind(wind, frame=frame, location=location)
    elif first is not None:
        measured = load_omni(first - _SPIN_UP, first + reach)
    else:
        raise XionoError(
            "No drivers. Give --wind, --drivers, --convection or --live, or --start to download OMNI's solar wind."
        )
    if not measured.sizes["time"]:
        raise XionoError("The drivers' files hold no records. Give files that have data.")

    begins = measured["time"].values[-1 if live else 0] if first is None else first
    if convection:
        flow = _maps(measured, begins, reach)
        open_flux = open_flux if boundary is None else float(cap_flux(90 - abs(boundary)))
    else:
        needed = _needed(measured, begins, reach, is_wind=is_wind)
        flow = _rates(needed, begins, reach, coupling or "calibrated", boundary, may_wait=first is None)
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


def _known_start(start: str | None, image: xr.Dataset | None) -> np.datetime64 | None:
    """The start that was given, or else the image's time. None leaves it to the drivers."""
    if start:
        return as_time(start, "start")
    if image is not None and "time" in image.coords:
        return as_time(image["time"])
    return None


def _saved(path: Path) -> xr.Dataset:
    with open_netcdf(path) as raw:
        return xr.decode_cf(raw).load()


def _needed(measured: xr.Dataset, first: np.datetime64, reach: np.timedelta64, *, is_wind: bool) -> xr.Dataset:
    """The part that bears on the forecast, so that a gap at another time does not stop it."""
    time = measured["time"].values
    if not time[0] <= first <= time[-1] + _SPIN_UP:
        raise _missed(measured, first)
    if not is_wind:
        return _around(measured, measured.dropna("time")["time"].values, first - _SPIN_UP, first + reach)
    step = np.append(np.diff(time), _HOUR).min()  # so that the row just past the end is there too
    needed = measured.sel(time=slice(first - _SPIN_UP, first + reach + step))
    if not needed.sizes["time"]:
        raise XionoError(f"The solar wind has no records around the start, {iso(first)}. Change --start.")
    return needed


def _around(ds: xr.Dataset, known: np.ndarray, first: np.datetime64, last: np.datetime64) -> xr.Dataset:
    """From the last `known` time up to `first`, to the first one from `last` on."""
    before, later = known[known <= first], known[known >= last]
    return ds.sel(time=slice(before[-1] if before.size else None, later[0] if later.size else None))


def _rates(
    measured: xr.Dataset,
    first: np.datetime64,
    reach: np.timedelta64,
    coupling: str,
    boundary: float | None,
    *,
    may_wait: bool,
) -> xr.Dataset:
    """The model's drivers, held past their end. With `may_wait` the forecast begins no earlier than they do."""
    rates = measured.ecpc.reconnection(coupling=coupling)
    time = rates["time"].values
    if may_wait:
        first = max(first, time[0])
    if not time[0] <= first <= time[-1] + _STALEST:
        raise _missed(rates, first)
    if boundary is not None:
        at_start = xr.DataArray([boundary], {"time": [min(first, time[-1])]})
        rates = measured.ecpc.reconnection(coupling=coupling, boundary=at_start)
    rates = held_until(rates, first + reach)
    rates = _between(rates.assign(filled=rates["filled"].astype(float)), first, first + reach)
    return rates.assign(filled=rates["filled"].astype(bool))


def _maps(maps: xr.Dataset, first: np.datetime64, reach: np.timedelta64) -> xr.Dataset:
    """Measured convection cannot be held, so the forecast ends with it."""
    time = maps["time"].values
    if not time[0] <= first < time[-1]:
        raise _missed(maps, first)
    last = min(first + reach, time[-1])
    if last < first + reach:
        warn(f"The maps end at {iso(last)}, and so does the forecast. To go on at their potential, use --drivers.")
    return _between(_around(maps, time, first, last).compute(), first, last)


def _between(drivers: xr.Dataset, first: np.datetime64, last: np.datetime64) -> xr.Dataset:
    time = drivers["time"].values
    inside = time[(time > first) & (time < last)]
    return drivers.interp(time=np.concatenate([[first], inside, [last]]))


def _missed(drivers: xr.Dataset, first: np.datetime64) -> XionoError:
    time = drivers["time"].values
    return XionoError(
        f"The drivers run from {iso(time[0])} to {iso(time[-1])}, and miss the start, {iso(first)}. Change --start."
    )
