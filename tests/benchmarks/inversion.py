"""Cost of one simulated three-satellite event. Run: python -m tests.benchmarks.inversion"""

import numpy as np

import xiono
from tests.benchmarks._measure import best_time, in_new_process, report


def invert(scene, method):
    ds = scene.tec.tec.filter_elevation(20).tec.detrend()
    options = {"temperature": 2000} if method == "follestad" else {}
    return best_time(lambda: ds.tomo.invert(xiono.Grid.around(ds), method=method, langmuir=scene.langmuir, **options))


def dense_solve(count):
    """The least that one Gaussian inversion of the unaveraged rays would cost, with nothing fitted."""
    matrix = np.eye(count) + 1e-4
    return best_time(lambda: np.linalg.solve(matrix, np.ones(count)))


if __name__ == "__main__":
    scenes = [xiono.synthetic.crossing(seed) for seed in range(5)]
    (bayes, memory), (paper, paper_memory) = (
        np.median([in_new_process(invert, scene, method) for scene in scenes], axis=0)
        for method in ("bayes", "follestad")
    )
    report("bayes", bayes, "follestad", paper)
    report("bayes", bayes, "one dense solve of all rays", dense_solve(int(scenes[0].tec.stec.count())))
    report("bayes, whole process", memory, "follestad", paper_memory, "MB")
