"""Madrigal's codes, record headers, revisions and whole downloads."""

import numpy as np
import pytest

from tests.support import madrigal
from xiono import XionoError, XionoWarning, open_dmsp, open_madrigal

TIME = np.datetime64("2015-11-01T00:02:30")


def cells(**columns):
    return madrigal.records(np.full(4, TIME), 150, **{"gdlat": 60.0, "glon": [0.0, 1, 2, 3], "tec": 9.0} | columns)


def row(ds, name="vtec"):
    return ds[name].sel(lat=60, lon=[0, 1, 2, 3]).values.ravel()


def test_error_codes_and_record_headers(tmp_path):
    frame = cells(dtec=[1.5, -1, -2, np.nan])
    words = frame.assign(dtec=["1.5", "assumed", "knownbad", "missing"])
    title = "World-wide GNSS Receiver Network: 2015-11-01 0000:00-0005:00"
    blocks = [f"{title}\n{part.to_string(index=False, col_space=14)}\n\n" for part in (words[:2], words[2:])]
    (tmp_path / "a.txt").write_text("".join(blocks))
    for path in (madrigal.write_table(tmp_path / "a.hdf5", frame), tmp_path / "a.txt"):
        ds = open_madrigal(path).compute()
        np.testing.assert_array_equal(row(ds), [9, 9, np.nan, 9])
        np.testing.assert_array_equal(row(ds, "vtec_error"), [1.5, np.nan, np.nan, np.nan])


def test_revisions_repeats_and_bad_records(tmp_path):
    final = madrigal.write_table(tmp_path / "gps151101g.002.hdf5", cells())
    early = madrigal.write_table(tmp_path / "gps151101g.001.hdf5", cells(tec=7.0))
    np.testing.assert_array_equal(row(open_madrigal([final, early])), 9)
    with pytest.raises(XionoError, match=r"both 7 and 9|both 9 and 7"):
        open_madrigal([final, early.rename(tmp_path / "mine.hdf5")])
    with pytest.raises(XionoError, match="repeated with other values"):
        open_madrigal(madrigal.write_table(final, cells(glon=0.0, tec=[1.0, 2, 3, 4]))).compute()
    with pytest.warns(XionoWarning, match="record 2"):
        ds = open_madrigal(madrigal.write_table(final, cells(gdlat=[60.0, 600, 60, 60]))).compute()
    np.testing.assert_array_equal(row(ds), [9, np.nan, 9, 9])


def dmsp(path, **columns):
    place = {"gdlat": 45.0, "glon": 10.0, "gdalt": 840.0, "kinst": 8100}
    return madrigal.write_table(path, madrigal.records(TIME + np.arange(3, dtype="m8[s]"), 0.5, **place | columns))


def test_a_whole_dmsp_download(tmp_path):
    dmsp(tmp_path / "dms_20151101_16s1.001.hdf5", ne=2e10)
    dmsp(tmp_path / "dms_ut_20151101_16.002.hdf5", ni=3e10)
    dmsp(tmp_path / "dms_ut_20151101_17.002.hdf5", ni=4e10)
    dmsp(tmp_path / "dms_20151101_16e.001.hdf5", el_i_flux=1.0)
    temperatures = dmsp(tmp_path / "dms_20151101_16s4.001.hdf5", te=3000.0)
    for paths in (tmp_path, tmp_path / "dms*"):
        ds = open_dmsp(paths)
        np.testing.assert_allclose(ds.density.sel(receiver=["F16", "F17"]), [[2e10] * 3, [4e10] * 3])
        assert len(ds.attrs["source_hashes"].split("\n")) == 2
    with pytest.raises(XionoError, match="s1"):
        open_dmsp(temperatures)


@pytest.mark.parametrize("kindat", [10116, 10246, 10266, 10286, 10306])
def test_the_satellite_from_the_kindat(tmp_path, kindat):
    assert open_dmsp(dmsp(tmp_path / "x.hdf5", ni=1e10, kindat=kindat)).receiver.values.tolist() == ["F16"]


@pytest.mark.realdata
def test_real_files(shared):
    maps = open_madrigal(shared / "tec-map").sel(time="2023-01-01T00:02:30").compute()
    cell = maps.sel(lat=-90, lon=-71)
    assert int(maps.vtec.count()) == 5140
    assert (float(cell.vtec), float(cell.vtec_error)) == pytest.approx((17.2013, 1.30981))
    ds = open_dmsp(shared / "dmsp").sel(receiver="F17").compute()
    assert (ds.sizes["time"], ds.time.values[0]) == (5460, np.datetime64("2013-05-14T12:00:00.5"))
    np.testing.assert_allclose(ds.density[[0, -1]], [8.8322e10, 1.2901e10])
