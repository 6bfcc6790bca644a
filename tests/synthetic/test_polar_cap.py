"""The simulated polar caps."""

import numpy as np
import pytest
import xarray as xr

from xiono import Grid, XionoError
from xiono.geometry import from_magnetic
from xiono.geometry._frames import unit_vector
from xiono.synthetic import PolarCap

START = np.datetime64("2015-11-01", "ns")
SECOND = np.timedelta64(1, "s")


def position(mlat, mlt, time):
    return 6833.2 * unit_vector(*from_magnetic(mlat, mlt, 462, time))


def no_patches(mlat, mlt):
    return 0.0


@pytest.mark.parametrize("sign", [1, -1])
def test_patches_occur_as_the_pattern_says(sign):
    options = {"night": 1e12, "day": 1e12}
    cap = PolarCap(pattern=lambda mlat, mlt: 0.3 * (mlt > 12), **options)
    time = START + 5 * 3600 * SECOND * np.arange(24)[:, None, None]
    mlat, mlt = sign * np.arange(68.0, 80, 2)[:, None], np.r_[4:8:0.5, 16:20:0.5]
    where = position(mlat, mlt, time)
    gain = cap.density(where, time) / PolarCap(pattern=no_patches, **options).density(where, time)
    assert gain[..., mlt < 12].max() < 1.01
    # About 600 independent places give an error of 0.02. At its outline a patch has half its excess, or 1.5 to 2.5.
    assert np.mean(gain[..., mlt > 12] >= 2) == pytest.approx(0.3, abs=0.06)


def test_the_day_is_denser_and_structure_drifts_away_from_the_sun():
    cap, time = PolarCap(pattern=no_patches, roughness=0), START + 6 * 3600 * SECOND
    noon, midnight = cap.density(position(60, np.array([12, 0]), time), time)
    assert 3 < noon / midnight < 5

    cap, time = PolarCap(night=1e11, day=1e11), START + np.timedelta64(200, "D")
    towards_noon = np.arange(-600.0, 600, 10)  # km
    mlat, mlt = 90 - abs(towards_noon) / 119.3, 12.0 * (towards_noon > 0)
    now, later = (cap.density(position(mlat, mlt, each), each) for each in (time, time + 120 * SECOND))
    misfits = [np.std(np.roll(now, shift)[20:-20] / later[20:-20]) for shift in range(-12, 13)]
    assert 10 * (np.argmin(misfits) - 12) == pytest.approx(-60, abs=10)


def test_the_density_is_continuous_in_time():
    time = START + SECOND * np.arange(290, 310)
    density = PolarCap().density(position(np.arange(70, 90)[:, None, None], np.arange(24)[:, None], time), time)
    assert abs(np.diff(np.log(density))).max() < 0.05


def test_the_instruments_and_the_truth_agree():
    cap, span = PolarCap(), ("2015-11-01T00:20", "2015-11-01T00:25")
    tec, probes = cap.tec(*span, receivers="A", relative=True), cap.langmuir(*span, receivers="A", cadence=10)
    assert tec.stec.level == "relative"
    assert tec.simulated
    xr.testing.assert_equal(tec.lat, probes.lat)
    track = probes.squeeze().rename(time="cell").assign_coords(time=START, altitude=462.0)
    track["time_offset"] = (track.cell - START) / SECOND
    np.testing.assert_allclose(cap.truth(track), track.density, rtol=0.12)  # four times the probes' noise
    assert cap.truth(Grid.polar("south").labels(START, 462.0)).notnull().all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: PolarCap(pattern=0.1), "no function"),
        (lambda: PolarCap(pattern=lambda mlat, mlt: 0.9).langmuir("2015-11-01T00:00", "2015-11-01T00:01"), "0.5"),
        (lambda: PolarCap().tec("2015-11", cadence=1), "a day at a time"),
        (lambda: PolarCap().tec("2015-11-01", receivers="D"), "receivers"),
    ],
)
def test_bad_options(call, message):
    with pytest.raises(XionoError, match=message):
        call()
