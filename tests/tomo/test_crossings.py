import numpy as np
import pytest
import xarray as xr

from tests.support import swarm
from xiono import XionoError, open_tec, open_tle, synthetic
from xiono.cli import main

MEET = np.datetime64("2015-11-02T00:00:10", "ns")


@pytest.fixture(scope="module")
def tracks():
    time = MEET + np.arange(-4000, 4000) * np.timedelta64(1, "s")
    return synthetic.observe_langmuir(
        lambda p, _: p[..., 0], synthetic.swarm_constellation(-82, 100, MEET, angle=70), time
    ).drop_vars("density")


def test_a_known_crossing(tracks):
    """At 70 degrees, two satellites at 7.6 km/s part at 8.7 km/s, so they stay within 580 km for 133 s."""
    events = tracks.tomo.find_events()
    event = events.isel(event=abs(events.closest - MEET).argmin("event"))
    assert (event.closest, event.pair) == (MEET, "A+B")
    assert float(event.distance) == pytest.approx(49)
    assert float(event.duration) == pytest.approx(133, abs=2)
    assert event.stop - event.start == np.timedelta64(170, "s")
    assert events.sizes["event"] == 3
    assert tracks.tomo.find_events(hemisphere="south").sizes["event"] == 1
    assert not tracks.tomo.find_events(min_duration=140).sizes["event"]
    assert not tracks.sel(receiver=["A", "C"]).tomo.find_events().sizes["event"]


@pytest.mark.parametrize("size", [7, 4000, 4001])
def test_chunks_and_unshared_epochs(tracks, size):
    whole = tracks.tomo.find_events()
    xr.testing.assert_allclose(tracks.chunk(time=size * 5 if size < 9 else size, receiver=1).tomo.find_events(), whole)
    sparse = tracks.where(tracks.time.dt.second % 10 == xr.DataArray([3, 0, 7], dims="receiver")).dropna(
        "time", how="all"
    )
    xr.testing.assert_equal(sparse.chunk(time=size).tomo.find_events().closest, whole.closest)


def test_only_positions_are_read(tmp_path, scene, capsys):
    for name in "AB":
        columns = swarm.tec_columns(scene.tec, name) | {"Absolute_STEC": np.ones(2)}
        swarm.write_cdf(tmp_path / f"TEC{name}TMS_2F.cdf", columns)
    with pytest.raises(XionoError):
        open_tec(tmp_path).stec.compute()
    assert main(["events", str(tmp_path), "-o", str(tmp_path / "events.out")]) == 0
    assert "2015-11-01 06:13:00" in capsys.readouterr().out
    assert "2015-11-01T06:13:00" in (tmp_path / "events.out").read_text()


def checked(line):
    return line + str(sum(int(c) if c.isdigit() else c == "-" for c in line) % 10)


def test_elements(tmp_path):
    first = checked("1 39452U 13067B   17335.50000000  .00000000  00000-0  00000-0 0  999")
    second = checked("2 39452  87.3500 100.0000 0001000  90.0000 270.0000 15.44000000 1000")
    (tmp_path / "a.tle").write_text(f"Elements\n\n0 Swarm A\n{first}\n{second}", encoding="utf-16")
    ds = open_tle(tmp_path / "a.tle", "2017-12-01").compute()
    assert dict(ds.sizes) == {"receiver": 1, "time": 8640}
    assert float(ds.lat.max()) == pytest.approx(87.35, abs=0.02)
    assert float(ds.lon.sel(receiver="A", time="2017-12-01T12:00:00")) == pytest.approx(
        100 - 250.54, abs=0.05
    )  # node less sidereal angle
    (tmp_path / "a.tle").write_text(f"{first}\n{second.replace('87.35', '87.36')}")
    with pytest.raises(XionoError, match="checksum"):
        open_tle(tmp_path / "a.tle")


@pytest.mark.realdata
def test_finds_the_papers_figure_1(shared):
    events = open_tle(shared / "orbits" / "swarm_gps_2017-12-02.tle").tomo.find_events()
    event = events.swap_dims(event="closest").sel(closest="2017-11-29T15:05:38")
    assert (float(event.distance), float(event.duration)) == pytest.approx((94, 108), abs=1.5)
