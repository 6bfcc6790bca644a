import numpy as np
import pytest
import xarray as xr

from tests.support.lazy import no_compute
from xiono import XionoError, synthetic
from xiono._core.constants import TECU_PER_METRE


@pytest.fixture(scope="module")
def crossing():
    """With codes that follow the plasma, a strong patch included, to within 1 TECU of noise."""
    ds = synthetic.crossing(patches=[synthetic.Patch(factor=8)]).tec
    noise = np.random.default_rng(0).normal(0, 1, ds.stec.shape)
    return ds.assign(p1=0 * ds.stec + 2e7, p2=2e7 + (ds.stec + noise + 30) / TECU_PER_METRE)


def one_arc(ds):
    return (ds.receiver == "A") & (ds.prn == ds.stec.sel(receiver="A").count("time").idxmax().item())


def assert_marks(ds, expected):
    with no_compute():
        lazy = ds.chunk(time=37).tec.add_mistracked()
    xr.testing.assert_identical(lazy.compute(), ds.tec.add_mistracked())
    np.testing.assert_array_equal(lazy.mistracked, 0 * ds.stec + expected)


def test_plasma_is_not_mistracking_and_no_evidence_marks_nothing(crossing):
    assert_marks(crossing, 0)
    assert_marks(crossing.drop_vars(["p1", "p2"]), 0)
    assert_marks(crossing.assign(relative_stec_rms=np.nan * crossing.stec, p1=np.nan * crossing.stec), 0)


def test_a_smooth_ramp_that_the_code_lacks_marks_its_whole_arc(crossing):
    ramp = 30 * (crossing.time - crossing.time[0]) / (crossing.time[-1] - crossing.time[0])
    ds = crossing.assign(stec=crossing.stec + ramp * one_arc(crossing))
    assert_marks(ds, one_arc(ds))
    assert_marks(ds.sel(receiver="A"), one_arc(ds).sel(receiver="A"))
    assert_marks(ds.sel(receiver="A", prn=one_arc(ds).sel(receiver="A").idxmax().item()), 1)


def test_one_wild_code_marks_nothing(crossing):
    assert_marks(crossing.assign(p2=crossing.p2 + 100 * (crossing.time == crossing.time[90])), 0)


def test_the_stated_rms_is_judged_by_elevation(crossing):
    ds = crossing.drop_vars(["p1", "p2"])
    ds = ds.assign(relative_stec_rms=0 * ds.stec + xr.where(one_arc(ds), 12, 4))
    assert_marks(ds, one_arc(ds))
    assert_marks(ds.assign(elevation=0 * ds.stec + 12), 0)
    assert ds.tec.add_mistracked(max_rms=20).mistracked.max() == 0
    with pytest.raises(XionoError, match="max_rms=-1"):
        ds.tec.add_mistracked(max_rms=-1)
