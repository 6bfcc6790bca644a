"""The nowcast, on simulated patches in three dimensions that its own model did not make, and on real nights."""

import numpy as np
import pytest
import xarray as xr

import xiono
import xiono.cli
from tests.support.lazy import no_compute
from xiono import XionoError, XionoWarning
from xiono.ecpc._nowcast import sightings
from xiono.synthetic import PolarCap, observe_ground

STATIONS = {"NYA": (78.9, 11.9), "HOP": (76.5, 25.0), "NORD": (81.6, -16.7)}
START = np.datetime64("2015-11-01T19:00", "ns")
MINUTE = np.timedelta64(60, "s")
CAP = PolarCap(5, pattern=lambda mlat, mlt: 0.25 + 0 * mlat * mlt, night=2e11, drift=750)  # not the 600 m/s assumed


@pytest.fixture(scope="module")
def rays():
    return CAP.ground_tec(START - 45 * MINUTE, START + 140 * MINUTE, STATIONS)


@pytest.fixture(scope="module")
def past(rays):
    return rays.sel(time=slice(None, START))


@pytest.fixture(scope="module")
def maps(past):
    return past.ecpc.nowcast(lead="20min")


def test_it_foretells_the_change_of_simulated_patches(rays):
    with no_compute():
        scores = rays.chunk(time=60).ecpc.score_nowcast(every="30min", lead="20min")
    scores = scores.compute()
    assert (scores.skill > 0.3).all()
    assert (scores.skill > scores.still_skill + 0.15).all()
    assert (scores.cover > 0.85).all()
    np.testing.assert_allclose(scores.skill, 1 - (scores.miss_rms / scores.change_rms) ** 2)


def test_it_has_no_skill_on_noise(rays):
    walk = np.random.default_rng(0).normal(0, 0.5, rays.stec.shape).cumsum(axis=1)
    scores = rays.assign(stec=rays.stec * 0 + walk).ecpc.score_nowcast(every="30min", lead="20min").compute()
    assert (scores.skill < 0.05).all()


def test_the_maps_show_the_patches_within_their_errors(maps):
    """Patches that no ray crossed are missed, so the correlation is far from 1, and the errors must cover those."""
    times, lat = maps.time.values[[0, -1]], np.arange(70.0, 87)
    truth = observe_ground(CAP.density, times, lat, coverage=1, noise=0).vtec.interp(lat=maps.lat, lon=maps.lon)
    found = maps.isel(time=[0, -1])
    seen = found.vtec_std[0] < found.vtec_std[0].median()
    assert xr.corr(found.vtec[0].where(seen), truth[0]) > 0.5
    assert truth[0].isel(found.vtec[0].argmax(["y", "x"])) > 2 * truth[0].median()
    change = truth[1] - truth[0]
    assert (abs(found.change[1] - change) < 2 * found.change_std[1]).where(change.notnull()).mean() > 0.85
    assert (found.change_std[0] < 0.05).all()
    assert maps.level == "relative"
    assert "only changes count" in maps.vtec.comment


def test_calibrated_tec_gives_the_level(past):
    level = past.assign(stec=(20 / np.sqrt(1 - (6371.2 / 6721.2 * np.cos(np.radians(past.elevation))) ** 2)))
    result = level.assign(stec=level.stec.assign_attrs(level="absolute")).ecpc.nowcast(lead=600)
    assert result.level == "absolute"
    np.testing.assert_allclose(result.vtec, 20, atol=0.1)
    predicted = result.tomo.predict(level.isel(time=-1))
    xr.testing.assert_allclose(
        predicted.where(level.elevation[:, -1] > 25), level.stec[:, -1].where(level.elevation[:, -1] > 25), rtol=0.005
    )


def test_it_uses_nothing_later_than_its_last_ray(rays, maps, tmp_path):
    times = START + MINUTE * np.array([-60, 0, 1, 60])
    drivers = xr.Dataset(dict.fromkeys(("dayside", "nightside"), ("time", [70.0, 70, 70, 70])), {"time": times})
    storm = drivers.where(drivers.time <= START, 200.0)
    with no_compute():
        series = rays.ecpc.nowcast_series(storm, every="1h", lead="20min")
    one = series.sel(issued=START)
    alone = rays.sel(time=slice(None, START)).ecpc.nowcast(drivers, lead="20min")
    np.testing.assert_allclose(one.vtec, alone.vtec, atol=0.05)
    assert abs(alone.vtec - maps.vtec).max() > 0.5
    alone.to_netcdf(tmp_path / "nowcast.nc")
    ahead = rays.sel(time=slice(START, START + 25 * MINUTE))
    predicted = xr.load_dataset(tmp_path / "nowcast.nc").tomo.predict(ahead)
    xr.testing.assert_allclose(one.tomo.predict(ahead), predicted, atol=0.1)
    assert predicted.isel(time=20).where(ahead.elevation.isel(time=20) > 30).count() > 20
    assert predicted.isel(time=21).isnull().all()


