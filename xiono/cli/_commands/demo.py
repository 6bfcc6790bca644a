"""``xiono demo``: a simulated crossing, from its TEC to a forecast."""

import numpy as np
import xarray as xr

from xiono import synthetic
from xiono.cli._arguments import Commands, add_command
from xiono.cli._commands.forecast import forecast_outputs, run_forecast
from xiono.cli._outputs import Output, image_summary, stem_of, write_result
from xiono.geometry._grids import Grid

_STEM = "xiono-demo"
_MIN_ELEVATION = 20  # degrees
_CELL_SIZE = 35  # km
_RATE = 70.0  # kV, of reconnection by day and by night
_FORECAST_MINUTES = 150
_MEMBERS = 100
_PRINTED_STEP = "75min"  # between the three maps of a picture
_MOVING_STEP = "10min"  # between those of pages and films


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "demo",
        run,
        summary="Simulate a crossing, invert it, compare with the truth and forecast its patches.",
        examples=["", "--seed 7", "--pages --film"],
    )
    add = parser.add_argument
    add("--seed", type=int, default=3, help="picks the simulated scene (default: %(default)s)")
    add("--pages", action="store_true", help="also write interactive .html pages, which takes longer than the rest")
    add("--film", action="store_true", help="also write the forecast as a .gif")
    add("-o", "--output", default=_STEM, metavar="STEM", help="path without ending (default: %(default)s)")


def run(seed: int, pages: bool, film: bool, output: str) -> None:
    stem = stem_of(output, _STEM)
    of_image = Output.at(stem, "image", page=pages)
    of_forecast = forecast_outputs(f"{stem}-forecast", pages=pages, film=film)
    print("Simulating three satellites like Swarm as they cross drifting polar cap patches ...")
    scene = synthetic.crossing(seed, time="2015-11-01T19:30")
    ds = scene.tec.tec.filter_elevation(_MIN_ELEVATION).tec.detrend()
    grid = Grid.around(ds, cell_size=_CELL_SIZE)
    image = ds.tomo.invert(grid, langmuir=scene.langmuir)
    score = scene.score(image)
    print(image_summary(image))
    print(
        f"Against the simulated truth: correlation {score['correlation']:.3f}, rms error of the ratio "
        f"{score['ratio_rms']:.3f}, level error {score['level_error']:+.1%}, {score['coverage']:.0%} within two sigma."
    )
    write_result(image, image.tomo.plot, of_image)
    print(f"Forecasting the patches, with made-up reconnection rates of {_RATE:.0f} kV ...")
    time = image["time"].values + np.array([0, _FORECAST_MINUTES], "timedelta64[m]")
    drivers = xr.Dataset({"dayside": _RATE, "nightside": _RATE}, coords={"time": time}, attrs={"simulated": 1})
    is_moving = pages or film
    map_step = _MOVING_STEP if is_moving else _PRINTED_STEP
    run_forecast(drivers, image, "Ny-Ålesund", of_forecast, members=_MEMBERS, map_step=map_step)
    if not is_moving:
        print("For interactive pages and a film, add --pages and --film.")
