"""Images keep their own model, tracks and grid through what xarray does to them."""

import warnings

import numpy as np
import pytest
import xarray as xr

import xiono
from xiono import XionoError
from xiono._core.fit_record import record_of, with_record
from xiono._core.tidying import tidy_inputs
from xiono.geometry._grids import grid_of
from xiono.plot._image_plots import image_panel
from xiono.tomo._gather import kept_arcs, without_mistracked
from xiono.tomo._image import SCALED, tracks_of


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
    drawn, expected = (tidy_inputs(image_panel)(each, None).layers[0] for each in (found, own))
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


def test_the_patches_of_one_image_make_a_table(image):
    patches = image.tomo.find_patches(factor=1.2)
    table = patches.drop_dims(image.resolved.dims).to_dataframe()
    assert len(table) > 0
    assert table.area.to_dict() == patches.area.to_series().to_dict()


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
    for name, each in (("own", own), ("image", image)):
        each.drop_dims("draw").to_zarr(tmp_path / name, zarr_format=2)
    reopened = [xr.open_dataset(tmp_path / name, engine="xiono") for name in ("own", "image")]
    with warnings.catch_warnings(action="error"):
        again = saved(joined(reopened), tmp_path, "netcdf")
    xr.testing.assert_equal(again[["rays", "resolved"]], joined([own, image])[["rays", "resolved"]])
    assert again.rays.isnull().any()
    xr.testing.assert_allclose(again.isel(time=1).tomo.predict(ds), image.tomo.predict(ds))


def test_gaps_that_were_saved_as_true_are_not_resolved(image, other, tmp_path):
    """xarray's own engines keep a file's types, and NaN is then saved as true."""
    first, own = (each.drop_vars(["density_draws", "rays"]) for each in (image, other[1]))
    again = saved(joined([saved(first, tmp_path, "netcdf"), own]), tmp_path, "netcdf").isel(time=1)
    assert again.resolved.sum() > own.resolved.sum()
    xr.testing.assert_allclose(again.tomo.find_patches(factor=1.2).label, own.tomo.find_patches(factor=1.2).label)


@pytest.mark.filterwarnings("ignore:The data type")
@pytest.mark.parametrize(("begin", "size"), [(xr.Dataset.to_zarr, 90_000), (xiono.to_zarr, 300_000)])
def test_a_longer_record_can_be_appended(begin, size, image, tmp_path):
    """The record of a whole pass takes about 80,000 bytes."""
    first = image.drop_dims(["y", "x"])[["misfit", "fit_record"]]
    later = first.assign_coords(time=first.time + np.timedelta64(100, "s"))
    later = with_record(later.assign_attrs(left_out_arcs="x" * size))
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # of consolidated metadata
        begin(joined([first], coords="all"), tmp_path / "s.zarr")
        joined([later], coords="all").to_zarr(tmp_path / "s.zarr", append_dim="time")
    last = xr.open_dataset(tmp_path / "s.zarr", engine="xiono").isel(time=1)
    assert last.time == later.time
    assert record_of(last) == record_of(later)


@pytest.fixture(scope="module")
def real_looking(image):
    """The shared image, as if from another file at another time."""
    later = image.assign_coords(time=image.time + np.timedelta64(1, "h"))
    return with_record(later.assign_attrs(sources="other.cdf", simulated=0, left_out_arcs="A:G21"))


def test_each_has_its_own_arcs_and_sources(image, real_looking, tmp_path):
    second = joined([image, real_looking]).isel(time=1)
    for found in (second.tomo.sample(mlat=80, mlt=12), second.tomo.find_patches()):
        assert (found.sources, found.attrs.get("simulated")) == ("other.cdf", None)
    assert joined([real_looking, image]).isel(time=1).tomo.find_patches().simulated
    assert image.assign_attrs(sources="mine").tomo.find_patches().sources == "mine"
    second.to_netcdf(tmp_path / "second.nc")
    assert xr.open_dataset(tmp_path / "second.nc", engine="xiono").left_out_arcs == "A:G21"


def test_a_table_has_the_sources_of_all_images_and_one_kind_of_coordinates(image, real_looking):
    table = joined([real_looking, image], coords="all", data_vars="all").tomo.find_patches()
    assert table.simulated
    assert table.sources == f"other.cdf\n{image.sources}"
    dipole = with_record(real_looking.assign_attrs(magnetic_coordinates="dipole"))
    with pytest.raises(XionoError, match="aacgm or dipole"):
        joined([image, dipole], coords="all", data_vars="all").tomo.find_patches()


@pytest.fixture(scope="module")
def pattern(other):
    ds, own = other
    return ds.tomo.invert(grid_of(own), method="follestad", keep_arcs="all")


def test_a_pattern_is_not_taken_for_densities_by_the_first_image_s_label(pattern):
    scaled = pattern.assign(probe_correlation=0.9, ratio=pattern.ratio.drop_attrs().assign_attrs(SCALED))
    with pytest.raises(XionoError, match="no background"):
        joined([scaled, pattern], "event").isel(event=1).tomo.find_patches()
    assert joined([pattern, scaled], "event").isel(event=1).tomo.sample(mlat=80, mlt=12).ratio.scaled_to == "probes"


def test_cells_that_were_cut_away_are_missed_in_a_prediction(pattern, other):
    with pytest.warns(xiono.XionoWarning, match="cut along x"):
        pattern.isel(x=slice(8)).tomo.predict(other[0])


def test_a_fault_with_a_slip_in_it_is_named_once(other):
    ds = other[0].sel(prn=[other[0].stec.count(["receiver", "time"]).idxmax().item()])
    row = xr.DataArray(np.arange(ds.sizes["time"]), dims="time") + xr.zeros_like(ds.stec)
    ds = ds.assign(arc=row // 3, mistracked=(row < 7) | (row == 9))
    masked, notes = without_mistracked(ds, kept_arcs(ds, ()))
    assert [(note.start, note.stop) for note in notes] == [tuple(ds.time.values[rows]) for rows in ([0, 6], [9, 9])]
    xr.testing.assert_equal(masked.stec, ds.stec.where(~ds.mistracked))


def test_an_image_in_other_units_is_still_itself(image):
    assert tracks_of(image.drop_vars(["converged", "at_bound"]) * 2).equals(tracks_of(image))


def test_tec_that_was_joined_along_prn_is_refused(other):
    with pytest.raises(XionoError, match="on prn twice"):
        joined([other[0], other[0]], "prn").tec.detrend()
