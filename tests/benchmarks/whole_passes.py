"""A simulated 15-minute pass beside its 3-minute pieces. Run: python -m tests.benchmarks.whole_passes [SEEDS]"""

import sys
import time
import warnings

import numpy as np

import xiono
from xiono.geometry._frames import EARTH_RADIUS, unit_vector
from xiono.geometry._times import after

ROWS = {
    "A and C with probes, 1 s": {"receivers": "AC"},
    "The same in turbulence": {"receivers": "AC", "turbulence": 0.4},
    "One receiver, relative TEC, 10 s": {"receivers": "A", "cadence": 10, "relative": True},
}
NEAR = 200.0  # km from the track within which images are scored
PIECES = (-300, 0, 260)  # s from the pass's middle. The last lies on a seam.


def inverted(ds, probes):
    start = time.process_time()
    image = ds.tomo.invert(xiono.Grid.around(ds), langmuir=probes)
    return image, time.process_time() - start


def scores(scene, image, track):
    """The rms of the ratio, the level's error, and the shares within two of swath_std and of density_std."""
    cells = unit_vector(image.lat.values, image.lon.values)
    passed = unit_vector(track.lat.values, track.lon.values).reshape(-1, 3)
    near = (cells @ passed.T).max(axis=-1) > np.cos(NEAR / EARTH_RADIUS)
    places, got = cells[near] * (EARTH_RADIUS + float(image.altitude)), image.density.values[near]
    seen = scene.ionosphere.density(places, after(image.time.values, image.time_offset.values[near].astype(float)))
    now = scene.ionosphere.density(places, image.time.values)
    covers = [
        np.mean(abs(got - true) < 2 * image[std].values[near])
        for true, std in ((seen, "swath_std"), (now, "density_std"))
    ]
    return np.std(got / got.mean() - seen / seen.mean()), abs(got.mean() / seen.mean() - 1), *covers


def compared(options, seed):
    scene = xiono.synthetic.crossing(2000 + seed, mlat=(84, -84)[seed % 2], duration=900, **options)
    ds, middle = scene.tec.tec.filter_elevation(20), scene.tec.time.values[scene.tec.sizes["time"] // 2]
    probes = None if options.get("relative") else scene.langmuir
    whole, cost = inverted(ds, probes)
    rows = []
    for offset in PIECES:
        part = ds.sel(time=slice(*after(middle, offset + np.array([-90.0, 90]))))
        piece, own_cost = inverted(part, probes)
        rows.append([*scores(scene, piece, part)[:2], *scores(scene, whole, part)[:2], cost / own_cost])
    return *np.mean(rows, axis=0), *scores(scene, whole, ds)[2:]


if __name__ == "__main__":
    warnings.simplefilter("ignore", xiono.XionoWarning)
    print("| | Pieces: rms | level | Pass: rms | level | Cost | 2σ as seen | 2σ at the image's time |")
    for name, options in ROWS.items():
        table = [compared(options, seed) for seed in range(int(sys.argv[1]) if sys.argv[1:] else 4)]
        print(f"| {name} | " + " | ".join(f"{value:.2f}" for value in np.mean(table, axis=0)) + " |", flush=True)
