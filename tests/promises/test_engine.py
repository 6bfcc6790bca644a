"""The engine "xiono" opens what a release saved, in today's format."""

import numpy as np
import pytest
import xarray as xr

import xiono
from tests.promises import uses
from tests.promises.releases import COMMITS, each, stored

AS_SERIES = {"engine": "xiono", "combine": "nested", "concat_dim": "time", "data_vars": "all", "coords": "all"}


@each("name", lambda commit: stored(commit, "results"))
def test_results_keep_their_values(commit, name, folder):
    ds = xr.open_dataset(folder / "results" / f"{name}.nc", engine="xiono")
    uses.assert_holds(ds, uses.result(folder, name))


@pytest.mark.parametrize("commit", COMMITS)
def test_a_catalogue_opens(commit, folder):
    store = folder / "catalogues" / "bayes.zarr"
    xr.testing.assert_identical(xr.open_dataset(store, engine="xiono", event=0).load(), xiono.open_catalog(store, 0))


@pytest.mark.filterwarnings("ignore:variable fit_record has data", "error:Times can.t be serialized")
@pytest.mark.parametrize("commit", COMMITS)
def test_images_of_both_formats_join_and_predict_as_they_did_alone(commit, folder, tmp_path):
    ds = uses.given(folder, "crossing")
    later = ds.assign_coords(time=ds.time + np.timedelta64(1, "m")).isel(time=slice(6, 12))
    later["stec"] = later.stec.copy(data=2 * later.stec.values)
    new = later.tomo.invert(uses.GRIDS["polar"][1](later))
    old = uses.result(folder, "bayes_polar")
    new.to_netcdf(tmp_path / "new.nc")
    series = xr.open_mfdataset([folder / "results" / "bayes_polar.nc", tmp_path / "new.nc"], **AS_SERIES)
    series.to_netcdf(tmp_path / "series.nc")
    for joined in (series, xr.open_dataset(tmp_path / "series.nc", engine="xiono")):
        xr.testing.assert_allclose(joined.isel(time=0).tomo.predict(ds), old.tomo.predict(ds))
        xr.testing.assert_allclose(joined.isel(time=1).tomo.predict(later), new.tomo.predict(later))


@pytest.mark.parametrize("commit", ["48b572c"])
@pytest.mark.parametrize(("name", "dim"), [("climatology", "mlat"), ("voxels", "lat"), ("arrival", "time")])
def test_gaps_in_a_reopened_result_are_saved_as_gaps(commit, name, dim, folder, tmp_path):
    whole = xr.open_dataset(folder / "results" / f"{name}.nc", engine="xiono")
    padded = whole.isel({dim: slice(1, None)}).reindex({dim: whole[dim].values})
    padded.to_netcdf(tmp_path / "padded.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "padded.nc"), padded)


@pytest.mark.parametrize("commit", ["48b572c"])
@pytest.mark.parametrize("what", ["time", "fit"])
def test_an_image_of_format_1_with_another_s_model_is_refused_after_saving(commit, what, folder, tmp_path):
    first = uses.result(folder, "bayes_polar").drop_encoding()
    second = first.assign_coords(time=first.time + np.timedelta64(1, "h"))
    if what == "fit":  # the same data, inverted with probes
        second = first.assign(scale_height=uses.result(folder, "bayes_probes").scale_height)
    xr.concat([first, second], "event", data_vars="all", coords="all").isel(event=1).to_netcdf(tmp_path / "second.nc")
    again = xr.open_dataset(tmp_path / "second.nc", engine="xiono")
    with pytest.raises(xiono.XionoError, match=f"another {what}"):
        again.tomo.predict(uses.given(folder, "crossing"))


@pytest.mark.parametrize("commit", ["48b572c"])
def test_a_volume_is_itself_after_joining_and_sorting(commit, folder):
    ds = uses.given(folder, "pass")
    first = xr.open_dataset(folder / "results" / "plane.nc", engine="xiono")
    part = ds.isel(time=slice(ds.sizes["time"] // 2))
    second = part.tomo.invert(uses.GRIDS["orbit_plane"][1](part), hold_out=0.3)
    both = xr.concat([first.assign(arcs=0), second], "event", data_vars="all", coords="all", join="outer")
    found = both.isel(event=1, altitude=slice(None, None, -1))
    expected = second.tomo.validate(ds)
    assert expected.independent
    xr.testing.assert_allclose(found.tomo.validate(ds), expected)
    with pytest.raises(xiono.XionoError, match="gaps in its altitude"):
        second.isel(altitude=slice(None, None, 2)).tomo.predict(ds)
