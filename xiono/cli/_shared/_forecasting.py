"""Run a forecast, report it and write its files."""

from collections.abc import Sequence

import xarray as xr

from xiono.cli._shared._output import result_writers, write_all
from xiono.cli._shared._places import Output
from xiono.geometry._time import iso

_CLOCK = slice(11, 16)  # hours and minutes of an ISO time


def forecast_outputs(stem: str, inputs: Sequence[str] = ()) -> tuple[Output, Output]:
    """Those of the arrival, and of the maps."""
    return Output.at(f"{stem}-arrival", "arrival", inputs), Output.at(stem, "forecast", inputs, film=True)


def run_forecast(
    drivers: xr.Dataset,
    image: xr.Dataset | None,
    site: str,
    outputs: tuple[Output, Output],
    *,
    open_flux: float = 0.5,
    members: int = 200,
) -> None:
    stop = drivers["time"].values[-1]
    arrival = drivers.ecpc.arrival(site, patch=image, open_flux=open_flux, members=members, stop=stop)
    _print_entry(arrival, "oval", "the nightside oval")
    _print_entry(arrival, "view", f"the view from {arrival.attrs['site']}")
    if image is None:
        hemisphere = "north" if arrival.attrs["site_lat"] >= 0 else "south"
        maps = drivers.ecpc.trace(open_flux=open_flux, hemisphere=hemisphere)
    else:
        maps = image.ecpc.advect(drivers, open_flux=open_flux, stop=stop)
    of_arrival, of_maps = outputs
    writers = result_writers(arrival, arrival.ecpc.plot, of_arrival) | result_writers(maps, maps.ecpc.plot, of_maps)
    write_all(writers, *outputs)


def _print_entry(arrival: xr.Dataset, name: str, place: str) -> None:
    share = float(arrival[f"{name}_time"].notnull().mean())
    early, middle, late = map(iso, arrival[f"{name}_window"].values)
    when = f", at {middle} (10-90%: {early[_CLOCK]} to {late[_CLOCK]})" if share else ""
    print(f"The patch enters {place} in {share:.0%} of the members{when}.")
