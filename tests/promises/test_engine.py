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
