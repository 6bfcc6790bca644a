"""The steps in docs/upgrading.md give the numbers of commit 48b572c, which that code printed for these inputs."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xiono
from tests.promises import uses

TIME = pd.date_range("2015-11-01T17:00", "2015-11-01T21:00", freq="min")
AS_BEFORE = {"corotation": False, "open_flux": 0.5}


@pytest.fixture(scope="module")
def wind():
    bz = -4 - 3 * np.sin(np.arange(TIME.size) / 20)
    return xr.Dataset(
        {"speed": 450.0, "by": 2.0, "density": 5.0, "bz": ("time", bz)}, {"time": TIME}, {"location": "bow shock"}
    )


@pytest.fixture(scope="module")
def rates(wind):
    return wind.ecpc.reconnection(coupling="milan")


def minutes(time):
    return (time - TIME[0].to_datetime64()) / np.timedelta64(1, "m")


def test_the_papers_coupling_gives_the_old_rates(rates):
    np.testing.assert_allclose(rates.dayside[[30, -1]], [79.21667, 26.83798], rtol=1e-6)
    np.testing.assert_allclose(rates.nightside[[30, -1]], [68.72673, 30.42859], rtol=1e-6)
    np.testing.assert_allclose(
        rates.ecpc.potential(75, 6, open_flux=0.5).squeeze()[[30, -1]], [34.94897, 11.00189], rtol=1e-6
    )


def test_plasma_without_corotation_takes_the_old_paths(rates):
    paths = rates.ecpc.trace(**AS_BEFORE)
    assert minutes(paths.exit_time).mean() == pytest.approx(143.41187, abs=1e-3)
    assert paths.mlat.isel(time=60).mean() == pytest.approx(85.63683, abs=1e-3)


def test_an_ensemble_without_spread_arrives_as_before(rates):
    arrival = rates.ecpc.arrival(members=20, spread=0, **AS_BEFORE)
    assert minutes(arrival.oval_window).values.tolist() == [137] * 3
    assert minutes(arrival.view_window).values.tolist() == [77] * 3


@pytest.mark.filterwarnings("ignore:.*still on its way")
def test_the_papers_pattern_gives_the_calibrated_forecast_of_efb1203(wind):
    drivers = wind.ecpc.reconnection()
    potential = drivers.ecpc.potential(75, 6, pattern="paper").squeeze()
    np.testing.assert_allclose(potential[[30, -1]], [35.110832, 28.664427], rtol=1e-6)
    assert minutes(drivers.ecpc.trace(pattern="paper").exit_time).mean() == pytest.approx(133.07517, abs=1e-3)
    window = drivers.ecpc.arrival(members=20, pattern="paper").oval_window
    np.testing.assert_allclose(minutes(window), [100.1, 161.5, 224], atol=0.01)


def test_the_old_limit_refuses_a_long_gap(wind):
    with pytest.raises(xiono.XionoError, match="30 minutes"):
        wind.drop_isel(time=range(60, 120)).ecpc.reconnection(max_gap="30min")


def test_the_old_arcs_give_the_old_follestad_image():
    scene = xiono.synthetic.crossing(3, cadence=10)
    tec = scene.tec.tec.add_arcs()
    for prn, first in (("G09", 6), ("G05", 8)):  # where the old code took the edge of a patch for a slip
        tec["arc"].loc[{"receiver": "A", "prn": prn, "time": tec.time[first:]}] += 1
    image = tec.tomo.invert(xiono.Grid.around(tec), method="follestad", langmuir=scene.langmuir, keep_arcs="all")
    ratio = image.enhancement / image.enhancement.where(image.resolved).mean()
    assert image.enhancement.max() == pytest.approx(10.19861, rel=1e-5)
    assert ratio.max() == pytest.approx(8.54893, rel=1e-5)


@pytest.mark.parametrize("commit", ["efb1203"])
def test_the_old_occurrence_is_there_on_request(commit, folder):
    series, old = uses.result(folder, "series"), uses.result(folder, "occurrence")
    with pytest.warns(xiono.XionoWarning, match="no density_draws"):
        now = series.drop_vars("density_draws").tomo.occurrence(max_resolution=150)
    assert old.passes.any()
    uses.assert_holds(now.compute(), old.drop_vars("attrs_id"))
    assert series.tomo.occurrence().passes.any()
