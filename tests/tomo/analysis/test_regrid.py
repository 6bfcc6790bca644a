import zipfile

import numpy as np
import pytest
import xarray as xr

from tests.promises.releases import RELEASED
from tests.support import swaths
from tests.support.lazy import no_compute
from xiono import Grid, XionoError
from xiono.geometry import to_magnetic
from xiono.geometry._grids import grid_of
from xiono.tomo._image import tracks_of

POLAR = Grid.polar(min_mlat=70, mlat_step=0.5, mlt_step=0.25)


def released(name, tmp_path):
    """A result of format 1."""
    for path in (RELEASED / "48b572c").glob("*.zip"):
        with zipfile.ZipFile(path) as archive:
            if name in archive.namelist():
                return xr.load_dataset(archive.extract(name, tmp_path))
    raise FileNotFoundError(name)


def made_up(field, **options):
    """An exact image of a function of km towards noon and dusk."""
    image = swaths.swath(half_width=1e4, **options)
    density = field(*swaths.plane(image))
    return image.assign(density=density, density_std=0 * density)


def test_the_same_grid_changes_nothing(image):
    xr.testing.assert_allclose(image.tomo.regrid(grid_of(image)).drop_vars("fit_record"), image.drop_vars("fit_record"))


def test_it_agrees_with_the_truth_and_with_inverting_onto_that_grid(scene, image, tmp_path):
    ds = scene.tec.tec.filter_elevation(20)
    straight = ds.tomo.invert(POLAR, langmuir=scene.langmuir)
    image.tomo.regrid(POLAR).to_netcdf(tmp_path / "image.nc")
    moved = xr.load_dataset(tmp_path / "image.nc")
    assert scene.score(moved)["correlation"] > 0.97
    assert scene.score(moved)["coverage"] > 0.95
    assert (abs(moved.density - straight.density) / moved.density_std).where(moved.resolved).max() < 1.5
    assert (moved.density_std / straight.density_std).where(moved.resolved).median() == pytest.approx(1.05, abs=0.05)
    assert moved.density.sel(mlt=0.125, mlat=70.25).isnull()
    assert not (moved.resolved & moved.density.isnull()).any()
    assert moved.tomo.find_patches().area.values[0] == pytest.approx(
        straight.tomo.find_patches().area.values[0], rel=0.15
    )
    some = ds.isel(time=slice(None, None, 60))
    xr.testing.assert_allclose(moved.tomo.predict(some), image.tomo.predict(some))
    assert "AACGM" in moved.tomo.plot(backend="matplotlib").axes[0].get_title()


def test_a_slope_is_right_across_midnight_and_over_the_pole():
    image = made_up(lambda x, y: 3e11 + 1e8 * x + 5e7 * y, step=1)
    places = xr.Dataset(coords={"mlat": [80.2, 89.7, 90], "mlt": [23.9, 0, 0.1, 24, 7, -3]})
    x, y = swaths.plane(places)
    got = image.tomo.sample(mlat=places.mlat, mlt=places.mlt)
    np.testing.assert_allclose(got.density, 3e11 + 1e8 * x + 5e7 * y, rtol=2e-3)  # a chord cuts its ring by 0.2%


@pytest.mark.parametrize("hemisphere", ["north", "south"])
def test_the_error_of_an_exact_image_is_that_of_the_interpolation(hemisphere):
    def waves(x, y):
        return 3e11 + 1e11 * np.sin(x / 170) * np.cos(y / 230)

    fine = made_up(waves, step=1, hemisphere=hemisphere).tomo.regrid(Grid.polar(hemisphere, min_mlat=75, mlat_step=0.3))
    miss = abs(fine.density - waves(*swaths.plane(fine)))
    assert (miss < 2 * fine.density_std).mean() > 0.95
    assert fine.density_std.mean() < 4 * miss.mean()


def test_coarse_cells_are_means():
    image = swaths.swath([(900, 300, 90, 5)], half_width=1e4)
    grid = Grid.polar(mlat_step=5, mlt_step=2)
    coarse = image.tomo.regrid(grid)
    content = ((coarse.density - swaths.LEVEL).values * grid.areas(462)).sum()
    assert content == pytest.approx(((image.density - swaths.LEVEL).values * grid_of(image).areas(462)).sum(), rel=1e-3)
    assert (coarse.resolution >= np.sqrt(grid.areas(462))).all()


@pytest.mark.parametrize("name", ["follestad", "bayes_probes"])
def test_an_image_of_format_1_still_predicts(name, tmp_path):
    image, ds = released(f"results/{name}.nc", tmp_path), released("inputs/crossing.nc", tmp_path)
    grid = Grid.polar(min_mlat=70, mlat_step=0.3, mlt_step=0.15, coordinates="dipole")
    moved = image.tomo.regrid(grid)
    before, after = image.tomo.predict(ds), moved.tomo.predict(ds)
    assert (after.isnull() == before.isnull()).all()
    assert float(after.mean() / before.mean()) == pytest.approx(1, abs=0.05)
    assert xr.corr(before, after) > 0.97
    tracks = tracks_of(moved)
    mlat, _ = to_magnetic(tracks.lat, tracks.lon, image.altitude, image.time, coordinates="dipole")
    np.testing.assert_allclose(tracks.mlat, mlat, atol=1e-3)


