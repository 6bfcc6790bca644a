import numpy as np
import pytest
import xarray as xr

from tests.support.lazy import no_compute
from xiono import Grid, XionoError, synthetic
from xiono.geometry._frames import unit_vector
from xiono.geometry._grids import grid_of

TIME = np.datetime64("2015-11-01T06:13", "ns")


@pytest.mark.parametrize(
    "make", [Grid.around, lambda _: Grid.polar(), lambda _: Grid.polar("south", coordinates="dipole")]
)
def test_each_centre_lies_in_its_own_cell_after_a_rebuild(scene, make):
    labels = make(scene.tec).labels(TIME, 460.0)
    grid = grid_of(labels)
    cells = grid.locate(unit_vector(labels.lat.values, labels.lon.values), TIME, 460.0)
    np.testing.assert_array_equal(cells.ravel(), np.arange(grid.size))


def test_polar_cells_cover_the_cap():
    assert Grid.polar().areas(0).sum() == pytest.approx(2 * np.pi * 6371.2**2 * (1 - np.sin(np.radians(60))))


def test_refusals(scene):
    with pytest.raises(XionoError, match=r"limit.*250,000.*cell_size"):
        Grid.around(scene.tec, cell_size=0.01)
    with pytest.raises(XionoError, match="hemisphere='up'"):
        Grid.polar("up")
    far = synthetic.crossing(mlat=-80, receivers="B", cadence=1).tec
    with pytest.raises(XionoError, match=r"Receiver B.*receiver=\['A', 'C'\]"):
        Grid.around(xr.concat([scene.tec.sel(receiver=["A", "C"]), far], "receiver", join="outer"))
    long = scene.tec.assign_coords(time=TIME + np.arange(181) * np.timedelta64(1, "h")).chunk()
    with no_compute(), pytest.raises(XionoError, match=r"limit.*30 minutes.*ds.sel"):
        Grid.around(long)
