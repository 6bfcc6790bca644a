"""Timing and memory for the benchmarks, which are scripts and not tests."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor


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
