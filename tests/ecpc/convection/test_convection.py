import numpy as np
import pytest
import xarray as xr

from tests.support.convection import START, constant, integrate
from xiono import Grid, XionoError, ecpc, synthetic
from xiono.geometry._frames import length, unit_vector

MINUTE = np.timedelta64(60, "s")


@pytest.mark.parametrize(
    ("rates", "flux", "colatitude", "expected"),
    [
        ((50, 0), 0.4, 12.9989, (10.7755, 2.5482)),
        ((0, 50), 0.4, 12.9989, (10.6688, 2.5206)),
        ((50, 50), 0.5, 14.5652, (19.6090, 8.7017)),
        ((50, 30), 0.4, 12.9989, (17.1768, 4.0606)),
        ((100, 20), 0.8, 18.5482, (19.2212, 23.1950)),
    ],
)
def test_potentials_of_an_independent_code(rates, flux, colatitude, expected):
    drivers = constant(*rates, minutes=10)
    for sign in (1, -1):
        potential = drivers.ecpc.potential(sign * np.array([79.5, 69.5]), 90.5 / 15, open_flux=flux)
        np.testing.assert_allclose(potential[0], expected, atol=0.001)
    assert float(drivers.ecpc.boundary(open_flux=flux).boundary[0]) == pytest.approx(90 - colatitude, abs=1e-3)


@pytest.mark.parametrize(
    ("rates", "speed", "minutes", "mlat", "mlt"),
    [((70, 70), 421.5, (105.7, 115.4), 75.44, 22.75), ((80, 40), 361.3, (179.7, 201.7), 69.93, 22.70)],
)
def test_crossing_times(rates, speed, minutes, mlat, mlt):
    drivers = constant(*rates)
    np.testing.assert_allclose(drivers.ecpc.convection([90, 90, 89.9999], [0, 7, 15]).speed[0], speed, atol=0.1)
    tracks = drivers.ecpc.trace(mlt=[12, 13.25], tec=15.2, corotation=False)
    np.testing.assert_allclose((tracks.exit_time - START) / MINUTE, minutes, atol=0.15)
    assert (float(tracks.exit_mlat[0]), float(tracks.exit_mlt[1])) == pytest.approx((mlat, mlt), abs=0.015)
    assert float(tracks.exit_vtec[0]) == pytest.approx(15.2 * np.exp(-6e-4 * minutes[0]), rel=1e-3)


def test_only_the_gaps_let_flux_through_the_moving_boundary():
    drivers, mlt = constant(90, 30, minutes=1), np.arange(0.025, 24, 0.05)
    edge = drivers.ecpc.boundary().boundary.values
    flow = drivers.ecpc.convection(edge[0] + 1e-9, mlt, terms=1500, dayside_mlt=14, dayside_width=6).isel(time=0)
    inward = flow.drift_poleward.values - np.radians(edge[1] - edge[0]) * 6371e3 / 60
    day, night = abs(mlt - 14) < 3, abs(mlt - 12) > 10
    closed = (abs(mlt - 14) > 3.3) & (abs(mlt - 12) < 9.7)
    assert abs(inward[closed]).max() < 5  # m/s, against 500 in the gaps: the ripple of a finite series
    volts = inward * 62e-6 * np.sin(np.radians(edge[0])) * 6371e3 * np.cos(np.radians(edge[0])) * np.radians(0.75)
    assert (volts[day].sum(), volts[night].sum()) == pytest.approx((90e3, -30e3), rel=0.01)


def test_the_field_is_minus_the_gradient():
    drivers, places = constant(60, 45, minutes=1), {"mlat": np.array([80, 70.0]), "mlt": np.array([9, 20.0])}
    here = drivers.ecpc.convection(**places).isel(time=0)
    north, east = (
        drivers.ecpc.potential(**places | {name: places[name] + 1e-6})[0] - here.potential.values for name in places
    )
    np.testing.assert_allclose(here.electric_poleward, -north * 1e6 / (np.radians(1e-6) * 6371e3), rtol=1e-4)
    np.testing.assert_allclose(
        here.electric_eastward,
        -east * 1e6 / (np.radians(15e-6) * 6371e3 * np.cos(np.radians(places["mlat"]))),
        rtol=1e-4,
    )


def test_a_ring_of_tracers_keeps_its_flux():
    turn = np.exp(2j * np.pi * np.arange(200) / 200)
    ring = -9 + 2j + 2.5 * turn
    tracks = constant(80, 50, minutes=80).ecpc.trace(90 - abs(ring), np.angle(ring, deg=True) / 15, tec=1)
    z = np.cos(np.radians(tracks.mlat.values)) * np.exp(
        1j * np.radians(15 * tracks.mlt.values)
    )  # in which area is flux
    area = (z.conj() * np.roll(z, -1, axis=0)).imag.sum(axis=0)
    np.testing.assert_allclose(area, area[0], rtol=2e-3)


