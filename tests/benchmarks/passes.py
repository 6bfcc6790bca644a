"""The cost of polar passes. Run: python -m tests.benchmarks.passes [HOURS]. HOURS, by default 24, stand for a day.

The day is simulated for three satellites at 10 s, with their probes. To stay cheap, the workers are compared on a quarter of
it, and the ten days repeat it under later dates and use "follestad" without the test of arcs, in the north only.
"""

import sys
import tempfile
import time
import warnings
from pathlib import Path

import dask
import distributed
import numpy as np
import xarray as xr

import xiono
from tests.benchmarks._measure import best_time, in_new_process, report

START = np.datetime64("2015-11-01T00:00:00")
DAY, HOUR, SECOND = (np.timedelta64(1, unit) for unit in "Dhs")
MISSION_DAYS = 4000  # of three satellites
CAP = xiono.synthetic.PolarCap(time=START)


def simulate(folder, name, start, stop, receivers, cadence):
    xiono.to_zarr(CAP.tec(start, stop, receivers=receivers, cadence=cadence), folder / f"{name}.zarr")
    probes = CAP.langmuir(start, stop, receivers=receivers, cadence=min(cadence / 2, 2))
    xiono.to_zarr(probes, folder / f"{name}-probes.zarr")


def opened(folder, name):
    return xiono.open_tec(folder / f"{name}.zarr"), xiono.open_langmuir(folder / f"{name}-probes.zarr")


def one_pass(folder, name, row):
    ds, probes = opened(folder, name)
    grid = xiono.Grid.polar(row.hemisphere.item(), mlat_step=0.5, mlt_step=0.25)

    def invert():
        series = ds.tec.filter_elevation(20).tomo.invert_passes(grid, langmuir=probes, passes=row)
        assert series.compute(scheduler="synchronous").status.item() == "done"

    return best_time(invert, 2)


def catalogue(folder, stop=None):
    """Seconds, passes, and bytes in the store."""
    ds, probes = opened(folder, "day")
    with tempfile.TemporaryDirectory() as store:
        begun = time.perf_counter()
        summary = xiono.catalog(ds, store, kind="passes", langmuir=probes, stop=stop, progress=False)
        took = time.perf_counter() - begun
        size = sum(path.stat().st_size for path in Path(store, "events").rglob("*") if path.is_file())
    assert (summary.status == "done").all(), summary.reason.values
    return took, summary.sizes["event"], size


def on_one_core(folder):
    with dask.config.set(scheduler="synchronous"):
        return catalogue(folder)


def on_workers(folder, workers, stop):
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.Client(n_workers=workers, **options) as client:
        client.run(exec, "import xiono, zarr")
        return catalogue(folder, stop)[0]


def mean_of_days(folder, days):
    warnings.simplefilter("ignore", xiono.XionoWarning)
    day = xiono.open_tec(folder / "day.zarr")
    ds = xr.concat([day.assign_coords(time=day.time + later * DAY) for later in range(days)], "time")
    with dask.config.set(scheduler="synchronous"):
        series = ds.tomo.invert_passes(method="follestad", keep_arcs="all")
        assert series.ratio.mean("time").notnull().any()
    return series.sizes["time"]


def main(folder, hours):
    span = round(3600 * hours) * SECOND
    simulate(folder, "day", START, START + span - SECOND, "ABC", 10)
    passes = xiono.open_tec(folder / "day.zarr").tomo.find_passes()
    pair = passes.isel(event=(passes.receivers == "A+C").values)
    row = pair.isel(event=[int(pair.duration.values.argmax())]).assign(joined_by=("event", [""]))
    simulate(folder, "pass", row.start.values[0], row.stop.values[0], "AC", 1)
    (fine, memory), (coarse, _) = (in_new_process(one_pass, folder, name, row) for name in ("pass", "day"))
    report(f"A pass of A and C, {row.duration.item() / 60:.0f} minutes at 1 s", fine, "at 10 s", coarse)
    print(f"Its peak memory: {memory:.0f} MB")

    (took, count, size), memory = in_new_process(on_one_core, folder)
    print(f"{hours:g} hours of three satellites at 10 s, into a catalogue on one core: {count} passes, {took:.0f} s")
    print(f"Its peak memory: {memory:.0f} MB. The store takes {size / count / 1e6:.2f} MB a pass")

    (few, little), (many, much) = (in_new_process(mean_of_days, folder, days) for days in (1, 10))
    report(f'Peak memory of a mean over ten days ("follestad", {many} passes)', much, f"one ({few})", little, "MB")
    stop = START + max(span // 4, min(span, HOUR))
    report("A part of the day on one worker", on_workers(folder, 1, stop), "on two", on_workers(folder, 2, stop))

    scale = MISSION_DAYS * 24 / hours
    core_hours = took * scale / 3600
    print(
        f"By extrapolation, {MISSION_DAYS} days: {count * scale:,.0f} passes, {size * scale / 1e9:.0f} GB, and "
        f"{core_hours:,.0f} hours of one core at 10 s or {core_hours * fine / coarse:,.0f} at 1 s, "
        "without downloading and reading Swarm's files"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), float(sys.argv[1]) if sys.argv[1:] else 24.0)
