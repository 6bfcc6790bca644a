import numpy as np
import pytest
import scipy.sparse
import xarray as xr

from xiono import Grid, XionoWarning, synthetic
from xiono.geometry._frames import normalised
from xiono.tomo._follestad import Tracer, descend, kilometres_per_kelvin
from xiono.tomo._rays import Samples


def test_scale_height_of_oxygen():
    assert 1000 * kilometres_per_kelvin(462) == pytest.approx(60.9, abs=0.1)


@pytest.mark.parametrize(("weighting", "full"), [("length", 2**-0.5), ("area", 1.0)])
def test_weights_of_a_ray_along_a_row(scene, weighting, full):
    """Eq. 4 or 5 times eq. 6, for a ray that leaves the middle cell along x at 20 degrees."""
    grid = Grid.around(scene.tec, half_width=580)
    (x, _, up), radius, elevation = grid.local_map.axes, grid.local_map.radius, np.radians(20)
    zero = np.zeros(1)
    ray = Samples(radius * up[None], normalised(np.cos(elevation) * x + np.sin(elevation) * up)[None], *[zero] * 6)
    tracer = Tracer(grid, scene.tec.time.values[0], radius - 6371.2, 100.0, weighting)
    row = tracer.weights(ray).toarray().reshape(grid.shape)[8, 9:13]
    height = radius * (np.cos(elevation) / np.cos(elevation + 71 * np.arange(1, 5) / radius) - 1)
    np.testing.assert_allclose(row, full * np.exp(-height / 100), rtol=0.05)  # rays are sampled 24 times a cell


def test_descent_reaches_least_squares():
    random = np.random.default_rng(0)
    matrix, data = random.random((40, 5)), random.random(40)
    solution, _ = descend(scipy.sparse.csr_array(matrix), data, 1e-15, 5000)
    np.testing.assert_allclose(solution, np.linalg.lstsq(matrix, data)[0], atol=1e-5)


@pytest.mark.parametrize("polar", [False, True])
def test_finds_the_pattern_and_invents_no_level(tmp_path, scene, polar):
    ds = scene.tec.tec.filter_elevation(20).tec.detrend()
    image = ds.tomo.invert(Grid.polar() if polar else Grid.around(ds), method="follestad", temperature=2500)
    assert not {"density", "density_std"} & set(image)
    assert scene.score(image)["correlation"] > 0.6
    image.to_netcdf(tmp_path / "image.nc")
    predicted = xr.load_dataset(tmp_path / "image.nc").tomo.predict(ds)
    assert xr.corr(predicted, ds.stec_detrended) > 0.9


def test_temperature_from_the_probes_or_a_warning():
    scene = synthetic.crossing(
        scale_height=120, peak_altitude=100, plasmasphere=0, roughness=0.02, cadence=1, patches=()
    )
    grid = Grid.around(scene.tec)
    image = scene.tec.tomo.invert(grid, method="follestad", langmuir=scene.langmuir)
    assert float(image.scale_height) == pytest.approx(120, rel=0.15)
    high = scene.langmuir.assign(density=scene.langmuir.density * xr.DataArray([1, 3, 1], dims="receiver"))
    with pytest.warns(XionoWarning, match=r"Eq. 9.*1000 K"):
        assert scene.tec.tomo.invert(grid, method="follestad", langmuir=high).temperature == 1000