def test_by_turns_the_hemispheres_oppositely(scene):
    drivers = constant(60, 60).assign(by=10.0)
    for sign, mlt in ((1, 10), (-1, 14)):
        xr.testing.assert_allclose(
            drivers.ecpc.potential(sign * 80, 9, by_turn=0.2), drivers.ecpc.potential(sign * 80, 9, dayside_mlt=mlt)
        )
    assert drivers.ecpc.potential(Grid.polar()).dims == ("time", "mlat", "mlt")
    assert drivers.ecpc.potential(Grid.around(scene.tec)).dims == ("time", "y", "x")


def test_impossible_drivers():
    with pytest.raises(XionoError, match="empty the polar cap at 2011-09-26T19:23"):
        constant(0, 100).ecpc.trace()
    with pytest.raises(XionoError, match=r"overfill.* at 2011-09-26T20:"):
        constant(500, 0).ecpc.potential(80, 0)
    with pytest.raises(XionoError, match="dayside is nan at 2011"):
        constant(np.nan, 0).ecpc.boundary()
    with pytest.raises(XionoError, match="outside the drivers"):
        constant(50, 50).ecpc.trace(start="2012-01-01")


def test_the_papers_release(tmp_path):
    tracks = constant(70, 70).ecpc.trace(start=START + 10 * MINUTE)
    assert tracks.mlat.count("tracer").values[:8].tolist() == [10, 20, 30, 40, 50, 60, 70, 70]
    assert "Model" in tracks.vtec.source
    assert 5 < float(tracks.vtec.mean()) < 20
    tracks.to_netcdf(tmp_path / "tracks.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "tracks.nc"), tracks)
    assert constant(70, 70).ecpc.trace(50, 3).exit_time.isnull().all()


@pytest.fixture(scope="module")
def patch_image():
    scene = synthetic.crossing(
        1, mlat=80, mlt=13, time=START, patches=[synthetic.Patch(factor=3, half_length=180)], roughness=0.03, angle=80
    )
    return scene.tec.tomo.invert(Grid.around(scene.tec), langmuir=scene.langmuir)


def test_a_patch_from_tec_goes_where_an_independent_integration_takes_it(patch_image):
    forecast = patch_image.ecpc.advect(constant(80, 60, minutes=60), step="30min", corotation=False)
    assert forecast.density.sel(mlat=62, mlt=3, method="nearest").isnull().all()
    peak = forecast.density.max(["mlat", "mlt"])
    assert float(peak[-1] / peak[0]) == pytest.approx(np.exp(-0.036), abs=0.02)
    inside = (forecast.density[-1] > 0.66 * peak[-1]) * np.cos(np.radians(forecast.mlat))
    centre = np.tensordot(inside.values, unit_vector(forecast.mlat.values[:, None], 15 * forecast.mlt.values), 2)
    mlat, mlt = integrate(80, 60, 80, 13, 3600)
    assert 6371 * length(centre / length(centre) - unit_vector(mlat, 15 * mlt)) < 40


@pytest.mark.filterwarnings("ignore:.*quantiles are NaT")
def test_arrival(patch_image):
    drivers = constant(70, 70)
    sure = drivers.ecpc.arrival(patch=(75.44, 12), members=1, spread=0, corotation=False)
    assert sure.oval_time == START + 106 * MINUTE
    assert sure.view_time < sure.oval_time
    later = drivers.ecpc.arrival(
        patch=(75.44, 12), members=1, spread=0, corotation=False, oval=xr.DataArray([74.0, 70], {"mlt": [0.0, 12]})
    )
    assert later.oval_time > sure.oval_time
    assert not drivers.ecpc.arrival((60, -100), patch=(85, 0), members=5, oval="starkov", kp=3).view_probability.any()
    result = drivers.ecpc.arrival("ny-alesund", patch=patch_image, members=60)
    early, middle, late = (result.oval_window.values - START) / MINUTE
    assert early + 5 < middle < late - 5
    assert middle == pytest.approx(85, abs=15)
    assert result.oval_probability[-1] > 0.9
    assert (result.probability <= result.view_probability).all()
    with pytest.raises(XionoError, match="different hemispheres"):
        drivers.ecpc.arrival((-75, 100), patch=patch_image)


def test_starkovs_oval_widens_with_activity():
    quiet, storm = (ecpc.starkov_oval(0, kp) - ecpc.starkov_oval(0, kp, edge="equatorward") for kp in (1, 6))
    assert 0 < quiet < storm


def test_spans_mean_what_they_say_or_are_refused():
    drivers = constant(70, 70, minutes=480)
    assert drivers.ecpc.trace(80, 12, stop="2011-09-26", tec=1).time[-1] == np.datetime64("2011-09-26T23:59:59")
    assert drivers.ecpc.trace(80, 12, stop="2011-09-27", tec=1).time[-1] == drivers.time[-1]
    with pytest.raises(XionoError, match="limit is 30 years"):
        constant(70, 70, minutes=50_000_000).ecpc.reconnection()
    with pytest.raises(XionoError, match="limit is 40"):
        constant(70, 70, minutes=500_000).ecpc.trace(step="30D")
    with pytest.raises(XionoError, match="limit is 100,000"):
        synthetic.crossing(duration=1e7)