def test_a_series_stays_lazy_and_keeps_its_failed_pass(image, tmp_path):
    good = image.tomo.regrid(POLAR)
    blank = {name: xr.full_like(good[name], np.nan if good[name].dtype.kind == "f" else 0).values for name in good}
    later = good.time.values + np.timedelta64(1, "h")
    series = swaths.joined([good, good.copy(data=blank).assign_coords(time=later, fit_record=("record", [""]))])
    series = series.assign_coords(fit_record=series.fit_record.astype("S")).chunk(time=1)
    with no_compute():
        moved, sampled = series.tomo.regrid(Grid.polar()), series.tomo.sample(mlat=80, mlt=12)
    moved.to_netcdf(tmp_path / "series.nc")
    first, second = (xr.load_dataset(tmp_path / "series.nc").isel(time=k) for k in range(2))
    xr.testing.assert_allclose(first.density, good.tomo.regrid(Grid.polar()).density)
    xr.testing.assert_equal(tracks_of(first), tracks_of(image))
    assert not second.resolved.any()
    assert sampled.resolved.values.tolist() == [True, False]


def test_a_series_whose_variables_differ_in_their_chunks():
    series = swaths.joined([swaths.swath(step=3, time=swaths.START + np.timedelta64(day, "D")) for day in range(2)])
    mixed = series.chunk(time=1).assign(ratio=series.ratio.chunk(time=2))
    xr.testing.assert_equal(mixed.tomo.sample(mlat=85, mlt=12), series.tomo.sample(mlat=85, mlt=12))


def test_samples_along_a_track(scene, image):
    track = scene.tec.sel(receiver="A")
    got = image.tomo.sample(lat=track.lat, lon=track.lon)
    places = {name: ("point", track[name].values) for name in ("lat", "lon")}
    truth = scene.truth(xr.Dataset(coords=places | {"time": image.time, "altitude": image.altitude}))
    np.testing.assert_array_equal(got.time, track.time)
    assert got.resolved.all()
    assert np.mean(abs(got.density.values - truth.values) < 2 * got.density_std.values) > 0.95
    assert np.corrcoef(got.density, truth)[0, 1] > 0.97
    cell = image.isel(x=9, y=12)
    by_magnetic = image.tomo.sample(mlat=[float(cell.mlat), -80, np.nan], mlt=float(cell.mlt))
    np.testing.assert_allclose(by_magnetic.density, [cell.density, np.nan, np.nan], rtol=1e-4)
    assert by_magnetic.resolved.values.tolist() == [True, False, False]


def test_voxels(tmp_path):
    image, ds = released("results/voxels.nc", tmp_path), released("inputs/orbits.nc", tmp_path)
    cell = image.isel(lat=2, lon=1, altitude=1)
    got = image.tomo.sample(lat=float(cell.lat), lon=float(cell.lon) + 360, altitude=[float(cell.altitude), 30_000])
    np.testing.assert_allclose(got.density.transpose("point", "phase"), [cell.density, [np.nan] * 2], rtol=1e-5)
    step, top = float(image.thickness[0]), float(image.altitude[-1])
    fine = image.tomo.regrid(
        Grid.voxels(lat_step=10, lon_step=20, altitude_step=step, top=top, bottom=float(image.altitude[0]))
    )
    assert fine.density.dims == image.density.dims
    assert float(fine.vtec.mean() / image.vtec.mean()) == pytest.approx(1, abs=0.1)
    assert float(fine.tomo.predict(ds).mean() / image.tomo.predict(ds).mean()) == pytest.approx(1, abs=0.1)


def test_an_orbit_plane(tmp_path):
    image, ds = released("results/plane.nc", tmp_path), released("inputs/pass.nc", tmp_path)
    fine = image.tomo.regrid(Grid.orbit_plane(ds, lat_step=1, levels=30))
    assert float(fine.tomo.predict(ds).mean() / image.tomo.predict(ds).mean()) == pytest.approx(1, abs=0.1)
    cell = image.isel(image.rays.where(image.resolved).argmax(...))
    got = image.tomo.sample(lat=float(cell.lat), lon=float(cell.lon) + np.array([0, 90]), altitude=float(cell.altitude))
    assert got.resolved.values.tolist() == [True, False]
    assert got.density_std[0] == pytest.approx(float(cell.density_std))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda image: image.tomo.regrid(Grid.polar("south")), "No cell is resolved over the other pole"),
        (lambda image: image.tomo.regrid(Grid.voxels()), "volume"),
        (lambda image: image.tomo.regrid("polar"), "xiono.Grid"),
        (lambda image: image.tomo.sample(lat=80), "lat= and lon="),
        (lambda image: image.tomo.sample(lat=80, lon=0, altitude=300), "own altitude"),
        (lambda image: image.tomo.sample(lat=120, lon=80), "-90 to 90"),
        (lambda image: image.tomo.sample(lat=[80, 81], lon=[1, 2, 3]), "shapes"),
        (lambda image: image.tomo.sample(lat="north", lon=0), "numbers"),
    ],
)
def test_refusals(image, call, message):
    with pytest.raises(XionoError, match=message):
        call(image)
