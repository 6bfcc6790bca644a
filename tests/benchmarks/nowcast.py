"""The nowcast's cost, and its skill on real nights. Run: python -m tests.benchmarks.nowcast [FOLDER]

FOLDER holds BiScEF files named NOR*YYYYMMDD.nc, and OMNI's hourly omni2_*.dat. The cost is measured on simulated data.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import xiono
from tests.benchmarks._measure import best_time, in_new_process, report
from xiono.synthetic import PolarCap

HOUR = "2015-11-01T19:00", "2015-11-01T20:00"
DRIVERS = xr.Dataset({"dayside": 70.0, "nightside": 70.0}, {"time": pd.date_range(*HOUR, freq="10min")})


def stations(count):
    random = np.random.default_rng(0)
    places = zip(random.uniform(68, 80, count), random.uniform(-10, 35, count), strict=True)
    return PolarCap(1).ground_tec(*HOUR, {f"S{number}": place for number, place in enumerate(places)})


def seconds_of_nowcast(rays):
    warnings.simplefilter("ignore", xiono.XionoWarning)
    return best_time(lambda: rays.ecpc.nowcast(DRIVERS), 2)


def cost():
    cap, period = PolarCap(1), ("2015-11-01T11:12", "2015-11-01T11:28")
    ds = cap.tec(*period, receivers="A").tec.filter_elevation(20)
    (five, _), (fifty, memory) = (in_new_process(seconds_of_nowcast, stations(count)) for count in (5, 50))
    report("A nowcast of five stations", five, "one receiver's pass", best_time(ds.tomo.invert, 2))
    report("Of fifty", fifty, "of five", five)
    print(f"Fifty take {memory:.0f} MB.")


def real_nights(folder):
    """A nowcast on each hour from 18 to 23 UTC."""
    wind = xiono.open_solar_wind(sorted(folder.glob("omni2_*.dat")))
    days = sorted({pd.Timestamp(path.stem[-8:]) for path in folder.glob("NOR*.nc")})
    for flow in ("the solar wind's", "antisunward"):
        nights = []
        for day in days:
            rays = xiono.open_tec(sorted(folder.glob(f"NOR*{day:%Y%m%d}.nc")))
            rays = rays.sel(time=slice(day + pd.Timedelta("17h1min"), None)).compute()
            own = wind.sel(time=slice(day - pd.Timedelta("1D"), day + pd.Timedelta("1D")))
            drivers = None if flow == "antisunward" else own.ecpc.reconnection()
            nights.append(rays.ecpc.score_nowcast(drivers).drop_dims("issued").compute(scheduler="synchronous"))
        nights = xr.concat(nights, "night")
        pooled = (
            nights[["skill", "uncorrected_skill", "still_skill"]]
            .weighted(nights.rays * nights.change_rms**2)
            .mean("night")
        )
        pooled = pooled.assign(cover=nights.cover.weighted(nights.rays).mean("night"), rays=nights.rays.sum("night"))
        pooled = pooled.assign(worst=nights.skill.min("night"), best=nights.skill.max("night"))
        print(f"The flow is {flow}:\n{pooled.assign(least_cover=nights.cover.min('night')).to_dataframe().round(2)}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", xiono.XionoWarning)
    if sys.argv[1:]:
        real_nights(Path(sys.argv[1]))
    else:
        cost()
