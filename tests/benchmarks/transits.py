"""The model's flow beside that of radars, and where patches leave. Run: python -m tests.benchmarks.transits FOLDER"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import xiono
from tests.benchmarks.calibration import row
from xiono.ecpc._advect import starting_places
from xiono.ecpc._convection.flow import carry_plasma
from xiono.ecpc._convection.flow_fields import flow_of
from xiono.ecpc._uncertainty import ensemble_of

START, MINUTE = np.datetime64("2017-03-21", "ns"), np.timedelta64(60, "s")
CLOCK_ANGLES = {"North": [0], "East or west": [90, 270], "South": [180]}
ENTRY_MLT = np.linspace(10.25, 13.75, 8)  # evenly over the dayside gap


def steady(case):
    """The potential, the mean speed above 80 degrees, and the minutes from 76 degrees at noon to 76 degrees at night."""
    wind = xr.Dataset(
        {"speed": case.speed_kms, "by": case.by_nt, "bz": case.bz_nt}, {"time": START + np.arange(721) * MINUTE}
    )
    drivers = wind.ecpc.reconnection(delay=0)
    flow = drivers.isel(time=[0]).ecpc.convection(xiono.Grid.polar(min_mlat=80))
    speed = flow.speed.weighted(np.cos(np.radians(flow.mlat))).mean()
    track = drivers.ecpc.trace(76, 12, tec=1, corotation=False).isel(tracer=0)
    is_out = (track.mlat <= 76) & (abs(track.mlt - 12) > 6)
    return float(drivers.potential[0]), float(speed), float(is_out.argmax("time"))


def against_radars(table):
    for band in table.esw_bin_mvm.unique()[::2]:
        for name, angles in CLOCK_ANGLES.items():
            cases = table[(table.esw_bin_mvm == band) & table.clock_deg.isin(angles)]
            ours = np.mean([steady(case) for case in cases.itertuples()], axis=0)
            theirs = cases[["cpcp_kv", "speed80_ms", "transit76_min"]].mean()
            row(cases.esw_used_mvm.iloc[0], name, *(f"{a:.0f}, {b:.0f}" for a, b in zip(ours, theirs, strict=True)))


def exits(drivers, members, **shape):
    """Minutes and MLT at which tracers leave, released every 53 hours through the year."""
    found, random = [], np.random.default_rng(0)
    for first in range(1440, drivers.sizes["time"] - 600, 53 * 60):
        part = drivers.isel(time=slice(first, first + 601, 5))
        flow = flow_of(part, None, 1, **shape)
        flow = ensemble_of(flow, part, (0, 36000), members, float(members > 1), random)
        w = starting_places(flow, np.nan * ENTRY_MLT, ENTRY_MLT, 0 * ENTRY_MLT) * 0.97
        paths = carry_plasma(
            flow, w.ravel(), np.repeat(np.arange(members), ENTRY_MLT.size), np.zeros(w.size), np.array([36000.0]), 300
        )
        found.append([paths.exit_time / 60, np.angle(paths.exit_place, deg=True) / 15])
    return np.concatenate(found, axis=1)


if __name__ == "__main__":
    warnings.simplefilter("ignore", xiono.XionoWarning)
    folder = Path(sys.argv[1])
    against_radars(pd.read_csv(folder / "ts18_summary.csv"))
    wind = xiono.open_solar_wind(folder / "omni2_hourly_2013_2019.csv", location="bow shock").sel(time="2017")
    year = wind.ecpc.reconnection(max_gap="240h")
    for name, members, shape in (("Default", 1, {}), ("by_turn=0.2", 1, {"by_turn": 0.2}), ("Ensemble", 10, {})):
        minutes, mlt = exits(year, members, **shape)
        left = np.isfinite(mlt)
        quantiles = np.quantile(np.nan_to_num(minutes, nan=1e9), [0.1, 0.5, 0.9]).round()
        inside = np.mean((mlt[left] > -2) & (mlt[left] < 1))
        row(
            name,
            f"{left.mean():.0%}",
            quantiles,
            f"{np.median(mlt[left]) % 24:.1f}",
            f"{mlt[left].std():.1f}",
            f"{inside:.0%}",
        )
