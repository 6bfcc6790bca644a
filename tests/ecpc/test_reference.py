import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.support.convection import constant
from tests.support.lazy import no_compute
from xiono import XionoError, ecpc
from xiono.geometry import to_magnetic


@pytest.fixture(scope="module")
def maps():
    """TEC that grows by one a day, and is doubled on the dayside."""
    time, lat, lon = (
        pd.date_range("2011-09-22", periods=54, freq="4h").values,
        np.arange(45.0, 90),
        np.arange(-180.0, 180, 3),
    )
    mlt = to_magnetic(lat[:, None], lon, 350, time[:, None, None])[1]
    vtec = (10 + np.arange(54) // 6)[:, None, None] * (1.0 + (abs(mlt - 12) < 6))
    return xr.Dataset({"vtec": (("time", "lat", "lon"), vtec)}, {"time": time, "lat": lat, "lon": lon})


def test_table(maps, tmp_path):
    with no_compute():
        table = maps.chunk(time=5).ecpc.reference_table(days=5)
    table.to_netcdf(tmp_path / "table.nc")
    table = xr.load_dataset(tmp_path / "table.nc")
    assert table.vtec.shape == (9, 30, 60)
    day = table.ecpc.reference("2011-09-26T20:00")
    assert (day.vtec.sel(mlt=slice(7, 17)).median(), day.vtec.sel(mlt=slice(0, 5)).median()) == (28, 14)
    xr.testing.assert_equal(table.ecpc.reference("2033-09-26"), day)
    with pytest.raises(XionoError, match="model_background"):
        table.ecpc.reference("2015-09-26")
    assert float(constant(70, 70).ecpc.trace(tec=table).vtec[0, 0]) == pytest.approx(28, abs=2)


def test_maps_and_the_model_can_be_advected(maps):
    drivers = constant(70, 70, minutes=60)
    moved = (
        maps.sel(time=["2011-09-26T16:00"])
        .assign_coords(time=drivers.time[:1])
        .ecpc.advect(drivers, step="1h", decay=0)
    )
    assert moved.vtec.sel(mlat=83, mlt=0.1, method="nearest").values.round().tolist() == [14, 28]
    assert "model" in ecpc.model_background(drivers.time[0]).ecpc.advect(drivers, step="1h").title
