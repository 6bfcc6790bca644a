import numpy as np
import pandas as pd
import pytest

from tests.support import madrigal
from tests.support.lazy import no_compute
from xiono import XionoError, XionoWarning, load_madrigal, open_madrigal

USER = {"name": "A & B", "email": "a+b@example.org", "affiliation": "UiT Tromsø"}


def assert_holds(ds, maps):
    np.testing.assert_allclose(ds.vtec.sel(time=maps.time, lat=maps.lat, lon=maps.lon), maps, rtol=1e-6)
    assert int(ds.vtec.sel(time=maps.time).count()) == int(maps.count())


@pytest.mark.parametrize("form", ["table", "array", "netcdf", "text", "gzip"])
def test_each_form(tmp_path, form):
    maps = madrigal.random_maps()
    path = madrigal.write_maps(tmp_path / "maps", maps, form)
    with no_compute():
        ds = open_madrigal(path)
    assert ds.vtec.shape == (3, 180, 360)
    assert_holds(ds, maps)
    path.write_bytes(path.read_bytes()[:-30])
    if form == "text":
        with pytest.warns(XionoWarning, match=r"maps.*cut off"):
            assert int(open_madrigal(path).vtec.count()) == int(maps.count()) - 1
    else:
        with pytest.raises(XionoError, match=r"maps.*cut off"):
            open_madrigal(path)


@pytest.mark.parametrize("form", ["table", "text"])
def test_a_cut_download_is_not_cached(server, tmp_path, form):
    maps = madrigal.random_maps()
    body = madrigal.write_maps(tmp_path / "day", maps, form).read_bytes()
    files = server.madrigal[8000, pd.Timestamp("2015-11-01")] = [("/gps.002", 3500, 1, body[:-30])]
    with pytest.raises(XionoError, match="cut off"):
        load_madrigal("2015-11-01", **USER)
    files[0] = ("/gps.002", 3500, 1, body)
    assert_holds(load_madrigal("2015-11-01", **USER), maps)


@pytest.fixture
def archive(server, tmp_path):
    for day in ("2015-10-31", "2015-11-01", "2015-11-03", "2015-11-04"):
        body = madrigal.write_maps(tmp_path / "day", madrigal.random_maps(day)).read_bytes()
        files = [("old.003", 3500, 3, b"old"), ("gps.002", 3500, 1, body), ("los.004", 3505, 1, b"slant")]
        server.madrigal[8000, pd.Timestamp(day)] = [(f"/data/{day}/{name}", *rest) for name, *rest in files]
    return server


def test_load(archive):
    with pytest.raises(XionoError, match="XIONO_MADRIGAL_EMAIL"):
        load_madrigal("2015-11-01")
    archive.faults["getMadfile"] = ["page"]
    assert_holds(load_madrigal("2015-11-01", **USER), madrigal.random_maps())
    assert "A%20%26%20B" in archive.requests[-1]
    archive.requests.clear()
    assert load_madrigal("2015-11-01T06:06").sizes["time"] == 1
    assert not archive.requests
    with pytest.raises(XionoError, match="1998"):
        load_madrigal("1990-01-01", **USER)


def test_long_spans_are_lazy(archive, monkeypatch):
    for name, value in USER.items():
        monkeypatch.setenv(f"XIONO_MADRIGAL_{name.upper()}", value)
    with pytest.warns(XionoWarning, match="2015-11-02"):
        ds = load_madrigal("2015-10-31", "2015-11-04")
    assert not archive.count("getMadfile")
    assert_holds(ds, madrigal.random_maps("2015-11-03"))
    assert archive.count("getMadfile") == 1


@pytest.mark.realdata
def test_a_real_file_of_another_product(shared):
    with pytest.raises(XionoError, match=r"jro980427d.*not a map"):
        open_madrigal(shared / "madrigal" / "jro980427d.001.hdf5")
