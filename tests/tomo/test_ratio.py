"""The ratio of a "follestad" image gives true patches or none."""

import json

import numpy as np
import pytest
import xarray as xr

import xiono
from xiono import Grid, XionoError, XionoWarning, synthetic
from xiono.tomo._image import scaled_to_probes

pytestmark = pytest.mark.filterwarnings("ignore:Eq. 9")


def recipe(ds, langmuir=None):
    ds = ds.tec.filter_elevation(20)
    return ds.tomo.invert(Grid.around(ds), method="follestad", langmuir=langmuir)


def drivers_for(image):
    time = image.time.values + np.array([0, 60], "timedelta64[m]")
    return xr.Dataset({"dayside": 70.0, "nightside": 70.0}, {"time": time})


@pytest.fixture(scope="module")
def patchy():
    return synthetic.crossing(1, cadence=5, patches=[synthetic.Patch(factor=3)], roughness=0.05)


def test_a_line_through_the_probes_gives_the_level_and_the_size():
    enhancement = np.linspace(-1, 4, 21)
    true = 1e11 + 5e10 * enhancement
    density, correlation = scaled_to_probes(enhancement, np.where((enhancement >= 0) & (enhancement < 3), true, np.nan))
    np.testing.assert_allclose(density, np.maximum(true, 1e11))
    assert correlation == pytest.approx(1)
    assert scaled_to_probes(enhancement, true[::-1])[0] is None
    assert scaled_to_probes(enhancement[:3], true[:3])[0] is None


@pytest.mark.parametrize("seed", range(4))
def test_ripples_are_not_patches(seed):
    scene = synthetic.crossing(seed, cadence=5, patches=(), roughness=0.1)
    image = recipe(scene.tec, scene.langmuir)
    assert image.enhancement.max() > 2 * image.enhancement.where(image.resolved).mean()
    assert not image.tomo.find_patches().sizes["patch"]
    with pytest.warns(XionoWarning, match="shows no patch"):
        assert drivers_for(image).ecpc.arrival(patch=image, members=2).oval_chance == 0


def test_a_patch_is_found_whatever_the_probes_gain(patchy, tmp_path):
    recipe(patchy.tec, patchy.langmuir).to_netcdf(tmp_path / "image.nc")
    image = xr.load_dataset(tmp_path / "image.nc")
    found = image.tomo.find_patches()
    assert found.sizes["patch"] == 1
    assert patchy.truth(image).where(found.label).mean() > 2 * patchy.ionosphere.background
    with pytest.warns(xiono.XionoWarning, match="later quantiles are NaT"):
        assert drivers_for(image).ecpc.arrival(patch=image, members=2).sizes["member"] == 2
    low = recipe(patchy.tec, patchy.langmuir.assign(density=0.6 * patchy.langmuir.density))
    np.testing.assert_allclose(low.ratio, image.ratio)


@pytest.mark.parametrize("saved_earlier", [False, True])
def test_without_a_background_patches_are_refused_and_the_pattern_is_named(patchy, saved_earlier):
    image = recipe(patchy.tec)
    if saved_earlier:
        image = image.drop_vars("probe_correlation")
        image.ratio.attrs = {"units": "1", "long_name": "density over its mean in the resolved cells"}
    with pytest.raises(XionoError, match="langmuir="):
        image.tomo.find_patches()
    with pytest.raises(XionoError, match="no background"):
        drivers_for(image).ecpc.arrival(patch=image)
    assert image.ecpc.advect(drivers_for(image), step=3600).ratio.long_name == "enhancement over its mean"
    assert image.tomo.validate(patchy.langmuir).image.long_name == "enhancement over its mean"
    figure = image.tomo.plot(backend="matplotlib")
    assert "Enhancement over its mean" in [ax.get_xlabel() or ax.get_ylabel() for ax in figure.axes]
    assert len(image.tomo.plot_truth(patchy.truth(image))) == 2


def test_a_catalogue_counts_patches_only_with_probes(tmp_path):
    scene = synthetic.crossing(1, patches=[synthetic.Patch(factor=3)])
    options = {"method": "follestad", "progress": False}
    alone = xiono.catalog(scene.tec, tmp_path / "alone.zarr", **options).squeeze("event")
    assert alone.status == "done"
    assert np.isnan(alone.patches)
    assert "no background" in alone.reason.item()
    assert xiono.catalog(scene.tec, tmp_path / "probes.zarr", langmuir=scene.langmuir, **options).patches == 1


def test_patches_that_were_stored_without_a_background_are_left_out(tmp_path):
    scene, store = synthetic.crossing(1, patches=[synthetic.Patch(factor=3)]), tmp_path / "old.zarr"
    xiono.catalog(scene.tec, store, langmuir=scene.langmuir, method="follestad", progress=False)
    (path,) = store.glob("events/*/.zattrs")
    attrs = json.loads(path.read_text())
    record = json.loads(attrs["record"])
    del record["probe_correlation"]
    path.write_text(json.dumps(attrs | {"record": json.dumps(record)}))
    assert xiono.open_catalog(store).patches.isnull().all()
    assert "patch_area" not in xiono.open_catalog(store, 0)


@pytest.mark.realdata
def test_a_real_pass_without_probes_gives_no_patches(grace):
    middle = int(grace.lat[0, :600].argmax("time"))
    with pytest.raises(XionoError, match="no background"):
        recipe(grace.isel(time=slice(middle - 9, middle + 10))).tomo.find_patches()
