"""The whole process of ``xiono demo``, beside the release's. Run: python -m tests.benchmarks.demo"""

import os
import subprocess
import sys
import tempfile

from tests.benchmarks._measure import RELEASE, ROOT, best_time, released, report

COMMAND = "import sys, xiono.cli; sys.exit(xiono.cli.main())"


def demo(source, *flags):
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-c", COMMAND, "demo", *flags]
        environment = os.environ | {"PYTHONPATH": str(source)}
        subprocess.run(command, cwd=folder, env=environment, stdout=subprocess.DEVNULL, check=True)


if __name__ == "__main__":
    with released() as old:
        then = best_time(lambda: demo(old), 2)  # the first run also compiles the modules
    for flags in ([], ["--film"], ["--pages", "--film"]):
        now = best_time(lambda flags=flags: demo(ROOT, *flags), 1 if flags else 2)
        report(" ".join(["xiono demo", *flags]), now, f"{RELEASE}, which always writes pages and a film", then)
