"""A volume is judged only on arcs that it never saw. All data are simulated."""

import numpy as np
import pytest
import xarray as xr

from tests.support import topside
from xiono import Grid, XionoError, XionoWarning, synthetic

GRID = Grid.voxels(lat_step=6, lon_step=30, altitude_step=200)


def observed(offset):
    gps, time = synthetic.gps_constellation(topside.DAY), topside.times(86400, 60)
    return synthetic.observe_tec(topside.density, {"C001": topside.orbit()}, gps, time, min_elevation=20, offset=offset)


def inverted(ds, **options):
    """From a background that is only 10% off, so that the arcs' offsets do more harm than the rays do good."""

    def background(position, time):
        return 1.1 * topside.density(position, time)

    return ds.tomo.invert(GRID, method="art", background=background, time_step=120, **options)


@pytest.fixture(scope="module")
def biased():
    return observed(offset=3.0)


@pytest.fixture(scope="module")
def held(biased):
    return inverted(biased, hold_out=0.1)


def test_an_image_that_fits_the_offsets_shows_no_gain(biased, held):
    exact = observed(offset=0.0)
    image_error = (held.tomo.predict(exact) - exact.stec) ** 2
    background_error = (held.assign(density=held.background).tomo.predict(exact) - exact.stec) ** 2
    assert np.sqrt(image_error.mean() / background_error.mean()) > 4
    check = held.tomo.validate(biased)
    assert check.independent
    assert check.improvement < 0


def test_unused_rays_of_fitted_arcs_are_not_independent(biased):
    image = inverted(biased)
    for reference in (biased, biased.isel(time=slice(1, None, 2)), biased.sel(prn="G07")):
        with pytest.warns(XionoWarning, match="hold_out=0.1"):
            check = image.tomo.validate(reference)
        assert not check.independent
        assert np.isnan(check.improvement)
        assert check.rms < check.background_rms  # which would pass for a gain


def test_arcs_that_the_user_masks_count_also_after_saving(biased, tmp_path):
    arc = biased.tec.add_arcs().arc.sel(prn="G07")
    masked = (biased.prn == "G07") & (arc == arc.sel(time=arc.dropna("time").time[100]).item())
    inverted(biased.assign(stec=biased.stec.where(~masked))).to_netcdf(tmp_path / "day.nc")
    check = xr.load_dataset(tmp_path / "day.nc").tomo.validate(biased)
    assert check.independent
    assert check.overlap == masked.sum()


def test_a_volume_saved_without_its_arcs_is_judged_on_other_satellites(biased, held):
    assert held.drop_vars("arcs").tomo.validate(biased).equals(held.tomo.validate(biased))


def test_another_receiver_is_independent(biased, held):
    check = held.tomo.validate(biased.assign_coords(receiver=["C002"]))
    assert check.overlap > 5 * held.tomo.validate(biased).overlap


def test_bad_shares_are_refused(biased):
    with pytest.raises(XionoError, match=r"hold_out=10 .* 0 to 0\.5"):
        inverted(biased, hold_out=10)
    with pytest.raises(XionoError, match="two GNSS satellites"):
        inverted(biased.sel(prn=["G07"]), hold_out=0.1)
