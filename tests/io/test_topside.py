import tarfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.support import madrigal
from xiono import XionoError, XionoWarning, load_cosmic, load_dmsp, open_dmsp, open_tec

START = np.datetime64("2013-01-14T06:00:00")


def write_arc(path, engine="scipy", frame="ECF", **attrs):
    gps_seconds = (START - np.datetime64("1980-01-06")).astype(float) + 16
    columns = {
        "TEC": [5.0, -0.5, -999],
        "x_LEO": 7170.0,
        "y_LEO": 0.0,
        "z_LEO": 0.0,
        "x_GPS": 22170.0,
        "y_GPS": 15000.0,
        "z_GPS": 0.0,
    }
    ds = xr.Dataset(
        {name: ("time", np.broadcast_to(v, 3), {"long_name": frame}) for name, v in columns.items()}, attrs=attrs
    )
    ds.assign_coords(time=("time", [0.0, 1, 2], {"add_offset": gps_seconds})).to_netcdf(path, engine=engine)
    return path


@pytest.fixture
def tarball(tmp_path):
    (folder := tmp_path / "arcs").mkdir()
    with tarfile.open(tmp_path / "day.tar.gz", "w:gz") as archive:
        for ending, engine in (("G05.00", "scipy"), ("G05.01", "netcdf4"), ("R05.01", "scipy")):
            path = write_arc(folder / f"podTec_C001.2013.014.06.00.0001.{ending}_2021.0390_nc", engine)
            archive.add(path, f"day/{path.name}")
    return tmp_path / "day.tar.gz"


def test_podtec(tarball, tmp_path):
    ds = open_tec(tarball).compute()
    xr.testing.assert_equal(open_tec(tmp_path / "arcs").compute(), ds)
    assert (ds.receiver.values.tolist(), ds.prn.values.tolist()) == (["C001-00", "C001-01"], ["G05", "R05"])
    arc = ds.sel(receiver="C001-01", prn="R05")
    np.testing.assert_array_equal(arc.stec, [5, -0.5, np.nan])
    assert (arc.time[0], float(arc.elevation[0]), float(arc.azimuth[0]), float(arc.radius[0])) == (
        START,
        pytest.approx(45),
        90,
        7.17e6,
    )
    renamed = write_arc(tmp_path / "mine.nc", mission="COSMIC2", leo_id=3, antenna_id=2, prn_id=7, conid="R")
    assert open_tec(renamed).stec.sel(receiver="C2E3-02", prn="R07")[0] == 5
    with pytest.raises(XionoError, match="inertial"):
        open_tec(write_arc(tmp_path / "old.nc", frame="LEO x position (ECI)"))
    tarball.write_bytes(tarball.read_bytes()[:-60])
    with pytest.raises(XionoError, match=r"day.tar.gz.*cut off"):
        open_tec(tarball)


def test_load_cosmic(server, tarball):
    server.static["cosmic1/repro2013/level1b/2013/014/podTec_repro2013_2013_014.tar.gz"] = tarball.read_bytes()
    with pytest.warns(XionoWarning, match="2013-01-15"):
        xr.testing.assert_equal(load_cosmic("2013-01-14", "2013-01-15").compute(), open_tec(tarball).compute())
    assert load_cosmic("2013-01-14", offline=True).sizes["time"] == 3


def test_dmsp(server, tmp_path):
    columns = {"gdlat": 45.0, "glon": 10.0, "gdalt": 840.0, "ne": [1e8, 3e10, 3e12], "kinst": 8100, "kindat": 10116}
    path = madrigal.write_table(tmp_path / "file.hdf5", madrigal.records(START + np.arange(3), 0.5, **columns))
    server.madrigal[8100, pd.Timestamp("2013-01-14")] = [("/dms", 10116, 1, path.read_bytes())]
    for ds in (open_dmsp(path), load_dmsp("2013-01-14", receivers="F16", name="a", email="b", affiliation="c")):
        np.testing.assert_allclose(ds.density.sel(receiver="F16"), [np.nan, 3e10, np.nan])
        assert float(ds.lat[0, 0]) == pytest.approx(44.83, abs=0.005)
    with pytest.raises(XionoError, match="not DMSP"):
        open_dmsp(madrigal.write_maps(tmp_path / "maps.hdf5", madrigal.random_maps()))
