import os
import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.support import madrigal
from xiono import Grid, XionoError, XionoWarning, synthetic
from xiono.geometry._map_binning import median_filter


@pytest.fixture(scope="module")
def maps(scene):
    return scene.ground_maps()


def test_ten_minutes_of_maps_give_a_correlation_and_no_verdict(image, maps, tmp_path):
    with pytest.warns(XionoWarning, match="no verdict.*other hours"):
        result, turned = image.tomo.validate(maps), image.tomo.validate(maps.roll(lon=120))
    assert result.correlation > 0.85
    assert result.peak_offset < 150
    assert result.sufficient & result.independent
    assert "polar cap" in result.reference.long_name
    assert turned.correlation < 0.5
    assert np.isnan([result.structure_correlation, result.chance]).all()
    assert [result.first_map, result.last_map] == list(maps.time)
    result.to_netcdf(tmp_path / "check.nc")
    assert "No verdict" in xr.load_dataset(tmp_path / "check.nc").tomo.plot(backend="matplotlib").get_suptitle()


def test_a_map_from_another_hour_is_named_and_gives_no_verdict(image, maps):
    times = image.time.values + np.array([-55, 65], "timedelta64[m]")
    with pytest.warns(XionoWarning, match="Within 5 minutes of when they were seen, the maps fill 0"):
        result = image.tomo.validate(maps.assign_coords(time=times))
    assert (result.first_map, result.last_map, result.map_lag) == (times[0], times[0], 3300)


def test_too_little_overlap_or_another_time(image, maps):
    with pytest.warns(XionoWarning, match="too few to judge"):
        result = image.tomo.validate(maps.where(maps.lat < 0))
    assert np.isnan(result.correlation)
    with pytest.raises(XionoError, match="No ground map"):
        image.tomo.validate(maps.assign_coords(time=maps.time + np.timedelta64(1, "h")))


def test_median_filter_at_gaps_and_the_date_line():
    field = xr.DataArray(np.full((5, 6), np.nan), {"lat": np.arange(5.0), "lon": np.arange(-180.0, 180, 60)})
    field[1:4, [5, 0, 1]] = 2
    field[1, 0], field[2, 0] = 99, np.nan
    expected = np.full((5, 6), np.nan)
    expected[1:4, [5, 0, 1]] = 2
    np.testing.assert_array_equal(median_filter(field), expected)


def test_probes_that_went_in_are_no_proof(scene, image, sparse_scene):
    with pytest.warns(XionoWarning, match="A, B, C went into"):
        assert not image.tomo.validate(scene.langmuir).independent
    ds, probes = sparse_scene.tec, sparse_scene.langmuir
    without_b = ds.tomo.invert(Grid.around(ds), langmuir=probes.sel(receiver=["A", "C"]))
    result = without_b.tomo.validate(probes.sel(receiver=["B"]))
    assert result.independent
    assert abs(result.bias / result.reference.mean()) < 0.1


def test_cross_validation_tells_signal_from_noise(sparse_scene):
    ds = sparse_scene.tec
    assert ds.tomo.cross_validate(Grid.around(ds), folds=4).skill > 0.7
    noise = ds.assign(stec=ds.stec * 0 + np.random.default_rng(0).normal(5, 0.2, ds.stec.shape))
    assert noise.tomo.cross_validate(Grid.around(ds), folds=2).skill < 0.05


@pytest.mark.parametrize("polar", [False, True])
def test_one_patch_across_midnight(polar):
    patch = synthetic.Patch(factor=3, half_length=250, half_width=200, edge=120)
    scene = synthetic.crossing(2, mlat=84, mlt=0, patches=[patch], roughness=0.03, angle=80, cadence=5)
    image = scene.tec.tomo.invert(
        Grid.polar(mlat_step=0.5) if polar else Grid.around(scene.tec, cell_size=40), langmuir=scene.langmuir
    )
    found = image.tomo.find_patches().squeeze("patch")
    assert float(found.area) == pytest.approx(np.pi * 250 * 200, rel=0.15)
    assert float(found.centre_mlat) == pytest.approx(84, abs=0.3)
    assert float(found.peak / found.background) == pytest.approx(3, rel=0.15)
    assert float(found.edge_gradient / found.background) == pytest.approx(2 / 120, rel=0.35)
    assert found.probability > 0.95
    assert not image.tomo.find_patches(factor=5).sizes["patch"]
    marginal = image.tomo.find_patches(factor=0.995 * float(found.peak / found.background), min_area=0)
    assert marginal.probability.min() < 0.9


def test_figures(scene, image):
    figures = [scene.tec.tomo.plot_geometry, scene.tec.tec.plot, image.tomo.plot_quality]
    assert [len(plot(backend="matplotlib").axes) for plot in figures] == [2, 3, 6]
    assert len(scene.tec.tec.plot(langmuir=scene.langmuir)) == 6
    assert len(image.tomo.plot_truth(scene.truth(image))) == 2


@pytest.mark.filterwarnings("ignore:Eq. 9", "ignore:There is no verdict")
def test_the_script_for_the_papers_cases(server, tmp_path, monkeypatch):
    for time in ("2017-03-19T22:58:35", "2015-11-01T06:13:22"):
        scene = synthetic.crossing(time=time, cadence=15)
        server.add_scene(tmp_path, scene)
        maps = scene.ground_maps(coverage=0.2).vtec.reset_coords(drop=True)
        server.madrigal[8000, pd.Timestamp(time[:10])] = [
            (time, 3500, 1, madrigal.write_maps(tmp_path / "maps", maps).read_bytes())
        ]
    for name in ("NAME", "EMAIL", "AFFILIATION"):
        monkeypatch.setitem(os.environ, f"XIONO_MADRIGAL_{name}", "tester")
    monkeypatch.setattr(sys, "argv", ["script", str(tmp_path / "out")])
    runpy.run_path(str(Path(__file__).parents[3] / "examples" / "follestad_cases.py"), run_name="__main__")
    assert len(list((tmp_path / "out").iterdir())) == 14
