"""Images keep their own model, tracks and grid through what xarray does to them."""

import warnings

import numpy as np
import pytest
import xarray as xr

import xiono
from xiono import XionoError
from xiono._core import record_of
from xiono.plot._image import image_panel
from xiono.tomo._horizontal import tracks_of


def joined(images, dim="time", **options):
    with warnings.catch_warnings(action="ignore", category=FutureWarning):  # of xarray's coming defaults
        return xr.concat(images, dim, **options)


@pytest.fixture(scope="module")
def other():
    """Unlike the shared image in its time, place, receivers, probes and the size of its grid."""
    scene = xiono.synthetic.crossing(5)
    ds = scene.tec.sel(receiver=["B"]).isel(time=slice(20, -20, 5))
    ds = ds.assign_coords(time=ds.time + np.timedelta64(3, "h"))
    return ds, ds.tomo.invert(xiono.Grid.around(ds, half_width=780))


def saved(ds, folder, kind):
    if kind == "netcdf":
        ds.to_netcdf(folder / "images.nc")
        return xr.load_dataset(folder / "images.nc")
    ds.to_zarr(folder / "images.zarr", consolidated=False)
    return xr.open_zarr(folder / "images.zarr", consolidated=False)


WAYS = {
    "time": lambda images, folder: joined(images).isel(time=1),
    "a new dimension": lambda images, folder: joined(images, "event").isel(event=1),
    "netcdf": lambda images, folder: saved(joined(images), folder, "netcdf").isel(time=1),
    "zarr": lambda images, folder: saved(joined(images), folder, "zarr").isel(time=1),
    "masked": lambda images, folder: (both := joined(images)).where(both.resolved == 1).isel(time=1),
    "masked and saved": lambda images, folder: saved(images[1].where(images[1].resolved), folder, "netcdf"),
}


@pytest.mark.parametrize("way", WAYS)
def test_the_second_image_predicts_and_plots_as_itself(way, image, other, tmp_path):
    ds, own = other
    found = WAYS[way]([image, own], tmp_path)
    xr.testing.assert_allclose(found.tomo.predict(ds), own.tomo.predict(ds))
    xr.testing.assert_allclose(found.tomo.find_patches(factor=1.2).area, own.tomo.find_patches(factor=1.2).area)
    assert tracks_of(found).receiver.values.tolist() == ["B"]
    drawn, expected = (xiono._core.tidy_inputs(image_panel)(each, None).layers[0] for each in (found, own))
    np.testing.assert_allclose(drawn.x, expected.x)


def test_each_knows_which_probes_it_used(image, other, scene):
    with pytest.warns(xiono.XionoWarning, match="went into this image"):
        assert not joined([other[1], image]).isel(time=1).tomo.validate(scene.langmuir).independent


def test_a_record_that_was_not_joined_is_refused(image, other):
    both = joined([image, other[1]], coords="minimal", compat="override")
    with pytest.raises(XionoError, match="coords='all'"):
        both.isel(time=1).tomo.predict(other[0])


def test_a_square_grid_without_its_record_is_refused(image, other):
    part = joined([image, other[1]]).isel(time=1)[["density", "ratio", "resolved"]]
    with pytest.raises(XionoError, match="another image's grid"):
        part.tomo.find_patches()


def test_a_series_is_not_one_image(image, other):
    with pytest.raises(XionoError, match="select one"):
        joined([image, other[1]]).tomo.predict(other[0])


def test_an_image_still_goes_into_pandas(image):
    assert len(image.drop_dims("draw").to_dataframe()) == image.density.size


def test_polar_data_get_a_magnetic_grid(other):
    ds, _ = other
    image = ds.tomo.invert(method="follestad", keep_arcs="all")
    assert image.ratio.dims == ("mlat", "mlt")
    assert (image.mlat.min(), image.sizes["mlt"]) == (60.25, 96)
    tropical = ds.assign(lat=ds.lat - 70)
    assert tropical.tomo.invert(method="follestad", keep_arcs="all").ratio.dims == ("y", "x")


def test_appending_to_zarr_keeps_the_time_and_the_model(image, other, tmp_path):
    _, own = other
    first = image.drop_dims(["y", "x"])
    for each, options in ((first, {}), (own.drop_dims(["y", "x"]), {"append_dim": "time"})):
        kept = each[["misfit"]].assign_coords(fit_record=each.fit_record)
        joined([kept], coords="all").assign_coords(
            fit_record=each.fit_record.variable.set_dims(("time", "record"))
        ).to_zarr(tmp_path / "grown.zarr", consolidated=False, **options)
    last = xr.open_zarr(tmp_path / "grown.zarr", consolidated=False).isel(time=1)
    assert last.time == own.time
    assert record_of(last) == record_of(own)


def test_images_from_zarr_can_be_joined_and_saved_again(image, other, tmp_path):
    ds, own = other
    (tmp_path / "first").mkdir()
    reopened = [saved(own, tmp_path, "zarr"), saved(image, tmp_path / "first", "zarr")]
    again = saved(joined(reopened), tmp_path, "netcdf").isel(time=1)
    xr.testing.assert_allclose(again.tomo.predict(ds), image.tomo.predict(ds))


def test_an_image_in_other_units_is_still_itself(image):
    assert tracks_of(image.drop_vars(["converged", "at_bound"]) * 2).equals(tracks_of(image))


def test_tec_that_was_joined_along_prn_is_refused(other):
    with pytest.raises(XionoError, match="on prn twice"):
        joined([other[0], other[0]], "prn").tec.detrend()
