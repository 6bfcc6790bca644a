"""What is done with TEC, for receivers on the ground."""

import numpy as np
import pytest
import xarray as xr

import xiono
from tests.support.stations import PLACES, VERTICAL, records, write_biscef
from xiono import XionoError, XionoWarning
from xiono.geometry._frames import on_ground, unit_vector


@pytest.fixture(scope="module")
def rays(tmp_path_factory):
    """Seven hours across midnight."""
    folder = tmp_path_factory.mktemp("stations")
    for station in PLACES:
        write_biscef(folder / f"{station}.nc", records(420, start=1200), station)
    return xiono.open_tec(folder)


def test_on_ground():
    assert on_ground([6.357e6, 6.3845e6, 6.55e6, np.nan]).tolist() == [True, True, False, False]


def test_the_thin_shell(rays):
    one = rays.sel(receiver="NYA2").compute()
    xr.testing.assert_allclose(one.tec.to_vertical(), one.vtec)
    levelled = one.assign(stec=one.stec - (17.0 * np.arange(1, 13) - 100))
    np.testing.assert_allclose(levelled.tec.to_vertical(), VERTICAL, rtol=1e-3)  # the files' radius is rounded
    assert abs(levelled.tec.to_vertical(thickness=400.0) - VERTICAL).max() > 1

    elevation, radius = np.radians(one.elevation), one.radius / 1e3
    for options, shell in [({}, 6721.2), ({"height": 200.0}, radius + 200), ({"altitude": 110}, 6481.2)]:
        pierced = one.tec.add_pierce_points(**options)
        cosine = unit_vector(pierced.pierce_lat, pierced.pierce_lon) @ unit_vector(one.lat[0], one.lon[0])
        np.testing.assert_allclose(np.arccos(cosine), np.arccos(np.cos(elevation) * radius / shell) - elevation)


def test_arcs_last_for_hours_and_roti_has_a_window_that_suits(rays):
    lazy, loaded = (ds.tec.add_arcs().tec.detrend().tec.add_roti() for ds in (rays, rays.compute()))
    xr.testing.assert_allclose(lazy, loaded)
    assert np.unique(loaded.arc).size == 1
    xr.testing.assert_allclose(loaded.stec_detrended, loaded.stec - loaded.stec.min("time"))
    xr.testing.assert_equal(loaded.roti, loaded.tec.add_roti(window="5min").roti)
    assert loaded.roti[:, 1:].notnull().all()
    assert loaded.tec.add_roti(window=31).roti.isnull().all()


def test_a_climatology_is_binned_at_the_pierce_points(rays):
    ds = rays.tec.add_roti().tec.add_magnetic()
    assert float(ds.mlat.sel(receiver="TRO2").mean()) == pytest.approx(67, abs=0.5)
    pierced = ds.tec.add_pierce_points().compute()
    in_shell = pierced.assign(lat=pierced.pierce_lat, lon=pierced.pierce_lon, radius=0 * pierced.radius + 6721.2e3)
    expected = in_shell.drop_vars(["mlat", "mlt"]).tec.climatology("roti")["count"].compute()
    assert (expected.sum("mlt") > 0).sum() > 10
    for given in (ds, ds.compute()):
        xr.testing.assert_equal(given.tec.climatology("roti", skip_damaged=True)["count"], expected)
    assert (ds.sel(receiver="NYA2", prn="G01").tec.climatology("roti")["count"].sum("mlt") > 0).sum() > 1

    unmarked = ds.drop_vars(["mlat", "mlt"]).assign(radius=ds.radius.drop_attrs(deep=False))
    with pytest.warns(XionoWarning, match="binned at the station"):
        unmarked.tec.climatology("roti").compute()


@pytest.mark.parametrize(
    "call",
    [
        lambda ds, store: ds.tomo.invert(),
        lambda ds, store: ds.compute().sel(receiver="NYA2").tomo.invert(xiono.Grid.polar()),
        lambda ds, store: xiono.Grid.around(ds),
        lambda ds, store: ds.tomo.invert_passes(),
        lambda ds, store: ds.tomo.find_passes(),
        lambda ds, store: ds.tomo.find_events(),
        lambda ds, store: ds.tec.add_patches(),
        lambda ds, store: xiono.catalog(ds, store, kind="passes"),
    ],
)
def test_what_needs_an_orbiter_names_the_nowcast(rays, call, tmp_path):
    with pytest.raises(XionoError, match=r"NYA2 is a ground station.*rays\.ecpc\.nowcast"):
        call(rays, tmp_path / "store")
    assert not (tmp_path / "store").exists()


def test_a_series_has_a_panel_for_each_station(rays):
    figure = rays.tec.plot(backend="matplotlib")
    assert [len(panel.lines) for panel in figure.axes] == [12, 12]
