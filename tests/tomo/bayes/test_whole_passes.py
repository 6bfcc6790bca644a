"""A pass over a simulated ionosphere whose profile, level and drift differ between its two halves."""

import dataclasses

import numpy as np
import pytest

import xiono
from xiono import Grid, synthetic
from xiono.geometry._frames import EARTH_RADIUS, unit_vector
from xiono.geometry._times import after

MIDDLE = np.datetime64("2015-11-01T06:13", "ns")
ORBITS = synthetic.swarm_constellation(84, -80, MIDDLE, heading=90)
THIN = synthetic.Ionosphere(84, -80, MIDDLE, background=8e10, scale_height=110, roughness=0.3, drift=(0, 600))
THICK = dataclasses.replace(THIN, background=2e11, scale_height=280, drift=(0, -600))
AHEAD = np.diff(ORBITS["A"].position(after(MIDDLE, np.array([-1.0, 1]))), axis=0)[0]


def ahead(position):
    """km along the track from its middle."""
    return position @ AHEAD / np.linalg.norm(AHEAD)


def density(position, time):
    share = (1 + np.tanh(ahead(position) / 400)) / 2
    return (1 - share) * THIN.density(position, time) + share * THICK.density(position, time)


def observed(receivers, half, cadence=10):
    time = after(MIDDLE, np.arange(-half, half + 1.0, cadence))
    orbits, gps = {name: ORBITS[name] for name in receivers}, synthetic.gps_constellation(MIDDLE)
    return synthetic.observe_tec(density, orbits, gps, time, min_elevation=20)


def places(image):
    return unit_vector(image.lat.values, image.lon.values) * (EARTH_RADIUS + float(image.altitude))


def cover(image, time, std):
    misses = abs(image.density - density(places(image), time)) / std
    return (misses.values[image.resolved.values] < 2).mean()


@pytest.fixture(scope="module")
def ds():
    return observed("AC", 370)


@pytest.fixture(scope="module")
def whole(ds):
    return ds.tomo.invert(Grid.around(ds, cell_size=100))


def test_the_profile_level_and_drift_change_along_it(whole):
    for side, truth in ((-1, THIN), (1, THICK)):
        half = whole.where(whole.resolved & (side * ahead(places(whole)) > 1000)).mean()
        assert abs(half.density - truth.background) < 2 * half.swath_std
        assert float(half.local_scale_height) == pytest.approx(truth.scale_height, rel=0.3)
    north = unit_vector(90, 0) - unit_vector(84, -80) * np.sin(np.radians(84))
    up = places(whole) / np.linalg.norm(places(whole), axis=-1, keepdims=True)
    east = np.cross([0, 0, 1], up) / np.cos(np.radians(whole.lat.values))[..., None]
    drift = whole.local_drift_east.values[..., None] * east + whole.local_drift_north.values[..., None] * np.cross(
        up, east
    )
    across = drift @ north / np.linalg.norm(north)
    before, later = (across[whole.resolved.values & (side * ahead(places(whole)) > 1000)].mean() for side in (-1, 1))
    assert before > 0 > later
    assert max(abs(before - 600), abs(later + 600)) < 2 * whole.local_drift_north_std.where(whole.resolved).max()


def test_each_error_holds_for_its_own_time(whole):
    seen = after(MIDDLE, whole.time_offset.values.astype(float))
    assert float(abs(whole.time_offset).max()) == pytest.approx(370, abs=20)
    assert cover(whole, seen, whole.swath_std) > 0.88
    assert cover(whole, MIDDLE, whole.density_std) > 0.88
    assert (whole.density_std >= whole.swath_std).all()
    spread = (whole.density_draws.std("draw") / whole.swath_std).where(whole.resolved).median()
    assert 0.8 < spread < 1.2


def test_arcs_run_through_the_seams_without_a_step(ds, whole):
    residual = (ds.stec - whole.tomo.predict(ds)).assign_coords(arc=ds.tec.add_arcs().arc).to_dataframe("tec")
    about_means = residual.tec - residual.groupby(["receiver", "prn", "arc"]).tec.transform("mean")
    assert about_means.std() < 0.1  # TECU. The noise is 0.03, and windows that are left apart give about 1.


def test_even_plasma_has_no_step_at_the_seams():
    """From relative TEC, each window alone finds its own level."""
    even = dataclasses.replace(THIN, scale_height=170, roughness=0.1)
    time = after(MIDDLE, np.arange(-370.0, 371, 10))
    ds = synthetic.observe_tec(even.density, {"A": ORBITS["A"]}, synthetic.gps_constellation(MIDDLE), time)
    ds["stec"] = (ds.stec - ds.stec.min("time")).assign_attrs(level="relative")
    image = ds.tomo.invert(Grid.around(ds, cell_size=100))
    seen = after(MIDDLE, image.time_offset.values.astype(float))
    error, along = np.log(image.density.values / even.density(places(image), seen)), ahead(places(image))
    bands = [error[image.resolved.values & (abs(along - each) < 100)].mean() for each in range(-2200, 2201, 200)]
    assert abs(np.diff(bands)).max() < 0.1
    assert np.ptp(bands) < 0.25


def test_a_gap_is_not_resolved(ds):
    lone = ds.sel(receiver=["A"])
    broken = lone.assign(stec=lone.stec.where(abs(lone.time - MIDDLE) > np.timedelta64(200, "s")))
    image = broken.tomo.invert(Grid.around(ds, cell_size=150))
    along = ahead(places(image))
    assert not image.resolved.values[abs(along) < 300].any()
    assert image.resolved.values[along > 1500].any()
    assert image.resolved.values[along < -1500].any()
    assert np.isfinite(image.density_std).all()


def test_a_day_without_a_grid_is_sent_to_invert_passes(ds):
    long = ds.assign_coords(time=MIDDLE + 20 * (ds.time.values - MIDDLE))
    with pytest.raises(xiono.XionoError, match="invert_passes"):
        long.tomo.invert()


def test_probes_that_read_high_in_thin_plasma_do_not_empty_it():
    """Their bend and offset could explain nearly constant readings with no plasma at all, if the likelihood allowed it."""
    cap, span = synthetic.PolarCap(9), ("2015-11-28T16:00:50", "2015-11-28T16:04:30")
    ds = cap.tec(*span).tec.filter_elevation(20)
    image = ds.tomo.invert(Grid.around(ds, cell_size=120), langmuir=cap.langmuir(*span, gain=0.55, bend=0.9))
    level = (image.density / cap.truth(image)).where(image.resolved).median()
    assert 0.75 < level < 1.33
    assert 0.55 < image.langmuir_gain < 1.1
