"""Patches in whole passes, and the table of a series."""

import numpy as np
import pytest
import xarray as xr

from tests.support.convection import constant
from tests.support.swaths import LEVEL, SPEED, START, counted, joined, plane, swath
from xiono import XionoError, XionoWarning
from xiono.ecpc._arrival import _patch_tracers
from xiono.ecpc._convection.flow_fields import flow_of
from xiono.tomo._analysis.patch_search import Criterion, Search

HOUR = np.timedelta64(1, "h")
DAY_TO_NIGHT = np.log(10) / 7000  # ten times denser at one end of the pass


def test_the_sunlit_end_of_a_pass_is_no_patch():
    image = swath(gradient=DAY_TO_NIGHT)
    one_level = float(image.density.where(image.resolved).quantile(0.35))
    assert image.tomo.find_patches(background=one_level).area > 1e6
    assert not image.tomo.find_patches().sizes["patch"]


@pytest.mark.parametrize("hemisphere", ["north", "south"])
def test_a_patch_on_the_dark_side_is_judged_by_its_surroundings(hemisphere):
    image = swath([(-1900, 0, 300, 2.5)], gradient=DAY_TO_NIGHT, hemisphere=hemisphere, draws=20)
    found = image.tomo.find_patches().squeeze("patch")
    assert found.peak < 2 * LEVEL
    assert float(found.area) == pytest.approx(np.pi * 300**2, rel=0.1)
    assert float(found.background) == pytest.approx(LEVEL * np.exp(-1900 * DAY_TO_NIGHT), rel=0.1)
    assert (found.time_seen - START) / np.timedelta64(1, "s") == pytest.approx(-1900 / SPEED, abs=3)
    assert found.probability > 0.9
    assert found.open_rim == 0
    xr.testing.assert_identical(found, image.where(image.resolved).tomo.find_patches().squeeze("patch"))


def test_a_short_image_has_one_background():
    image = swath([(0, 0, 300, 3)], gradient=DAY_TO_NIGHT)
    found = image.where(abs(plane(image)[0]) < 1200).tomo.find_patches()
    assert not found.background.dims
    assert found.local_background.min() == found.local_background.max() == found.background


@pytest.mark.parametrize("centre", [(1200, 600), (-3578, 0)], ids=["the swath's edge", "the grid's end"])
def test_a_patch_that_is_cut_in_half_says_so(centre):
    found = swath([(*centre, 400, 3)], step=0.25).tomo.find_patches()
    # Along the cells' sides, a half circle is twice as long as its diameter, which is itself a staircase if oblique.
    assert found.open_rim.item() == pytest.approx(1 / 3, abs=0.08)


def test_a_forecast_follows_the_patch_and_not_the_dayside():
    image = swath([(-1900, 0, 300, 2.5)], gradient=DAY_TO_NIGHT)
    places = _patch_tracers(
        Search.of(image, Criterion()), flow_of(constant(50, 50), 0.5), 0.0, 1, np.random.default_rng(0)
    ).places
    assert 2 * 6833 * abs(places - places.mean()).max() < 500


def test_a_patch_is_firm_if_it_is_likely_and_stands_an_error_of_the_level():
    image = swath([(0, 0, 400, 6), (1500, 0, 300, 3), (-1500, 0, 200, 2.1)], draws=100)
    assert list(image.tomo.find_patches().firm) == [True, True, False]

    # A factor on a whole draw changes no probability. Added, a level that is off by 1.2 times leaves 7.2 and 4.2 over 2.2.
    factors = xr.DataArray(np.resize([0.1, 2.5], 100), dims="draw")
    unsure = image.assign(density_draws=image.density_draws * factors).tomo.find_patches()
    assert (unsure.probability[:2] == 1).all()
    assert list(unsure.firm) == [True, False, False]
    assert "firm" not in image.drop_vars("density_draws").tomo.find_patches()


@pytest.fixture(scope="module")
def series():
    patches = [[(0, 0, 300, 3), (2000, 0, 200, 2.1)], [], [(0, 0, 300, 3)], [(-1000, 0, 300, 4)]]
    images = [swath(each, time=START + index * HOUR, step=1, draws=20) for index, each in enumerate(patches)]
    images[2]["resolved"] = images[2].resolved & False  # as a failed pass
    return joined(images)


def test_the_table_holds_each_image_s_patches(series, tmp_path):
    table = series.tomo.find_patches()
    frame = table.to_dataframe()
    assert list(frame.time) == [START, START, START + 3 * HOUR]
    assert list(frame.number) == [1, 2, 1]
    assert table.images == 3
    first = series.isel(time=0).tomo.find_patches()
    for name in set(table) - {"time", "number"}:
        np.testing.assert_array_equal(table[name][:2], first[name])
    assert 0.4 < frame.probability[2] < 0.95
    table.to_netcdf(tmp_path / "table.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "table.nc"), table)


def test_a_lazy_or_masked_series_gives_the_same_table_and_each_pass_is_computed_once(series):
    calls, expected = [], series.tomo.find_patches()
    xr.testing.assert_identical(counted(series, calls).tomo.find_patches(), expected)
    assert sorted(calls) == [0, 1, 2, 3]
    xr.testing.assert_identical(series.chunk(time=3, mlt=10).where(series.resolved).tomo.find_patches(), expected)


@pytest.mark.parametrize("passes", [[1], [2], []], ids=["no patch", "failed", "no pass"])
def test_an_empty_table_has_all_columns(series, passes):
    table = series.isel(time=passes).tomo.find_patches()
    assert not table.sizes["patch"]
    assert table.dtypes == series.tomo.find_patches().dtypes


def test_follestad_passes_without_a_background_give_no_patches(series):
    recipe = series[["ratio", "resolved"]].assign_attrs(method="follestad")
    recipe = recipe.assign(ratio=recipe.ratio.assign_attrs(scaled_to="probes"))
    recipe["probe_correlation"] = ("time", [0.9, 0.9, np.nan, np.nan])
    with pytest.warns(XionoWarning, match="1 of the"):
        assert (recipe.tomo.find_patches().time == START).all()
    with pytest.raises(XionoError, match="no background"):
        recipe.isel(time=[3]).tomo.find_patches()
    with pytest.warns(XionoWarning, match="left out"):
        assert recipe.tomo.occurrence(max_resolution=None).passes.max() == 2


def test_images_that_lost_their_own_places_are_refused(series):
    with pytest.raises(XionoError, match="coords='all'"):
        series.assign_coords(lat=series.lat.isel(time=0, drop=True)).tomo.find_patches()
