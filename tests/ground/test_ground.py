"""Each statistic on constructed data with a known answer."""

import numpy as np
import pytest
import xarray as xr

from xiono import XionoError, XionoWarning, ground, plot
from xiono.geometry import to_magnetic
from xiono.geometry._frames import from_geodetic, lat_lon


def minutes(count, start="2020-01-31"):
    return np.datetime64(start, "ns") + np.arange(count) * np.timedelta64(1, "m")


def station(sigma_phi, **more):
    sigma_phi = np.array(sigma_phi, float).reshape(-1, 1)
    columns = {"sigma_phi": sigma_phi, "elevation": 90.0, "azimuth": 0.0, "lock_time": 999.0} | more
    variables = {name: (("time", "prn"), np.broadcast_to(v, sigma_phi.shape)) for name, v in columns.items()}
    return xr.Dataset(variables, {"time": minutes(len(sigma_phi)), "prn": ["G01"], "lat": 78.9, "lon": 11.9})


def test_errors_and_their_exceedance():
    second_day = np.arange(2880) >= 1440
    north = np.where(second_day & (np.arange(2880) % 2 == 0), 0.03, 0)
    columns = {"lat": 60 + north / 111412.3, "lon": 10 + north * 4 / 3 / 55800.0, "height": 50 - 2 * north}
    positions = xr.Dataset({name: ("time", v) for name, v in columns.items()}, {"time": minutes(2880)})
    for errors in (ground.position_error(positions), ground.position_error(positions, (60, 10, 50))):
        got = errors[["east", "north", "up", "horizontal", "vertical"]].isel(time=1440).to_dataarray()
        np.testing.assert_allclose(got, [0.04, 0.03, -0.06, 0.05, 0.06], atol=1e-5)
    rates = ground.exceedance(errors, thresholds=[0.02, 0.1]).occurrence.sel(month=[1, 2]).transpose("threshold", ...)
    np.testing.assert_allclose(rates, np.broadcast_to(np.array([[0, 0.5], [0, 0]])[..., None], (2, 2, 24)), atol=0.02)
    with pytest.raises(XionoError, match="order and units"):
        ground.position_error(positions, (10, 60, 50))


def test_regression_of_error_on_offset():
    offset = xr.DataArray(np.tile([-300.0, -100, 0, 0, 0, 50, 150], 3), {"time": minutes(21)})
    field = xr.Dataset(dict.fromkeys("xyz", offset + 11000))
    errors = xr.Dataset({"horizontal": 0.011 + np.maximum(-1e-4 * offset, 2e-4 * offset)})
    result = ground.error_against_offset(errors, ground.magnetic_offset(field).x, error_step=0.01)
    np.testing.assert_allclose(
        [result.slope[:2], result.intercept[:2], result.correlation[:2]], [[2e-4, -1e-4], [0.011] * 2, [1, -1]]
    )
    np.testing.assert_allclose(result.median_offset, [[np.nan, 50, 150], [np.nan, -100, -300], [0, 75, 225]])
    assert ground.magnetic_offset(field, quiet=(field.time[0], field.time[1])).x_quiet == 10800


def test_electrojet_of_a_line_current():
    lat = np.array([66.0, 62, 69.5, 71, 74, 78])
    mlat = to_magnetic(*lat_lon(from_geodetic(lat, 20.0, 0.0)), 0, minutes(1))[0]
    true, strength = np.array([65.2, 68.9, 85, 66]), np.array([-900, 400, -9e4, -30])
    x = np.vstack([strength[:, None] / (1 + ((mlat - true[:, None]) / 1.5) ** 2), np.zeros((5, 6))])
    x[1, 2] = np.nan
    coords = {"time": minutes(9), "station": list("abcdef"), "lat": ("station", lat), "lon": ("station", [20.0] * 6)}
    field = xr.Dataset(dict.fromkeys("xyz", (("time", "station"), x + 9000)), coords)
    jet = ground.electrojet(ground.magnetic_offset(field, quiet=minutes(9)[[4, 8]]))
    np.testing.assert_allclose(jet.mlat[:5], [65.2, 68.9, np.nan, np.nan, np.nan], atol=1e-3)
    assert jet.offset[0] < 0 < jet.offset[1]


def test_classes_include_their_lower_edges():
    ds = station(
        [0.05, 0.1, 0.2, 0.25, 0.5, 9, 9],
        lock_time=np.array([[999] * 6 + [10]]).T,
        elevation=np.array([[90] * 5 + [5, 90]]).T,
    )
    table = ground.scintillation_occurrence(ds, mlt_step=24).dropna("mlat").squeeze()
    np.testing.assert_allclose(table.occurrence, [0.4, 0.2, 0.2])
    assert table["count"] == 5
    assert abs(table.mlat - to_magnetic(78.83, 11.9, 350, minutes(1)[0])[0]) <= 0.5


def test_verification(tmp_path):
    ds = station([0, 0, 0.3, 0.3, 0.3, 0, np.nan, 0, 9])
    forecast = xr.Dataset({"probability": ("time", [0, 0, 0, 0.2, 1, 0.8, 1, 0])}, {"time": minutes(8)})
    ground.verify(forecast, ds).to_netcdf(tmp_path / "scores.nc")
    result = xr.load_dataset(tmp_path / "scores.nc")
    assert [result.hits, result.misses, result.false_alarms, result.correct_negatives, result.timing_error] == [
        1,
        2,
        1,
        3,
        120,
    ]
    np.testing.assert_allclose([result.brier, result.brier_skill], [2.28 / 7, 1 - 2.28 / 7 / (12 / 49)])
    both = ground.verify([forecast, forecast.isel(time=slice(3, None))], ds)
    np.testing.assert_equal(both.timing_error.values, [120, np.nan])
    assert len(plot.plot_verification(result, ds, vtec=forecast.probability, backend="matplotlib").axes) == 3
    assert len(plot.plot_verification(result, ds)) == 2
    with pytest.raises(XionoError, match="far from this station"):
        ground.verify(forecast.assign_attrs(site_lat=69.7, site_lon=18.9), ds)


def test_each_of_joined_forecasts_is_verified_at_its_own_site():
    drivers = xr.Dataset({"dayside": 0, "nightside": 0}, {"time": minutes(2)})
    with pytest.warns(XionoWarning, match="NaT"):
        both = xr.concat(
            [drivers.ecpc.arrival(site, patch=(89, 0), members=1) for site in ("Tromsø", "Ny-Ålesund")], "site"
        )
    assert ground.verify(both.isel(site=1), station([0, 0])).correct_negatives == 2
    with pytest.raises(XionoError, match=r"for 69\.662°, 18\.94°, far from"):
        ground.verify(both.isel(site=0), station([0, 0]))
