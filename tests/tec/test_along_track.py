import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from tests.support.lazy import no_compute
from xiono import XionoError


def series(values, step=1, start="2015-11-01T23:59"):
    time = np.datetime64(start, "ns") + np.arange(len(values)) * np.timedelta64(step, "s")
    return xr.Dataset({"stec": ("time", np.asarray(values, float))}, {"time": time})


def arc_starts(ds, **options):
    return np.unique(ds.tec.add_arcs(**options).arc.fillna(-1), return_index=True)[1][
        int(ds.stec.isnull().any()) :
    ].tolist()


@pytest.mark.parametrize("step", [1, 10])
def test_arcs_split_at_gaps_and_slips_but_not_at_steep_slopes(step):
    tec = 10 + 12 * np.tanh((np.arange(200) - 160) / 6)
    tec[40:46], tec[100:] = np.nan, tec[100:] + 1.81
    assert arc_starts(series(tec, step)) == [0, 46, 100]
    assert arc_starts(series(tec, step), max_gap="5min", slip=5) == [0]


def test_a_missing_stretch_of_the_time_axis_is_a_gap():
    assert arc_starts(series(np.ones(60)).drop_isel(time=range(20, 26))) == [0, 20]


def test_detrending():
    t = np.arange(100.0)
    ds = series(np.where(t < 50, 3 + 1e-3 * t**2, 20 - 0.01 * t))
    low = ds.tec.detrend()
    np.testing.assert_allclose(low.stec_detrended, np.where(t < 50, 1e-3 * t**2, 0.01 * (99 - t)), atol=1e-12)
    xr.testing.assert_identical(low.stec, ds.stec)
    np.testing.assert_allclose(ds.tec.detrend("polynomial").stec_detrended, 0, atol=1e-12)
    running = ds.tec.detrend("running", window=11).stec_detrended
    np.testing.assert_allclose(
        running[:50], (ds.stec - ds.stec[:50].rolling(time=11, center=True, min_periods=1).mean()), atol=1e-12
    )


def test_roti_of_a_sine():
    """The rate of a sin(wt) has the deviation a w / sqrt(2); differencing over 1 s loses 0.2%."""
    omega = 2 * np.pi / 31
    ds = series(0.5 * np.sin(omega * np.arange(200))).tec.add_roti()
    np.testing.assert_allclose(ds.roti[20:-20], 0.5 * omega / np.sqrt(2), rtol=0.003)
    assert np.isnan(ds.rot[0])


def process(ds):
    ds = ds.tec.add_roti(window=200).tec.detrend()
    others = {method: ds.tec.detrend(method).stec_detrended for method in ("polynomial", "running")}
    return ds.assign(others).tec.add_arcs()


@given(st.integers(0, 1000), st.lists(st.integers(1, 2499), max_size=6, unique=True))
def test_chunking_changes_nothing(seed, cuts):
    random = np.random.default_rng(seed)
    tec = np.cumsum(random.normal(0, 0.1, 2500) + 5 * (random.random(2500) < 0.0005))
    tec[random.random(2500) < 0.0005 * (seed % 3) ** 6] = np.nan
    ds = series(tec, step=20)
    with no_compute():
        lazy = process(ds.chunk(time=tuple(np.diff([0, *sorted(cuts), 2500]).tolist())))
    xr.testing.assert_equal(lazy.compute(), process(ds))


def test_bad_input():
    with pytest.raises(XionoError, match="method='mean'"):
        series([1, 2]).tec.detrend("mean")
    xr.testing.assert_equal(series([1, 2]).isel(time=[1, 0]).tec.detrend(), series([1, 2]).tec.detrend())
    with pytest.raises(XionoError, match="no 'stec'"):
        xr.Dataset().tec.detrend()
