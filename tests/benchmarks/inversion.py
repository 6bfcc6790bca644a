"""Cost of one simulated three-satellite image, beside that of a release. Run: python -m tests.benchmarks.inversion"""

import pickle

import numpy as np

import xiono
from tests.benchmarks._measure import RELEASE, ROOT, cost_with, released, report

INVERT = "ds.tomo.invert(xiono.Grid.around(ds), langmuir=probes)"

if __name__ == "__main__":
    with released() as old:
        data, rows = old / "scene.pickle", []
        setup = f"import pickle; ds, probes = pickle.load(open({str(data)!r}, 'rb'))"
        for seed in range(5):
            scene = xiono.synthetic.crossing(seed)
            data.write_bytes(pickle.dumps((scene.tec.tec.filter_elevation(20), scene.langmuir)))
            rows.append([cost_with(source, setup, INVERT) for source in (ROOT, old)])
    (seconds, old_seconds), (memory, old_memory) = np.mean(rows, axis=0)[:, 0], np.max(rows, axis=0)[:, 1]
    report("Mean time", seconds, RELEASE, old_seconds)
    report("Most memory", memory, RELEASE, old_memory, "MB")
