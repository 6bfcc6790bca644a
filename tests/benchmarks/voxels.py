"""A simulated day on the full grid of voxels: accuracy and cost. Run: python -m tests.benchmarks.voxels"""

import time

import numpy as np

from tests.benchmarks._measure import best_time, in_new_process, report
from tests.support import topside
from xiono import Grid, tomo
from xiono.tomo._volumes import sirt
from xiono.tomo._volumes.volume_problem import problems_of

BACKGROUND = tomo.Background(f107=120)
METHODS = {"sirt": {}, "sirt without rescale": {"rescale": False}, "art": {"method": "art"}}


def whole_day(ds, options):
    start = time.perf_counter()
    image = ds.tomo.invert(Grid.voxels(), background=BACKGROUND, hold_out=0.1, **options)
    return time.perf_counter() - start, [float(image.tomo.validate(each).improvement) for each in (ds, topside.probe())]


if __name__ == "__main__":
    ds = topside.day(5)
    for method, options in METHODS.items():
        (seconds, (tec, density)), memory = in_new_process(whole_day, ds, options)
        print(
            f"{method}, both phases: {seconds:.0f} s, {memory:.0f} MB; better than the background "
            f"by {tec:.0%} in the TEC of held-out arcs, {density:.0%} at 800 km"
        )
    (problem,), _ = problems_of(ds, Grid.voxels(phase="rising"), None, 10, 1)
    system, first = sirt.build_system(problem, vertical_rays=True), sirt._first_guess(problem, BACKGROUND)
    update, residual = sirt.update_matrix(system, first), np.ones(len(system.data), "f4")
    products = best_time(lambda: [(system.matrix @ first, update @ residual) for _ in range(20)]) / 20
    report(
        "One iteration",
        best_time(lambda: sirt.iterate(system, update, first, 20, 0)) / 20,
        "its two sparse products",
        products,
    )
    costs = []
    for grid in (Grid.voxels(), Grid.voxels(altitude_step=200)):
        ones, lit = np.ones(grid.size, "f4"), np.arange(grid.size) % 2 == 0
        costs.append(best_time(lambda grid=grid, ones=ones, lit=lit: sirt.filled(grid, ones, ones, lit)))
    report("Gap filling", costs[0], "with a quarter of the voxels", costs[1])