def test_bad_arcs_and_a_silent_station_are_named(past, maps):
    high = past.elevation.sel(receiver="NYA").min("time", skipna=False).sortby(lambda each: -each.fillna(0)).prn.values
    stec = past.stec.copy()
    stec.loc["NYA", :, high[0]] += np.random.default_rng(0).normal(0, 5, past.sizes["time"])
    stec.loc["NYA", START - 10 * MINUTE :, high[1]] += 100
    with pytest.warns(XionoWarning, match=f"(?=.*NYA:{high[0]})(?=.*NYA:{high[1]})"):
        mended = past.assign(stec=stec).ecpc.nowcast(lead="20min")
    assert (abs(mended.change - maps.change) <= maps.change_std + 0.01).all()
    silent = past.assign(stec=past.stec.where((past.receiver != "NORD") | (past.time < START - 30 * MINUTE)))
    with pytest.warns(XionoWarning, match="NORD has no ray"):
        wider = silent.ecpc.nowcast(lead="20min")
    errors = [each.tomo.sample(lat=81.6, lon=-16.7).vtec_std[0] for each in (wider, maps)]
    assert errors[0] > errors[1]


def test_a_dense_network_is_thinned_evenly(past, monkeypatch):
    monkeypatch.setattr(sightings, "_MOST_SAMPLES", 120)
    kept = sightings.fitted_sightings(sightings.ground_rays(past), START)
    assert 120 <= kept.time.size < 130
    assert set(kept.arc % len(STATIONS)) == {0, 1, 2}


def test_a_series_says_why_a_nowcast_is_missing(rays):
    gap = rays.assign(stec=rays.stec.where(rays.time > START))
    series = gap.ecpc.nowcast_series(every="1h", lead=300).isel(issued=[0, 1]).compute()
    assert "no ray" in series.reason.values[0]
    assert series.vtec.notnull().all(["lead", "y", "x"]).values.tolist() == [False, True]
    assert series.tomo.sample(lat=78.9, lon=11.9).change.dims == ("issued", "lead")


def test_what_cannot_be_nowcast_is_refused(past, scene):
    old = xr.Dataset({"dayside": 70.0, "nightside": 70.0}, {"time": START - MINUTE * np.array([600, 500])})
    for call, message in [
        (lambda: past.isel(time=slice(-5, None)).ecpc.nowcast(), "Too few rays"),
        (lambda: past.assign(stec=past.stec * np.nan).ecpc.nowcast(), "no ray"),
        (lambda: scene.tec.ecpc.nowcast(), "receivers fly"),
        (lambda: past.assign(lat=past.lat - 70).ecpc.nowcast(), "magnetic equator"),
        (
            lambda: past.assign(lat=past.lat * xr.DataArray([1, 1, -1], dims="receiver")).ecpc.nowcast(),
            "one polar region",
        ),
        (lambda: past.ecpc.nowcast(lead="3h"), "out of range"),
        (lambda: past.ecpc.nowcast(old), "no value in the three hours"),
        (lambda: past.isel(time=slice(-5, None)).ecpc.nowcast_series(), "too short"),
    ]:
        with pytest.raises(XionoError, match=message):
            call()


def test_figures(maps):
    assert len(maps.ecpc.plot(site="Ny-Ålesund")) == 5
    assert "20 min ahead" in maps.ecpc.plot(backend="matplotlib", time=maps.time[-1]).axes[0].get_title()
    assert "Ny-Ålesund" in maps.ecpc.sample("Ny-Ålesund").ecpc.plot(backend="matplotlib").axes[0].get_title()


def test_the_command_answers_first(rays, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rays.to_netcdf("rays.nc")
    assert (
        xiono.cli.main(
            ["nowcast", "rays.nc", "--site", "78.9,11.9", "--time", "2015-11-01T19:00", "--lead", "10min", "--no-pages"]
        )
        == 0
    )
    assert capsys.readouterr().out.startswith("Vertical TEC over 78.9")
    assert xr.load_dataset("xiono-nowcast.nc").issued == START
    assert xiono.cli.main(["nowcast", "rays.nc", "--score", "--lead", "10min"]) == 0
    assert "still_skill" in capsys.readouterr().out


@pytest.mark.realdata
@pytest.mark.filterwarnings("ignore::xiono.XionoWarning")
def test_a_real_evening_beats_both_baselines(shared):
    rays = xiono.open_tec(sorted((shared / "network").glob("NOR*20230114.nc")))
    scores = rays.ecpc.score_nowcast(lead="20min").compute()
    assert (scores.skill > scores.still_skill).all()
    assert (scores.still_skill > 0).all()
    assert (scores.cover > 0.85).all()


def test_a_calm_sky_does_not_vouch_for_what_is_upstream(past):
    calm = past.assign(stec=0.001 * past.stec).ecpc.nowcast()
    over = calm.ecpc.sample(STATIONS["NORD"])
    assert abs(over.change).max() < 0.1
    assert over.change_std[-1] > 2
    with pytest.raises(XionoError, match="beyond the nowcast's map"):
        calm.ecpc.sample((-78, 166))
