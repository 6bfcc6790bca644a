"""Run a forecast, report it and write its files."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from xiono._core import bar
from xiono.cli._shared._output import result_writers, write_all
from xiono.cli._shared._places import Output
from xiono.geometry._time import iso

_DAY = slice(0, 10)  # of an ISO time
_CLOCK = slice(11, 16)  # its hours and minutes
_DAY_AND_CLOCK = slice(0, 16)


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
