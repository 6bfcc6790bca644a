"""Tracers against scipy's solve_ivp, and the cost of an ensemble. Run: python -m tests.benchmarks.forecast"""

import numpy as np

import xiono  # noqa: F401
from tests.benchmarks._measure import ROOT, best_time, cost_with, released, report
from tests.support.convection import constant, integrate
from xiono.geometry._frames import length, unit_vector

RELEASE = "efb1203"
WIND = """
import numpy as np, xarray as xr
time = np.datetime64("2017-03-21", "ns") + np.arange(241) * np.timedelta64(60, "s")
wind = xr.Dataset({"speed": 450.0, "by": 3.0, "bz": ("time", -2 + 6 * np.sin(np.arange(241) / 20))}, {"time": time})
drivers = wind.ecpc.reconnection(delay=0)
"""


def error(mlat, mlt, exact):
    return 6371e3 * length(unit_vector(mlat, 15 * np.asarray(mlt)) - unit_vector(exact[0], 15 * exact[1])).max()


if __name__ == "__main__":
    for count in (70, 10_000):
        mlat, mlt = np.random.default_rng(0).uniform([76, 11], [80, 14], (count, 2)).T
        few = list(zip(mlat[:70], mlt[:70], strict=True))
        exact = np.transpose([integrate(80, 60, *place, 3600, 1e-13) for place in few])

        def ours(mlat=mlat, mlt=mlt):
            return constant(80, 60, minutes=60).ecpc.trace(mlat, mlt, tec=1, corotation=False).isel(time=-1)

        own = error(ours().mlat[:70], ours().mlt[:70], exact)
        rtol = next(
            r
            for r in 10.0 ** -np.arange(3, 14)
            if error(*np.transpose([integrate(80, 60, *p, 3600, r) for p in few]), exact) <= own
        )
        scipy_time = (
            best_time(lambda few=few, rtol=rtol: [integrate(80, 60, *place, 3600, rtol) for place in few]) * count / 70
        )
        report(
            f"solve_ivp on each of {count} tracers, error {own:.2g} m, rtol {rtol:g}",
            scipy_time,
            "trace",
            best_time(ours),
        )
    with released(RELEASE) as old:
        now, then = (cost_with(source, WIND, "drivers.ecpc.arrival(members=200)") for source in (ROOT, old))
    report("200 members for four hours", now[0], RELEASE, then[0])
    report("Their whole process", now[1], RELEASE, then[1], "MB")
