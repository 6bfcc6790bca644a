"""Corotation, the cap's offset, the oval, the ensemble and measured convection, on made-up drivers."""

import numpy as np
import pytest
import xarray as xr

from tests.support.convection import START, constant, wind
from xiono import Grid, XionoError, XionoWarning
from xiono.ecpc import model_background
from xiono.ecpc._arrival import _window
from xiono.ecpc._convection.cap_geometry import cap_radius, centred_on_cap
from xiono.ecpc._convection.flow_fields import flow_of
from xiono.ecpc._uncertainty import CALIBRATION, ensemble_of, radius_spread
from xiono.geometry import to_magnetic
from xiono.geometry._frames import length, unit_vector

MINUTE = np.timedelta64(60, "s")
unreached = pytest.mark.filterwarnings("ignore:.*quantiles are NaT")


def apart(first, second):
    """km between places given as (mlat, mlt)."""
    a, b = (unit_vector(np.asarray(mlat), 15 * np.asarray(mlt)) for mlat, mlt in (first, second))
    return 6371 * length(a - b)


@pytest.mark.parametrize("site", [(78.9, 11.9), (-67.6, 62.9)])
def test_with_no_convection_plasma_stays_over_the_ground(site):
    still = constant(0, 0, minutes=480)
    tracks = still.ecpc.trace(*to_magnetic(*site, 350, START), tec=1, step="1h")
    assert apart((tracks.mlat[0], tracks.mlt[0]), to_magnetic(*site, 350, tracks.time.values)).max() < 2
    assert np.ptp(still.ecpc.trace(80, 6, tec=1, corotation=False).mlt.values) == 0


def test_an_advected_field_corotates_too():
    field = model_background(START)
    forecast = field.ecpc.advect(constant(0, 0, minutes=120), step="2h", decay=0).vtec.sel(mlat=70, method="nearest")
    turn = np.diff(to_magnetic(70, 0, 0, forecast.time.values)[1]).item() % 24
    expected = np.interp(forecast.mlt - turn, forecast.mlt, forecast[0], period=24)
    np.testing.assert_allclose(forecast[1], expected, rtol=0.01)


def test_the_offset_moves_the_whole_pattern_towards_midnight():
    drivers = constant(70, 70)
    tracks = drivers.ecpc.trace(mlt=12, offset=3, corotation=False, tec=1)
    assert float(tracks.mlat[0, 0]) == pytest.approx(75.435 + 3, abs=0.01)
    assert float(tracks.exit_mlat[0]) == pytest.approx(75.435 - 3, abs=0.01)
    assert (tracks.exit_time.values[0] - START) / MINUTE == pytest.approx(
        105.7, rel=0.005
    )  # the field is a little weaker there
    assert float(drivers.ecpc.convection(87, 0, offset=3).speed[0]) == pytest.approx(421.5, rel=0.005)
    north, here = (drivers.ecpc.convection(72 + step, 20, offset=3).isel(time=0) for step in (1e-6, 0))
    slope = (north.potential - here.potential) * 1e6 / (np.radians(1e-6) * 6371e3)
    assert float(here.electric_poleward) == pytest.approx(-float(slope), rel=1e-4)


def test_positive_by_turns_the_flow_across_the_cap_towards_dusk():
    flow = constant(60, 60).assign(by=5.0).ecpc.convection(90, 0, by_turn=0.2).isel(time=0)
    dawnward = np.degrees(np.arctan2(flow.drift_eastward, -flow.drift_poleward))
    assert -2.3 < dawnward / 5 < -1.2  # degrees per nT, as Thomas and Shepherd (2018) have it


@unreached
@pytest.mark.parametrize("oval", [{}, {"oval": "starkov", "kp": 3}, {"oval": 72}])
def test_the_oval_has_two_edges(oval):
    def chance(mlat):
        return constant(0, 0, minutes=10).ecpc.arrival(patch=(mlat, 0), members=20, **oval).oval_probability[-1]

    assert (chance(45), chance(68), chance(85)) == (0, pytest.approx(1, abs=0.1), 0)


@unreached
def test_a_quantile_that_is_not_reached_is_not_made_up():
    drivers = constant(50, 50, minutes=300)
    whole = drivers.ecpc.arrival(patch=(76, 12), stop=drivers.time[-1], step=120).oval_window.values
    assert not np.isnat(whole).any()
    with pytest.warns(XionoWarning, match=r"the oval in \d+% .*NaT"):
        cut = drivers.ecpc.arrival(patch=(76, 12), stop=whole[1] + 10 * MINUTE, step=120).oval_window.values
    np.testing.assert_allclose((cut[:2] - whole[:2]) / MINUTE, 0, atol=8)  # the members' errors are drawn anew
    assert np.isnat(cut[2])


def test_a_quantile_is_reached_with_its_share_of_the_members():
    minutes = np.arange(200.0)
    assert _window(np.where(minutes < 180, minutes, np.nan))[2] == 179
    assert np.isnan(_window(np.where(minutes < 179, minutes, np.nan))[2])


