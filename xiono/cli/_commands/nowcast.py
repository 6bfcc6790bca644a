"""``xiono nowcast``: the coming change of TEC over a site, from ground stations."""

import functools
from collections.abc import Sequence

import numpy as np
import xarray as xr

from xiono._catalog.day_search import within
from xiono._core.computing import compute
from xiono._core.errors import XionoError
from xiono.cli._arguments import Commands, add_command
from xiono.cli._outputs import Output, stem_of, write_result
from xiono.geometry._frames import site_of
from xiono.geometry._times import iso
from xiono.io._readers.tec_reader import open_tec
from xiono.io._readers.wind_reader import open_solar_wind

_STEM = "xiono-nowcast"
_SPIN_UP = np.timedelta64(12, "h")  # of solar wind before the rays, for as long as the polar cap remembers it
_PRINTED_STEP = 600  # s


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "nowcast",
        run,
        summary="Say how the TEC over a site will change, from ground stations. For research, not operations.",
        examples=[
            "NOR*.nc --site Ny-Ålesund",
            "NOR*.nc --site 74.5,19.0 --time 2023-01-15T20:00 --wind omni2_2023.dat",
            "NOR*.nc --score",
        ],
    )
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="the stations' TEC, as BiScEF files or as xiono saved it")
    add("--site", help="Ny-Ålesund, Tromsø or LAT,LON; by default every station")
    add("--time", help="the last time of which rays are used; by default the files' last")
    add("--lead", default="30min", help="how far to look ahead (default: %(default)s)")
    add(
        "--wind",
        nargs="+",
        default=[],
        metavar="FILE",
        help="solar wind files; without them the flow starts as antisunward",
    )
    add("--score", action="store_true", help="in place of one nowcast, score one for each hour against what followed")
    add("--no-pages", dest="pages", action="store_false", help="skip the interactive .html page")
    add("-o", "--output", default=_STEM, metavar="STEM", help="path without ending (default: %(default)s)")


def run(
    files: Sequence[str],
    site: str | None,
    time: str | None,
    lead: str,
    wind: Sequence[str],
    score: bool,
    pages: bool,
    output: str,
) -> None:
    sites = [site_of(site)] if site else []
    place = None if score else Output.at(stem_of(output, _STEM), "nowcast", [*files, *wind], page=pages)
    rays = within(open_tec(files), None, time)
    drivers = None
    if wind:
        first, last = rays["time"].values[[0 if score else -1, -1]]
        drivers = open_solar_wind(wind).sel(time=slice(first - _SPIN_UP, last)).ecpc.reconnection()
    if place is None:
        (scores,) = compute([rays.ecpc.score_nowcast(drivers, lead=lead)], "Scoring", True)
        print(_table(scores))
        return

    maps = rays.ecpc.nowcast(drivers, lead=lead)
    stations = zip(*(maps[name].values for name in ("station", "station_lat", "station_lon")), strict=True)
    for name, lat, lon in sites or stations:
        print(_answer(name, maps.tomo.sample(lat=lat, lon=lon)), flush=True)
    print("The errors are two standard errors. This is no forecast of scintillation.")
    write_result(maps, functools.partial(maps.ecpc.plot, site=site), place)


def _answer(name: str, samples: xr.Dataset) -> str:
    lead = samples["lead"].values
    shown = np.flatnonzero((lead > 0) & ((lead % _PRINTED_STEP == 0) | (lead == lead[-1])))
    change, error = samples["change"].values, 2 * samples["change_std"].values
    steps = ", ".join(f"{change[i]:+.1f} ± {error[i]:.1f} in {lead[i] / 60:g} min" for i in shown)
    verdict = "" if (abs(change) > error)[shown].any() else " No change stands out from its error."
    return f"Vertical TEC over {name} from {iso(samples['issued'].values)}, in TECU: {steps}.{verdict}"


def _table(scores: xr.Dataset) -> str:
    if not scores["rays"].any():
        raise XionoError(f"No nowcast could be scored. {scores['reason'].values[0]}")
    table = scores.drop_dims("issued").to_dataframe().round(2)
    return table.set_axis([f"{lead / 60:g} min" for lead in table.index]).to_string()
