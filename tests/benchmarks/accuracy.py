"""Accuracy of both 2-D methods on simulated crossings. Run: python -m tests.benchmarks.accuracy [SEEDS]"""

import sys
import warnings

import numpy as np

import xiono

CONDITIONS = {
    "Usual": {},
    "Scale height 60 km": {"scale_height": 60},
    "Scale height 400 km": {"scale_height": 400},
    "Drift 1.5 km/s": {"drift": (1200, 900)},
    "Drift 3 km/s": {"drift": (2400, 1800)},
    "Tracks at 5°": {"angle": 5},
    "Solar minimum, 2e10 m⁻³": {"background": 2e10},
    "Noise 0.2 TECU": {"noise": 0.2},
    "One receiver, 10 s": {"receivers": "A", "cadence": 10},
    "A and C at 35° MLAT": {"receivers": "AC", "mlat": 35},
    "A and C at 15° MLAT": {"receivers": "AC", "mlat": 15},
    "A and C at the equator": {"receivers": "AC", "mlat": 0},
}


def scores(seed, options):
    scene = xiono.synthetic.crossing(
        1000 + seed, **({"mlat": (80, -75, 72, -84)[seed % 4], "mlt": 7 * seed % 24} | options)
    )
    ds = scene.tec.tec.filter_elevation(20)
    grid = xiono.Grid.around(ds)
    images = [ds.tomo.invert(grid, langmuir=scene.langmuir), ds.tomo.invert(grid)]
    images.append(ds.tomo.invert(grid, method="follestad", langmuir=scene.langmuir))
    offsets = images[0][["lat", "lon"]]
    cells = xiono.geometry._frames.unit_vector(offsets.lat.values, offsets.lon.values)
    track = xiono.geometry._frames.unit_vector(ds.lat.values, ds.lon.values).reshape(-1, 3)
    near = images[0].resolved.copy(data=(cells @ track.T).max(axis=-1) > np.cos(300 / 6833))
    return [
        abs(value) if name == "level_error" else value
        for image in images
        for name, value in scene.score(image, near).items()
    ]


if __name__ == "__main__":
    warnings.simplefilter("ignore", xiono.XionoWarning)
    for name, options in CONDITIONS.items():
        rows = np.array([scores(seed, options) for seed in range(int(sys.argv[1]) if sys.argv[1:] else 8)])
        summary = np.where(np.isin(np.arange(10), [3, 7]), rows.mean(axis=0), np.median(rows, axis=0))
        print(f"| {name} | " + " | ".join(f"{value:.2f}" for value in summary) + " |", flush=True)