@pytest.mark.filterwarnings("error")
def test_a_patch_that_has_passed_by_calls_for_no_later_stop():
    passed = constant(0, 0, minutes=2).ecpc.arrival(patch=(70, 4), members=1, spread=0)
    assert passed.oval_window.notnull().all()
    assert passed.view_window.isnull().all()


def whole_potential(flow, times):
    """The highest less the lowest potential in the polar cap, on (member, time)."""
    pattern = flow.at(times)
    rings = np.outer([0.7, 0.8, 0.9, 0.9999], np.exp(2j * np.pi * np.arange(48) / 48)).ravel()
    rim = centred_on_cap(pattern.inner[:, None] * rings, -flow.setting.offset)
    case = np.repeat(np.arange(len(rim)), rim.shape[1])
    return np.ptp(pattern.potential(rim.ravel(), case).reshape(rim.shape), axis=1).reshape(-1, times.size)


@pytest.mark.parametrize("bz", [[-12] * 241, [-1] * 60 + [-20] * 181], ids=["steady", "sudden"])
@pytest.mark.parametrize("pattern", ["empirical", "paper"])
def test_the_ensemble_has_the_stated_range_in_a_storm(bz, pattern):
    drivers, minutes = wind(bz).ecpc.reconnection(), np.array([90, 230])
    flow, times = flow_of(drivers, None, pattern=pattern), 60.0 * minutes
    ensemble = ensemble_of(flow, drivers, (0, 14400), 3000, 1, np.random.default_rng(0))
    stated = drivers[["potential_low", "potential", "potential_high"]].isel(time=minutes).to_dataarray()
    quantiles = np.quantile(whole_potential(ensemble, times), [0.1, 0.5, 0.9], axis=0)
    np.testing.assert_allclose(quantiles, stated, rtol=0.05)  # 20 terms round the potential's peaks off by 2%
    spread = cap_radius(ensemble.flux(times)).std(axis=0)
    np.testing.assert_allclose(spread, radius_spread(cap_radius(flow.flux(times)[0])), rtol=0.12)
    assert spread[-1] > 1.4 * CALIBRATION.radius_error
    same = ensemble_of(flow, drivers, (0, 14400), 1, 0, np.random.default_rng(0))
    np.testing.assert_allclose(same.series, flow.series, atol=1e-6)


def test_the_ensemble_has_the_stated_range_and_memory():
    drivers, times = wind([-4] * 241).ecpc.reconnection(), 60.0 * np.array([0, 125, 240])
    ensemble = ensemble_of(flow_of(drivers, None), drivers, (0, 14400), 4000, 1, np.random.default_rng(0))
    potential = whole_potential(ensemble, times)
    stated = drivers[["potential_low", "potential", "potential_high"]].isel(time=[0]).to_dataarray()
    np.testing.assert_allclose(np.quantile(potential, [0.1, 0.5, 0.9], axis=0) / stated.values, 1, atol=0.03)
    lasting, time = CALIBRATION.potential_memory
    expected = lasting + (1 - lasting) * np.exp(-times / time)
    np.testing.assert_allclose(np.corrcoef(np.log(potential.T))[0], expected, atol=0.05)
    spread = radius_spread(cap_radius(drivers.open_flux.values[0]))
    np.testing.assert_allclose(cap_radius(ensemble.flux(times)).std(axis=0), spread, rtol=0.12)


def uniform_flow(kv_per_degree):
    """Maps of a potential that rises evenly from dusk to dawn, so that plasma flows from noon to midnight."""
    mlat, mlt = xr.DataArray(np.arange(50.5, 90), dims="mlat"), xr.DataArray(np.arange(0.25, 24, 0.5), dims="mlt")
    slope = xr.DataArray(kv_per_degree, {"time": START + np.linspace(0, 180, len(kv_per_degree)).astype(int) * MINUTE})
    maps = slope * np.degrees(np.cos(np.radians(mlat))) * np.sin(np.radians(15 * mlt))
    return xr.Dataset({"electric_potential": maps}, {"mlat": mlat, "mlt": mlt})


@pytest.mark.parametrize("sign", [1, -1])
def test_measured_convection_carries_plasma_at_e_over_b(sign):
    maps = uniform_flow(np.linspace(2, 4, 19))
    maps = maps.assign_coords(mlat=sign * maps.mlat)
    tracks = maps.ecpc.trace(mlt=12, open_flux=0.5, corotation=False, tec=1)
    speed = 2e3 / 111.2e3 / 62e-6  # m/s at the pole, at first
    way = 2 * np.sin(np.radians(14.565)) * 6371e3  # with the sine, since the field weakens away from the pole
    seconds = 10800 * (np.sqrt(1 + 2 * way / (speed * 10800)) - 1)  # the speed doubles in three hours
    assert (tracks.exit_time.values[0] - START) / MINUTE == pytest.approx(seconds / 60, abs=0.5)
    assert float(tracks.exit_mlat[0]) == pytest.approx(sign * 75.435, abs=0.01)
    with pytest.raises(XionoError, match="other hemisphere"):
        maps.ecpc.trace(-sign * 80, 12)


