import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from tests.support.lazy import no_compute
from xiono import synthetic
from xiono._core.constants import GPS_L1, GPS_L2, TECU_PER_METRE


@pytest.fixture(scope="module")
def edges():
    """Four crossings at 1 s of strong patches with edges of 10 km, as twelve receivers. They have no slips."""
    scenes = [synthetic.crossing(seed, patches=[synthetic.Patch(edge=10, factor=4)]).tec for seed in range(4)]
    ds = xr.concat(scenes, "receiver", join="outer").assign_coords(receiver=list("ABCDEFGHIJKL"))
    return ds.assign(mlat=0 * ds.lat + 80)


def thinned(ds):
    return ds.isel(time=slice(None, None, 10))


def continues(ds):
    """Samples that truly belong to the arc of the one before."""
    truth = ds.get("source_arc", 0) + 0 * ds.stec
    return truth == truth.shift(time=1)


def splits(ds):
    arc = ds.tec.add_arcs().arc
    return continues(ds) & (arc != arc.shift(time=1))


def with_observables(ds):
    """Phases and codes that hold this TEC, the codes with 10 cm of noise."""
    on_l1 = ds.stec / TECU_PER_METRE / ((GPS_L1 / GPS_L2) ** 2 - 1)
    on_l2 = on_l1 * (GPS_L1 / GPS_L2) ** 2
    noise = np.random.default_rng(0).normal(0, 0.1, (2, *ds.stec.shape))
    return ds.assign(l1=-on_l1, l2=-on_l2, p1=on_l1 + noise[0], p2=on_l2 + noise[1])


def share_found(ds, size, share=0.01):
    """Of slips of L1, of `size` TECU and either sign, at this share of the samples."""
    random = np.random.default_rng(1)
    slips = continues(ds) & (random.random(ds.stec.shape) < share)
    added = (slips * size * random.choice([-1, 1], slips.shape)).cumsum("time")
    ds = ds.assign(stec=ds.stec + added)
    ds = ds.assign(l1=ds.l1 + added / TECU_PER_METRE) if "l1" in ds else ds
    return float((splits(ds) & slips).sum() / slips.sum())


@pytest.mark.parametrize("step", [1, 10])
def test_edges_are_seldom_slips(edges, step):
    ds = edges.isel(time=slice(None, None, step))
    arcs = (ds.stec.notnull() & ~continues(ds)).sum()
    assert splits(ds).sum() <= 0.07 * arcs
    assert splits(with_observables(ds)).sum() <= 0.01 * arcs


def test_noja_keeps_its_patches_at_ten_seconds(edges):
    def count(ds):
        return int((ds.tec.add_patches().patch.fillna(0).diff("time") > 0).sum())

    ds = thinned(edges)
    assert count(ds) >= 0.95 * count(ds.assign(arc=0 * ds.stec)) > 20


def test_slips_among_edges_are_found(edges):
    """At 10 s these edges step by up to 10 TECU, so a smaller slip needs the wide lane."""
    assert share_found(edges, 1.81, share=0.003) > 0.9
    assert share_found(thinned(edges), 50) == 1
    assert share_found(with_observables(thinned(edges)), 1.81) > 0.9


def quiet(receivers=1):
    time = np.datetime64("2015-11-01", "ns") + np.arange(60) * np.timedelta64(10, "s")
    tec = 10 + 0.05 * np.arange(60)[:, None] * np.arange(-2, 3) + np.zeros((receivers, 1, 1))
    return xr.Dataset({"stec": (("receiver", "time", "prn"), tec)}, {"time": time})


def test_slips_of_all_rays_at_once_do_not_excuse_each_other():
    ds = quiet()
    ds.stec[:, 30:] += 1.81
    assert np.argwhere(splits(ds).values).tolist() == [[0, 30, prn] for prn in range(5)]


def test_a_jump_is_excused_only_by_its_own_receiver_and_in_its_own_direction():
    ds = quiet(3)
    ds.stec[:, 30:, 0] += 3
    edge = np.clip(np.arange(60) - 28, 0, 4)[:, None] * 1.2
    ds.stec[0, :, 1:] += edge
    ds.stec[2, :, 1:] -= edge
    assert np.argwhere(splits(ds).values).tolist() == [[1, 30, 0], [2, 30, 0]]


def test_a_new_constant_rms_begins_an_arc():
    ds = quiet()
    rms = 0 * ds.stec + 0.8
    rms[0, 25:, 2] = 1.1
    rms[0, :, 3] += np.arange(60) / 100
    assert np.argwhere(splits(ds.assign(relative_stec_rms=rms)).values).tolist() == [[0, 25, 2]]


@given(st.integers(1, 19), st.integers(3, 40), st.booleans())
def test_neither_chunks_nor_the_order_of_dimensions_matter(edges, time, prn, observed):
    ds = thinned(edges).isel(receiver=[0, 4])
    ds = with_observables(ds) if observed else ds
    chunked = ds.transpose("prn", "receiver", "time").chunk(time=time, prn=prn, receiver=1)
    with no_compute():
        lazy = chunked.tec.add_arcs().arc
    assert lazy.chunks == chunked.stec.chunks
    xr.testing.assert_equal(lazy.transpose(*ds.stec.dims), ds.tec.add_arcs().arc)


@pytest.mark.realdata
def test_a_real_day(grace):
    """It has 405 arcs. Its polar structure steps by up to 2 TECU, which hides a few of the smallest slips."""
    bare = grace.drop_vars(["source_arc", "relative_stec_rms"])
    assert splits(grace).sum() <= 1
    assert splits(bare).sum() <= 1
    for size, least in ((1.8, 0.94), (2.3, 0.95), (4, 0.98), (10, 0.995), (50, 1)):
        assert share_found(grace, size, share=0.005) >= least
    assert grace.tec.add_mistracked().mistracked.max() == 0
