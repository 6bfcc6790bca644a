"""Finding polar passes, against the receivers' magnetic latitude at each sample."""

import numpy as np
import pytest
import xarray as xr

import xiono
from xiono import XionoError
from xiono.geometry._frames import lat_lon, length

MEET = np.datetime64("2015-11-02T00:00:00", "ns")
SECOND = np.timedelta64(1, "s")


def tracks(angle=60.0, hours=1.9):
    time = MEET + np.arange(-hours * 3600, hours * 3600 + 1, 10).astype(int) * SECOND
    orbits = xiono.synthetic.swarm_constellation(86, -80, MEET, heading=90, angle=angle)
    place = np.array([orbit.position(time) for orbit in orbits.values()])
    columns = zip(("lat", "lon", "radius"), (*lat_lon(place), 1e3 * length(place)), strict=True)
    return xr.Dataset({name: (("receiver", "time"), v) for name, v in columns}, {"receiver": [*orbits], "time": time})


@pytest.fixture(scope="module")
def ds():
    return tracks()


def test_one_receivers_passes_are_its_samples_poleward_of_the_rim(ds):
    one = ds.sel(receiver="B")
    passes, mlat = one.tomo.find_passes(), one.tec.add_magnetic().mlat
    inside = (mlat.time >= passes.start) & (mlat.time <= passes.stop)
    assert (inside.any("event") == (abs(mlat) >= 60)).all()
    assert passes.hemisphere.values.tolist() == ["north", "south", "north", "south", "north"]
    np.testing.assert_allclose(abs(passes.mlat), abs(mlat).where(inside).max("time"), atol=0.3)  # 5 s of flight
    assert passes.whole.all()
    assert passes.start[2] < MEET < passes.stop[2]  # midnight
    xr.testing.assert_equal(one.tomo.find_passes(hemisphere="south"), passes.isel(event=[1, 3]))


def test_a_formation_makes_one_pass_and_a_third_receiver_its_own(ds):
    table = ds.tomo.find_passes().to_dataframe()
    assert table.receivers.value_counts().to_dict() == {"A+C": 5, "B": 5}
    meeting = table[(table.start < MEET) & (table.stop > MEET)]
    assert dict(zip(meeting.receivers, meeting.joined_by, strict=True)) == {"A+C": "B", "B": "A+C"}
    assert table.middle.dt.floor("s").is_unique
    assert table.middle.is_monotonic_increasing


def test_a_receiver_that_stays_far_does_not_join(ds):
    behind = ds.sel(receiver=["A"]).shift(time=30).assign_coords(receiver=["D"])  # by 2,300 km
    passes = xr.concat([ds.sel(receiver=["A"]), behind], "receiver").tomo.find_passes()
    assert set(passes.receivers.values) == {"A", "D"}
    assert set(passes.joined_by.values) == {""}


def test_a_receiver_alongside_makes_no_second_pass_of_the_same_data():
    assert tracks(angle=2, hours=0.3).tomo.find_passes().receivers.values.tolist() == ["A+B+C"]


@pytest.mark.parametrize("chunk", [37, 700])
def test_chunks_change_nothing(ds, chunk):
    ds = ds.isel(time=slice(500, 1100)).drop_isel(time=range(150, 170))
    xr.testing.assert_allclose(ds.chunk(time=chunk, receiver=1).tomo.find_passes(), ds.tomo.find_passes())


def test_a_gap_or_an_end_leaves_one_pass_that_is_not_whole(ds):
    one = ds.sel(receiver=["A"])
    whole = one.tomo.find_passes()
    outside = abs(one.time - MEET) > 100 * SECOND
    for gapped in (one.where(outside), one.sel(time=outside)):
        passes = gapped.tomo.find_passes()
        xr.testing.assert_equal(passes[["start", "stop"]], whole[["start", "stop"]])
        assert passes.whole.values.tolist() == [True, True, False, True, True]
    cut = one.sel(time=slice(MEET, None)).tomo.find_passes()
    assert cut.start[0] == MEET
    assert cut.whole.values.tolist() == [False, True, True]


def test_grazing_passes_need_the_least_duration(ds):
    one = ds.sel(receiver="A", time=slice(MEET - 900 * SECOND, MEET + 900 * SECOND))
    rim = float(one.tomo.find_passes().mlat[0]) - 0.5
    assert one.tomo.find_passes(min_mlat=rim).sizes["event"] == 0
    assert one.tomo.find_passes(min_mlat=rim, min_duration=0).sizes["event"] == 1


def test_no_data_give_no_passes_and_bad_input_is_refused(ds):
    for empty in (ds.isel(time=slice(0)), ds.isel(time=0), ds * np.nan):
        assert empty.tomo.find_passes().sizes["event"] == 0
    for options in ({"min_mlat": 91}, {"hemisphere": "east"}, {"min_duration": -1}):
        with pytest.raises(XionoError, match=next(iter(options))):
            ds.tomo.find_passes(**options)
    with pytest.raises(XionoError, match="find_passes"):
        ds.sel(receiver="A").tomo.find_events()


@pytest.mark.realdata
def test_a_real_day_has_two_passes_an_orbit(grace):
    passes = grace.tomo.find_passes()
    assert 30 <= passes.sizes["event"] <= 32
    assert (passes.hemisphere.values[1:] != passes.hemisphere.values[:-1]).all()
