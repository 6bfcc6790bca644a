import numpy as np
import pytest
import xarray as xr

from tests.support import swaths
from tests.support.lazy import no_compute
from xiono import XionoError

HOUR = np.timedelta64(1, "h")


@pytest.fixture(scope="module")
def series():
    """A wide pass at 1e11, a narrow one at 3e11, and one that failed."""
    images = []
    for k, (half_width, factor) in enumerate([(900, 1), (300, 3), (0, np.nan)]):
        image = swaths.swath(time=swaths.START + k * HOUR, half_width=half_width, step=2)
        image["density"] = (factor * image.density).assign_attrs(units="m-3")
        images.append(image.assign(swath_std=image.density / 10, density_std=image.density / 5))
    return swaths.joined(images)


def test_each_cell_comes_from_the_latest_pass_that_resolved_it(series, tmp_path):
    with no_compute():
        lazy = series.chunk(time=1).tomo.mosaic()
    lazy.to_netcdf(tmp_path / "mosaic.nc")
    mosaic = xr.load_dataset(tmp_path / "mosaic.nc")
    wide, narrow, _ = series.resolved.values
    np.testing.assert_array_equal(mosaic.density, np.where(narrow, 3e11, np.where(wide, 1e11, np.nan)))
    np.testing.assert_allclose(mosaic.density_std, mosaic.density / 10)
    np.testing.assert_array_equal(mosaic.passes, wide.astype(int) + narrow)
    seconds = (mosaic.time_seen.values - swaths.START) / np.timedelta64(1, "s")
    np.testing.assert_allclose(seconds, np.where(wide, 3600 * narrow + series.time_offset[0], np.nan), atol=0.5)
    xr.testing.assert_equal(series.where(series.resolved).tomo.mosaic(), mosaic)


def test_the_error_of_a_mean_holds_the_scatter_of_the_passes(series):
    both = series.tomo.mosaic(how="mean").sel(mlat=89, mlt=12.5)
    assert float(both.density) == pytest.approx(2e11)
    assert float(both.density_std) == pytest.approx(np.hypot(0.2e11, np.std([1e11, 3e11], ddof=1) / np.sqrt(2)))


def test_refusals(series, image):
    with pytest.raises(XionoError, match="regrid"):
        image.tomo.mosaic()
    with pytest.raises(XionoError, match="'latest'"):
        series.tomo.mosaic(how="last")
    with pytest.raises(XionoError, match="no times"):
        series.isel(time=slice(0)).tomo.mosaic()
