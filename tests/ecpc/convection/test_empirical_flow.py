"""The shape of the flow that the solar wind drives."""

import numpy as np
import pytest
import scipy.integrate
import xarray as xr

from tests.benchmarks import transits
from tests.support.convection import START, constant, wind
from xiono import Grid, XionoError
from xiono.ecpc import model_background
from xiono.ecpc._convection.cap_geometry import from_plane, to_plane
from xiono.ecpc._convection.empirical_flow import FIT, Empirical
from xiono.ecpc._convection.flow_fields import flow_of, recorded_flow
from xiono.ecpc._uncertainty import ensemble_of, errors_of

MINUTE = np.timedelta64(60, "s")
MLAT, MLT = np.array([90, 86, 81, 78, 74, 69, 62.0]), np.array([0, 3, 11, 14, 20, 5, 23.0])


def steady(by, bz, minutes=2):
    return wind([bz] * (minutes + 1)).assign(by=float(by)).ecpc.reconnection()


@pytest.mark.parametrize(("by", "bz"), [(0, -4), (6, 0), (-3, 3), (0, 8), (15, -25)])
@pytest.mark.parametrize("shape", [{}, {"dayside_width": 2, "nightside_mlt": 2, "return_width": 20, "terms": 20}])
@pytest.mark.filterwarnings("ignore:.*drives harder")
def test_the_flow_has_the_drivers_potential_while_the_cap_changes(by, bz, shape):
    drivers = wind([-2] * 20 + [bz] * 40).assign(by=float(by)).ecpc.reconnection().isel(time=[-1])
    potential = drivers.ecpc.potential(Grid.polar(mlat_step=0.25, mlt_step=0.1), **shape)
    assert np.ptp(potential.values) == pytest.approx(drivers.potential.item(), rel=0.02)  # its peaks lie between rings


def test_the_field_is_minus_the_gradient():
    drivers, mlat, mlt, step = steady(4, 3).isel(time=[0]), MLAT[1:], MLT[1:], 1e-6
    here = drivers.ecpc.convection(mlat, mlt)
    north = (drivers.ecpc.potential(mlat + step, mlt) - here.potential.values) / np.radians(step)
    east = (drivers.ecpc.potential(mlat, mlt + step) - here.potential.values) / np.radians(15 * step)
    np.testing.assert_allclose(here.electric_poleward, -north / 6.371, rtol=1e-4)
    np.testing.assert_allclose(here.electric_eastward, -east / 6.371 / np.cos(np.radians(mlat)), rtol=1e-4)


def test_without_its_additions_the_first_term_is_the_papers():
    drivers, shape = constant(60, 60), {"terms": 1, "offset": 0, "dayside_mlt": 12, "nightside_mlt": 0}
    sharp = Empirical.fitted(drivers, None, 1, shape, FIT._replace(blur=0.01))
    ours = sharp.at(0.0).potential(to_plane(MLAT, MLT), np.zeros(MLAT.size, int))
    paper = drivers.ecpc.potential(MLAT, MLT, **shape)[0].values
    np.testing.assert_allclose(ours / ours[1], paper / paper[1], atol=1e-6)


def test_by_is_reversed_in_the_south():
    both = steady(5, -1).ecpc.convection(np.r_[MLAT, -MLAT], np.r_[MLT, MLT]).reset_coords(drop=True)
    for points, by in ((slice(MLAT.size), 5), (slice(MLAT.size, None), -5)):
        xr.testing.assert_allclose(
            both.isel(point=points), steady(by, -1).ecpc.convection(MLAT, MLT).reset_coords(drop=True)
        )
    assert both.drift_eastward[0, 2] < -100  # A positive By pulls the northern dayside flow westward.


def test_a_northward_field_reverses_the_flow_near_noon():
    assert steady(0, 5).ecpc.convection(83, 12).drift_poleward[0] < -50
    assert steady(0, -5).ecpc.convection(83, 12).drift_poleward[0] > 200


def test_which_drivers_get_which_pattern():
    def speed(drivers, **shape):
        return drivers.ecpc.convection(MLAT, MLT, **shape).speed.values.tolist()

    calibrated = steady(3, -3)
    assert speed(calibrated) == speed(calibrated, pattern="empirical") != speed(calibrated, pattern="paper")
    assert speed(calibrated.assign(dayside_mlt=9.0)) == speed(calibrated, dayside_mlt=9) != speed(calibrated)
    for other in (constant(50, 50), wind([-3] * 3).ecpc.reconnection(coupling="milan"), calibrated.drop_vars("bz")):
        assert speed(other) == speed(other, pattern="paper") != speed(other, pattern="empirical")
    assert not np.any(speed(constant(0, 0), pattern="empirical"))
    with pytest.raises(XionoError, match="'empirical'"):
        speed(calibrated, pattern="radar")


