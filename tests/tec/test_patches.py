import numpy as np
import pytest
import xarray as xr

from tests.support.lazy import no_compute

SECONDS = np.arange(0, 1500, 0.5)


def bump(centre, width=20):
    return np.exp(-(((SECONDS - centre) / width) ** 2))


def flagged(mlat=80, **columns):
    time = np.datetime64("2015-01-01", "ns") + (SECONDS * 1e3).astype("timedelta64[ms]")
    ds = xr.Dataset({name: ("time", v + 0 * SECONDS) for name, v in (columns | {"mlat": mlat}).items()}, {"time": time})
    with no_compute():
        lazy = ds.chunk(time=590).tec.add_patches()
    xr.testing.assert_equal(lazy.compute(), ds.tec.add_patches())
    return lazy.patch.values


def test_noja_needs_four_tecu_and_a_thin_background():
    tec = 3 + 5 * bump(300) + 3.5 * bump(800) + 6 * np.tanh((SECONDS - 1200) / 20)
    assert flagged(stec=tec + 6, elevation=40)[[600, 1600, 2400, 100]].tolist() == [1, 0, 0, 0]
    assert not flagged(stec=tec + 40, elevation=40).any()
    assert np.isnan(flagged(stec=tec, elevation=22)).all()


def test_spicher_needs_a_doubling_that_lasts():
    density = 1e11 * (1 + 2 * bump(300) + 0.8 * bump(800))
    density[2400] = 9e11
    inside = SECONDS[flagged(density=density) == 1]
    assert (inside.min(), inside.max()) == pytest.approx(300 + 20 * np.sqrt(np.log(2)) * np.array([-1, 1]), abs=0.6)
    assert np.isnan(flagged(70, density=density)).all()