@unreached
def test_maps_of_the_model_give_the_models_forecast():
    drivers = constant(60, 60, minutes=150).interp(time=START + np.arange(0, 151, 30) * MINUTE)
    maps = drivers.ecpc.potential(Grid.polar(min_mlat=55, mlat_step=0.25, mlt_step=0.1)).to_dataset(
        name="electric_potential"
    )
    ours, theirs = (each.ecpc.trace([78, 80], [11, 14], tec=1) for each in (maps, drivers))
    assert apart((ours.mlat, ours.mlt), (theirs.mlat, theirs.mlt))[:, :70].max() < 10
    np.testing.assert_allclose(ours.boundary, theirs.boundary, atol=0.3)
    np.testing.assert_allclose((ours.exit_time - theirs.exit_time) / MINUTE, 0, atol=3)

    field = model_background(START)
    ours, theirs = (field.ecpc.advect(each, step="1h", stop=START + 60 * MINUTE) for each in (maps, drivers))
    xr.testing.assert_allclose(ours.vtec.sel(mlat=slice(80, None)), theirs.vtec.sel(mlat=slice(80, None)), rtol=0.02)
    assert ours.ecpc.plot(backend="matplotlib").axes
    xr.testing.assert_allclose(*(each.ecpc.sample((85, -80), members=2).vtec for each in (ours, theirs)), rtol=0.02)
    early, middle, _ = (maps.ecpc.arrival(patch=(80, 12), members=60).oval_window.values - START) / MINUTE
    assert early + 10 < middle
    assert middle == pytest.approx(100, abs=15)
    with pytest.raises(XionoError, match="measured one"):
        maps.ecpc.trace(by_turn=0.2)


def test_maps_in_degrees_or_cut_short_are_not_taken_quietly():
    maps = uniform_flow([2.0, 2.0])
    with pytest.raises(XionoError, match="in hours"):
        maps.assign_coords(mlt=15 * maps.mlt).ecpc.boundary()
    with pytest.warns(XionoWarning, match="edge of the maps, 72.5 degrees"):
        maps.sel(mlat=slice(72, None)).ecpc.boundary()


def test_the_drift_of_maps_is_that_of_the_model_that_made_them():
    drivers, places = constant(60, 60, minutes=20), ([82.0, 79, 70], [3.0, 13, 18])
    maps = drivers.ecpc.potential(Grid.polar(min_mlat=55, mlat_step=0.5, mlt_step=0.25))
    measured, modelled = (
        each.ecpc.convection(*places) for each in (maps.to_dataset(name="electric_potential"), drivers)
    )
    np.testing.assert_allclose(measured.potential, modelled.potential, atol=0.2)
    for name in ("drift_poleward", "drift_eastward"):
        np.testing.assert_allclose(measured[name], modelled[name], atol=15)


def test_plasma_that_a_pass_saw_earlier_has_moved_on():
    """A patch that was seen 400 s before the image's time is forecast as one from an image of that earlier time."""
    grid, late = Grid.polar(min_mlat=70, mlat_step=0.5, mlt_step=0.25), START + np.timedelta64(400, "s")
    cells = grid.labels(late, 450.0)
    blob = np.exp(-((cells.mlat - 82) ** 2) / 4 - (cells.mlt - 12) ** 2 / 2)
    image = cells.assign(density=1e11 * (1 + 3 * blob), time_offset=0 * blob - 400)
    options = {"grid": grid, "stop": START + np.timedelta64(1000, "s"), "decay": 0, "corotation": False}
    swath, earlier, unaware = (
        each.ecpc.advect(constant(70, 70), **options).density.isel(time=-1)
        for each in (image, image.drop_vars("time_offset").assign_coords(time=START), image.drop_vars("time_offset"))
    )
    assert abs(swath - earlier).max() < 0.05 * abs(unaware - earlier).max()


@unreached
def test_a_blob_in_the_oval_does_not_hide_the_patch_of_a_whole_pass():
    cells = Grid.polar(mlat_step=1, mlt_step=0.5).labels(START, 450.0)
    place = (90 - cells.mlat) * np.exp(2j * np.pi * cells.mlt / 24)  # degrees towards midnight, and towards dawn
    patch, blob = (3e11 * np.exp(-(abs(place - centre) ** 2) / 6) for centre in (-6, 20))

    def window(density):
        image = cells.assign(density=density, ratio=density / 1e11, resolved=abs(place.imag) < 6)
        return constant(70, 70).ecpc.arrival(patch=image, members=1, spread=0).oval_window[1]

    assert abs(window(1e11 + patch + blob) - window(1e11 + patch)) <= 2 * MINUTE
    assert window(1e11 + patch) > START + 45 * MINUTE
    assert window(1e11 + blob) == START
