import numpy as np
import pytest
import xarray as xr

import xiono
from xiono import XionoError, XionoWarning, ground


@pytest.fixture
def save(tmp_path):
    def write(text, name="file.txt"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


@pytest.mark.realdata
def test_rtklib_and_nmea_agree(shared):
    pos, nmea = (xiono.open_positions(shared / f"ground/geonet_0759_kinematic.{end}") for end in ("pos", "nmea"))
    assert pos.time[0] == np.datetime64("2005-04-01T23:59:47")
    assert abs(pos.time.values - nmea.time.values).max() <= np.timedelta64(5, "ms")  # NMEA's rounding
    nmea = nmea.assign_coords(time=pos.time)
    xr.testing.assert_equal(pos.quality, nmea.quality)
    xr.testing.assert_allclose(pos[["lat", "lon"]], nmea[["lat", "lon"]], rtol=0, atol=2e-9)
    assert abs(pos.height - nmea.height).max() < 0.0011


@pytest.mark.realdata
def test_biscef_pierce_points_match_the_files_own(shared):
    path = shared / "ground/NORNYA220230115.nc"
    with pytest.warns(XionoWarning, match="sign was reversed"):
        indices = xiono.open_scintillation(path)
    ds, raw = ground.add_pierce_points(indices), xr.load_dataset(path, decode_cf=False)
    assert (round(float(ds.lat), 2), ds.time_label) == (78.93, "middle")
    assert ds.sigma_phi.count() == (raw.Phi60s1 > 0).sum()
    raw = raw.isel(UNIXTime=((raw.SVID == 7) & (raw.Elevation > 30)).values)
    ours = ds.sel(prn="G07", time=(raw.UNIXTime.values - 18).astype("datetime64[s]"))
    assert abs(ours.pierce_lat.values - raw.Latitude.values).max() < 0.4  # theirs is on a sphere
    assert abs(ours.pierce_lon.values - raw.Longitude.values).max() < 1.5
    table = ground.scintillation_occurrence(ds)
    assert 70 < table["count"].sum("mlt").idxmax() < 80


@pytest.mark.realdata
def test_ismr(shared):
    with pytest.warns(XionoWarning, match="receiver's clock"):
        ds = xiono.open_scintillation(shared / "ground/KNMI283M.17_.ismr")
    first = ds.sel(prn="G01").isel(time=0)
    assert first.time == np.datetime64("2017-10-10T12:00:42")
    np.testing.assert_allclose([first.sigma_phi, first.s4, first.elevation], [4.803, np.sqrt(0.053**2 - 0.018**2), 75])
    with pytest.raises(XionoError, match="site="):
        ground.add_pierce_points(ds)


@pytest.mark.realdata
def test_iaga(shared):
    ds = xiono.open_magnetometers(shared / "ground/ykc20210405vmin.min").sel(station="YKC")
    assert ds.sizes == {"time": 1440}
    np.testing.assert_allclose([ds.x[0], ds.z[0], ds.lat, ds.lon], [9147.84, 57185.77, 62.48, -114.482])


def test_iaga_hdz_and_image(save):
    iaga = save(
        " # DECBAS  6000 |\nDATE TIME DOY ABCH ABCD ABCZ ABCF |\n2020-01-01 00:00:00.000 001 1000.0 1200.0 88888.00 5\n",
        "a",
    )
    image = save(
        "YYYY MM DD HH MM SS  NAL X  NAL Y  NAL Z\n--------\n2020 01 01 00 00 00  7000.1 99999.9 54000.0\n", "b"
    )
    ds = xiono.open_magnetometers([iaga, image], sites={"nal": (78.9, 12)}).isel(time=0)
    np.testing.assert_allclose([ds.y, ds.z, ds.lat], [[500, np.nan], [np.nan, 54000], [np.nan, 78.9]])


@pytest.mark.parametrize(
    "text",
    [
        "time,lat,lon,height\n2020-01-01T00:00:00,-0.5,-90,10\n",
        "Time (GPST);Latitude;Longitude;Height (m)\n2020-01-01 00:00:18;-0,5;270;10\n",
        "%  GPST  x-ecef(m) y-ecef(m) z-ecef(m) Q\n2086 259218.000 0.0 -6377905.7653 -55286.5375 1\n",
        "%  JST  latitude(d'\") longitude(d'\") height(m)\n2020/01/01 09:00:00.0 -0 30 0.0 -90 00 0.0 10.0\n",
        "$GPGGA,000000,0030.0,S,09000.0,W,1,07,1.0,4.0,M,6.0,M,,\n$GPZDA,000001,01,01,2020,,\n",
    ],
)
def test_forms_of_position(save, text):
    ds = xiono.open_positions(save(text)).isel(time=0)
    assert ds.time == np.datetime64("2020-01-01")
    np.testing.assert_allclose([ds.lat, ds.lon, ds.height / 1e4], [-0.5, -90, 1e-3], rtol=0, atol=1e-6)


def test_nmea_across_midnight_with_a_damaged_line(save):
    line = "$GPGGA,{},0030.0,S,09000.0,W,1,07,1.0,4.0,M,6.0,M,,{}\n"
    path = save(line.format("235959", "") + line.format("000000", "*00") + line.format("000001", ""))
    with pytest.warns(XionoWarning, match="line 2"), pytest.raises(XionoError, match="date="):
        xiono.open_positions(path)
    with pytest.warns(XionoWarning, match="line 2"):
        assert xiono.open_positions(path, date="2020-01-01").time[1] == np.datetime64("2020-01-02T00:00:01")


@pytest.mark.parametrize("reader", [xiono.open_positions, xiono.open_magnetometers, xiono.open_scintillation])
@pytest.mark.parametrize(
    "text", ["some words\n", "time,lat,lon,height (fathoms)\n2020-01-01,1,2,3\n", "time,x,y,z\n2020-01-01,1,2,3\n"]
)
def test_other_files_are_refused_by_name(save, reader, text):
    with pytest.raises(XionoError, match=r"file\.txt"):
        reader(save(text))