@pytest.mark.parametrize("sign", [1, -1])
def test_tracers_and_fields_move_with_the_drift(sign):
    drivers = steady(4, -3, minutes=60)
    first = drivers.isel(time=[0])

    def motion(_, place):
        flow = first.ecpc.convection(sign * place[0], place[1]).squeeze()
        return np.degrees([flow.drift_poleward, flow.drift_eastward / 15 / np.cos(np.radians(place[0]))]) / 6371e3

    end = scipy.integrate.solve_ivp(motion, (0, 3600), [78, 22], rtol=1e-6).y[:, -1]  # It leaves the cap on the way.
    track = drivers.ecpc.trace(sign * 78, 22, tec=1, corotation=False).squeeze()
    assert (abs(track.mlat[-1]), track.mlt[-1]) == pytest.approx((end[0], end[1] % 24), abs=0.01)

    field = model_background(START, hemisphere="north" if sign > 0 else "south")
    field["vtec"] = abs(field.mlat) + 0 * field.vtec
    moved = field.ecpc.advect(drivers, step="1h", decay=0, corotation=False).vtec[-1]
    assert moved.interp(mlat=sign * end[0], mlt=end[1] % 24) == pytest.approx(78, abs=0.1)


@pytest.mark.parametrize("order", [1, -1])
def test_joined_and_saved_results_keep_their_own_flow(order, tmp_path):
    drivers, patterns = steady(4, 2), ["empirical", "paper"][::order]
    results = [drivers.ecpc.trace(-80, 12, tec=1, pattern=pattern) for pattern in patterns]
    xr.concat(results, "run", data_vars="all").to_netcdf(tmp_path / "joined.nc")
    for run, pattern in enumerate(patterns):
        saved = xr.load_dataset(tmp_path / "joined.nc").isel(run=run, time=0)
        drawn = recorded_flow(saved).at(0.0).potential(to_plane(MLAT, MLT), np.zeros(MLAT.size, int))
        np.testing.assert_allclose(drawn, drivers.ecpc.potential(-MLAT, MLT, pattern=pattern)[0], atol=1e-9)
        saved.ecpc.plot(backend="matplotlib")


def test_the_ensemble_counts_no_uncertainty_twice():
    drivers = steady(0, -4, minutes=10)
    flow = flow_of(drivers, None)
    members = ensemble_of(flow, drivers, (0, 600), 4000, 1, np.random.default_rng(0)).at(300.0)
    radius = 90 - from_plane(members.inner)[0]
    assert np.hypot(members.blur.mean(), radius.std()) == pytest.approx(FIT.blur, rel=0.02)  # the sampling's error
    assert ensemble_of(flow, drivers, (0, 600), 1, 0, np.random.default_rng(0)).at(300.0).blur == FIT.blur

    def turns(flow):
        return errors_of(flow, drivers, (0, 600), 4000, 1, np.random.default_rng(0)).turn.std(axis=1).ravel()

    ours, unturned = turns(flow), turns(flow_of(drivers, None, by_turn=0))
    np.testing.assert_allclose(np.hypot(ours, [3.5 * FIT.by_turn, 0]), unturned, rtol=0.02)


@pytest.mark.parametrize(("by", "bz", "minutes"), [(0, -4.11, 124), (4.11, 0, 137), (-4.11, 0, 146)])
def test_transits_are_near_those_of_thomas_and_shepherd(by, bz, minutes):
    track = steady(by, bz, minutes=240).ecpc.trace(76, 12, tec=1, corotation=False).squeeze()
    out = track.isel(time=((track.mlat <= 76) & (abs(track.mlt - 12) > 6)).argmax("time"))
    assert (out.time - START) / MINUTE == pytest.approx(
        minutes, rel=0.25
    )  # Their own neighbouring bins differ as much.


def test_a_northward_field_holds_back_the_dayside_plasma():
    """In the model of Thomas and Shepherd, its median transit takes 7 hours under this field, and more in stronger."""
    mlat, mlt = np.meshgrid([76, 79, 82, 85], np.arange(9, 16))
    tracks = steady(0, 1.33, minutes=270).ecpc.trace(mlat, mlt, tec=1, corotation=False, step="10min")
    assert ((tracks.mlat <= 76) & (abs(tracks.mlt - 12) > 6)).any("time").mean() < 0.5


@pytest.mark.realdata
@pytest.mark.filterwarnings("ignore::xiono.XionoWarning")
def test_the_flow_explains_radars_that_the_fit_did_not_see(shared):
    assert (transits.radar_skill(shared / "flow", "empirical") > [0.4, 0.55, 0.65]).all()
    assert transits.radar_skill(shared / "flow", "paper")[0] < 0
