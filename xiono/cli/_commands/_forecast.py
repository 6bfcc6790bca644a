"""``xiono forecast``: when a patch reaches the oval and a site."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from xiono._core import XionoError, check_number, warn
from xiono.cli._shared import Commands, add_command, forecast_outputs, run_forecast, stem_of
from xiono.geometry._time import SECOND, as_time, iso
from xiono.io import load_omni, load_swpc, open_drivers, open_solar_wind
from xiono.io._files import find_files, open_netcdf

_STEM = "xiono-forecast"
_MINUTE = 60 * SECOND
_SPIN_UP = 120 * _MINUTE  # of solar wind before the start, which covers the delay and settles the nightside rate
_AVERAGED = 30 * _MINUTE  # at the drivers' end, for the rate that is held after it
_FEWEST_HOURS = 0.2
_MOST_HOURS = 48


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
        ],
    )
    add = parser.add_argument
    add("--wind", nargs="+", default=[], metavar="FILE", help="solar wind files; by default OMNI's are downloaded")
    add(
        "--drivers",
        nargs="+",
        default=[],
        metavar="FILE",
        help="SuperDARN map files, or a table of potentials or rates",
    )
    add("--live", action="store_true", help="use SWPC's real-time solar wind")
    add("--image", metavar="FILE", help="an image whose patches to follow; by default a patch enters at noon")
    add("--start", help="by default the image's time, now with --live, or else the drivers' first")
    add("--hours", type=float, default=3.0, help="length of the forecast (default: %(default)s)")
    add("--site", default="Ny-Ålesund", help="Ny-Ålesund (default), Tromsø or LAT,LON")
    add("--open-flux", type=float, default=0.5, metavar="GWB", help="at the start (default: %(default)s)")
    add("--members", type=int, default=200, help="of the ensemble (default: %(default)s)")
    add("--frame", choices=("GSM", "GSE"), help="of By and Bz, if the file does not say")
    add("--location", choices=("L1", "bow shock"), help="of the solar wind, if the file does not say")
    add("-o", "--output", default=_STEM, metavar="STEM", help="path without ending (default: %(default)s)")


def run(
    wind: Sequence[str],
    drivers: Sequence[str],
    live: bool,
    image: str | None,
    start: str | None,
    hours: float,
    site: str,
    open_flux: float,
    members: int,
    frame: str | None,
    location: str | None,
    output: str,
) -> None:
    if bool(wind) + bool(drivers) + live > 1:
        raise XionoError("Give only one of --wind, --drivers and --live.")
    inputs = [*wind, *drivers, *([image] if image else [])]
    outputs = forecast_outputs(stem_of(output, _STEM), inputs)
    patch = None if image is None else _saved(find_files(image)[0])
    first = _known_start(start, patch)
    hours = check_number("hours", hours, _FEWEST_HOURS, _MOST_HOURS)
    reach = round(3600 * hours) * SECOND
    if drivers:
        measured = open_drivers(drivers)
    elif live:
        measured = load_swpc()
    elif wind:
        measured = open_solar_wind(wind, frame=frame, location=location)
    elif first is not None:
        measured = load_omni(first - _SPIN_UP, first + reach)
    else:
        raise XionoError("No drivers. Give --wind, --drivers or --live, or --start to download OMNI's solar wind.")
    if not measured.sizes["time"]:
        raise XionoError("The drivers' files hold no records. Give files that have data.")

    begins = first
    if begins is None:
        begins = measured["time"].values[-1 if live else 0]
    if not drivers:
        measured = measured.sel(time=slice(begins - _SPIN_UP, begins + reach))
    rates = measured.ecpc.reconnection()
    if first is None:
        begins = max(begins, rates["time"].values[0])
    rates = _covering(rates, begins, begins + reach)
    run_forecast(rates, patch, site, outputs, open_flux=open_flux, members=members)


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


def _covering(rates: xr.Dataset, first: np.datetime64, last: np.datetime64) -> xr.Dataset:
    """The rates from `first` to `last`. Past their end, both hold their mean of the last half hour."""
    time = rates["time"].values
    if not time[0] <= first <= time[-1] + _SPIN_UP:
        raise XionoError(
            f"The drivers run from {iso(time[0])} to {iso(time[-1])}, and miss the start, {iso(first)}. Change --start."
        )
    rates = rates[["dayside", "nightside"]]
    if time[-1] < last:
        latest = rates.sel(time=slice(time[-1] - _AVERAGED, None))
        held = float(latest.to_dataarray().mean())
        warn(f"The drivers end at {iso(time[-1])}. After that both rates are held at {held:.0f} kV.")
        held_from = time[-1] + _MINUTE
        held_until = last + 2 * _MINUTE
        time = np.append(time, [held_from, held_until])
        rates = rates.reindex(time=time, fill_value=held)
    inside = time[(time > first) & (time < last)]
    return rates.interp(time=np.concatenate([[first], inside, [last]]))
