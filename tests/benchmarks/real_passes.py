"""Cross-validate every polar pass of a day of real TEC. Run: python -m tests.benchmarks.real_passes FILE [SECONDS]

With 0 seconds, the passes are whole.
"""

import sys
import warnings

import numpy as np
import scipy.signal

import xiono


def passes(day, seconds):
    if not seconds:
        found = day.tomo.find_passes()
        return [day.sel(time=slice(*span)) for span in zip(found.start.values, found.stop.values, strict=True)]
    half = np.timedelta64(seconds // 2, "s")
    poles = day.time.values[scipy.signal.find_peaks(abs(day.lat.squeeze().values), height=80)[0]]
    return [day.sel(time=slice(middle - half, middle + half)) for middle in poles]


if __name__ == "__main__":
    warnings.simplefilter("ignore", xiono.XionoWarning)
    day = xiono.open_tec(sys.argv[1]).load().tec.filter_elevation(20).tec.add_arcs()
    events = passes(day, int(sys.argv[2]) if sys.argv[2:] else 180)
    results = [event.tomo.cross_validate(xiono.Grid.around(event)) for event in events]
    misses = np.array([float((result.residual**2).sum()) for result in results])
    signals = misses / [1 - float(result.skill) for result in results]
    baseline = np.average([result.baseline_skill for result in results], weights=signals)
    z = np.concatenate([abs(result.residual / result.residual_std).values.ravel() for result in results])
    z = z[np.isfinite(z)]
    print(
        f"{len(results)} passes, {z.size} samples: skill {1 - misses.sum() / signals.sum():.2f}, baseline {baseline:.2f}"
    )
    print("Within one, two and three sigma: " + ", ".join(f"{np.mean(z < k):.3f}" for k in (1, 2, 3)))
    print(f"Worst pass: cover {min(float(result.cover) for result in results):.2f}")
    for name in ("left_out_arcs", "doubtful_arcs"):
        print(name, sum(len(result.attrs[name].splitlines()) for result in results))
