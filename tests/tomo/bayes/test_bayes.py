"""The default method against simulated truth that its own forward model did not make."""

import numpy as np
import pytest
import scipy.signal
import xarray as xr

from tests.support.lazy import no_compute
from xiono import Grid, XionoError, XionoWarning, synthetic
from xiono._core.quantiles import positive_shift


def test_recovers_the_truth(scene):
    ds = scene.tec.tec.filter_elevation(20)
    image = ds.tomo.invert(Grid.around(ds), langmuir=scene.langmuir, langmuir_error=0)  # these probes are exact
    score = scene.score(image)
    assert score["correlation"] > 0.95
    assert abs(score["level_error"]) < 0.05
    assert 0.85 < score["coverage"] <= 1
    assert float(image.scale_height) == pytest.approx(scene.ionosphere.scale_height, rel=0.25)


def test_image_model(image):
    assert (image.density > 0).all()
    assert np.isfinite(image.density_std).all()
    assert image.ratio.notnull().equals(image.resolved)
    assert float(image.ratio.mean()) == pytest.approx(1)
    assert image.density_std.where(image.rays == 0).median() > 3 * image.density_std.where(image.rays > 20).median()
    assert float((image.density_draws.std("draw") / image.density_std).where(image.resolved).median()) == pytest.approx(
        1, abs=0.1
    )
    assert all({"units", "long_name"} <= set(v.attrs) for name, v in image.variables.items() if name != "time")


@pytest.mark.parametrize(
    ("options", "grid", "least"),
    [
        ({"mlat": 89.5}, Grid.polar(), 0.93),
        ({"mlat": -78, "mlt": 0}, Grid.polar("south"), 0.93),
        ({"mlat": -22, "receivers": "AC"}, None, 0.6),  # parallel tracks leave the range to either side unclear
        ({"receivers": "B", "cadence": 10}, None, 0.8),
        ({"drift": (1200, -600)}, None, 0.95),
    ],
)
def test_anywhere(options, grid, least):
    scene = synthetic.crossing(5, **{"cadence": 15} | options)
    for probes, cover in ((scene.langmuir, 0.8), (None, 0.5)):  # without probes, a missed level moves all cells at once
        image = scene.tec.tomo.invert(grid or Grid.around(scene.tec), langmuir=probes)
        score = scene.score(image)
        assert score["correlation"] > least
        assert score["coverage"] > cover
        assert np.isfinite(image.density + image.density_std + image.mlat + image.lat).all()


def test_the_equator_gets_a_warning():
    ds = synthetic.crossing(mlat=0, receivers="A", cadence=10).tec
    with pytest.warns(XionoWarning, match="dip equator"):
        ds.tomo.invert(Grid.around(ds))


def test_offsets_slips_and_spikes_do_no_harm(scene):
    ds, probe = scene.tec.copy(deep=True), scene.langmuir.copy(deep=True)
    ds.stec.values += np.random.default_rng(0).normal(0, 40, (3, 1, ds.sizes["prn"]))
    ds.stec.values[0, 90:, :4] += 2.3
    probe.density.values[1, 100] *= 5
    score = scene.score(ds.tomo.invert(Grid.around(ds), langmuir=probe, langmuir_error=0))
    assert score["correlation"] > 0.95
    assert abs(score["level_error"]) < 0.05


def test_a_uniform_layer_stays_uniform():
    scene = synthetic.crossing(1, patches=(), roughness=0, height_variation=0, cadence=15)
    assert scene.tec.tomo.invert(Grid.around(scene.tec), langmuir=scene.langmuir).ratio.std() < 0.03


@pytest.mark.parametrize("store", ["netcdf", "zarr"])
@pytest.mark.filterwarnings("ignore:.*(onsolidated|Zarr V3)")
def test_predict_after_saving(tmp_path, scene, image, store):
    getattr(image, f"to_{store}")(tmp_path / "image")
    saved = xr.load_dataset(tmp_path / "image", engine={"netcdf": "netcdf4"}.get(store, store))
    xr.testing.assert_equal(saved, image)
    ds = scene.tec.tec.filter_elevation(20).isel(time=slice(None, None, 5))
    with no_compute():
        predicted = saved.tomo.predict(ds.chunk(time=20))
    predicted = predicted.compute()
    assert predicted.notnull().equals(ds.stec.notnull())
    assert (ds.stec - predicted).std("time").max() < 0.3
    assert (ds.stec - predicted).std("time").median() < 0.045  # the noise is 0.03


def test_refusals(scene, image):
    grid = Grid.around(scene.tec)
    for few in (scene.tec.isel(time=slice(3)), scene.tec.tec.filter_elevation(89.9)):
        with pytest.raises(XionoError, match="Too few rays"):
            few.tomo.invert(grid)
    with pytest.raises(XionoError, match="hemisphere"):
        scene.tec.tomo.invert(Grid.polar("south"))
    with pytest.raises(XionoError, match="no option 'temperature'"):
        scene.tec.tomo.invert(grid, temperature=1000)
    with pytest.raises(XionoError, match="cm-3"):
        scene.tec.tomo.invert(grid, langmuir=scene.langmuir.assign(density=scene.langmuir.density / 1e6))
    with pytest.raises(XionoError, match="Upgrade"):
        image.assign_attrs(xiono_format=99).tomo.predict(scene.tec)
    long = scene.tec.assign_coords(time=scene.tec.time.values[0] + np.arange(181) * np.timedelta64(1, "h")).chunk()
    with no_compute(), pytest.raises(XionoError, match="limit"):
        long.tomo.invert(grid)


def test_positivity_gives_the_mean_of_a_half_normal():
    assert positive_shift(np.zeros(1), np.eye(1))[0] == pytest.approx(np.sqrt(2 / np.pi), rel=0.01)


@pytest.mark.realdata
def test_predicts_real_arcs_that_it_was_not_given(grace):
    day, misses, variances = grace.tec.filter_elevation(20), [], []
    for i in scipy.signal.find_peaks(abs(day.lat.values[0]), height=85)[0][16::2]:
        event = day.isel(time=slice(i - 9, i + 10))
        prn = event.stec.count(["receiver", "time"]).idxmax().item()
        held = event.sel(prn=prn)
        misses.append((held.stec - event.drop_sel(prn=prn).tomo.invert(Grid.around(event)).tomo.predict(held)).var())
        variances.append(held.stec.var())
    assert 1 - sum(misses) / sum(variances) > 0.7
