"""Timing and memory for the benchmarks, which are scripts and not tests."""

import contextlib
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

RELEASE = "48b572c"
ROOT = Path(__file__).resolve().parents[2]
_TIMED = """
import timeit, xiono
{setup}
seconds = min(timeit.repeat(lambda: {statement}, number=1, repeat={repeats}))
peak = next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(seconds, int(peak) / 1024)
"""


def best_time(function, repeats=3):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def _run(function, arguments):
    result = function(*arguments)
    with open("/proc/self/status") as status:
        peak = next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))
    return result, peak / 1024


def in_new_process(function, *arguments):
    """The function's result and the process's peak memory in MB. Linux only."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_run, function, arguments).result()


def report(name, value, baseline_name, baseline, unit="s"):
    print(f"{name}: {value:.3g} {unit}; {baseline_name}: {baseline:.3g} {unit}; ratio {value / baseline:.3g}")


@contextlib.contextmanager
def released(commit=RELEASE):
    """A folder that holds the package as it was released."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit, "xiono"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield Path(folder)


def cost_with(source, setup, statement, repeats=3):
    """Seconds of a statement, and the peak memory of its new process in MB, for the package in the folder `source`."""
    script = _TIMED.format(setup=setup, statement=statement, repeats=repeats)
    output = subprocess.check_output(
        [sys.executable, "-c", script], cwd=source, env=os.environ | {"PYTHONPATH": str(source)}
    )
    return list(map(float, output.split()))
