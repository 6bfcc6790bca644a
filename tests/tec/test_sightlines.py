import numpy as np
import pytest
import xarray as xr

from tests.support.lazy import no_compute


def everything(ds):
    ds = ds.tec.filter_elevation(30).tec.add_ram_azimuth().tec.add_pierce_points().tec.add_magnetic()
    return ds.assign(again=ds.tec.to_vertical())


def test_all_is_lazy_and_labelled(scene):
    with no_compute():
        lazy = everything(scene.tec.chunk(time=37, receiver=1))
    ds = lazy.compute()
    xr.testing.assert_allclose(ds, everything(scene.tec))
    assert all({"units", "long_name"} <= set(ds[name].attrs) for name in ds)
    assert ds.stec.notnull().equals(scene.tec.elevation >= 30)
    assert ds.lat.dims == ds.mlt.dims == ("receiver", "time")
    np.testing.assert_allclose(ds.again, ds.vtec)


@pytest.fixture
def eastward():
    """Along the equator, looking north at 30 degrees."""
    time = np.datetime64("2015-01-01", "ns") + np.arange(3) * np.timedelta64(1, "s")
    columns = {"lat": 0.0, "lon": [179.9, 180, -179.9], "radius": 6.8e6, "elevation": 30.0, "azimuth": 0.0}
    return xr.Dataset({name: ("time", np.broadcast_to(v, 3)) for name, v in columns.items()}, {"time": time})


def test_north_is_to_port_when_flying_east(eastward):
    np.testing.assert_allclose(eastward.tec.add_ram_azimuth().ram_azimuth, 270)


def test_pierce_point_by_the_sine_rule(eastward):
    expected = 60 - np.degrees(np.arcsin(6800 / 7000 * np.cos(np.radians(30))))
    np.testing.assert_allclose(eastward.tec.add_pierce_points().pierce_lat, expected)
    assert eastward.tec.add_pierce_points(altitude=350).pierce_lat.isnull().all()
