"""The whole process of ``xiono demo``, beside the release's. Run: python -m tests.benchmarks.demo [FLAG ...]

The flags go to today's demo. The release always writes what ``--pages --film`` does.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time

import numpy as np

from tests.benchmarks._measure import RELEASE, ROOT, released, report

COMMAND = "import sys, xiono.cli; sys.exit(xiono.cli.main())"
ROUNDS = 2  # the first also compiles the modules


def clocks():
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return np.array([time.perf_counter(), used.ru_utime + used.ru_stime])


def demo(source, *flags):
    """Seconds on the clock, and of the processor."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-c", COMMAND, "demo", *flags]
        environment = os.environ | {"PYTHONPATH": str(source)}
        start = clocks()
        subprocess.run(command, cwd=folder, env=environment, stdout=subprocess.DEVNULL, check=True)
        return clocks() - start


if __name__ == "__main__":
    with released() as old:
        now, then = np.min([(demo(ROOT, *sys.argv[1:]), demo(old)) for _ in range(ROUNDS)], axis=0)
    for clock, ours, theirs in zip(("elapsed", "processor"), now, then, strict=True):
        report(f"xiono demo, {clock} time", ours, RELEASE, theirs)
