import functools
import hashlib
import operator

import numpy as np
import pytest
import xarray as xr

from xiono import XionoError, XionoWarning, open_magnetometers, open_positions, open_scintillation

NAN = np.nan


@pytest.fixture
def save(tmp_path):
    def write(content, name="file.txt"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return write


def seconds(ds):
    return np.datetime_as_string(ds.time.values, "s").tolist()


def biscef(path, attrs=(), **columns):
    tow = np.array(columns.pop("TOW", [30, 90, 150, 210]))
    usual = {"GPSWeek": 2300, "TOW": tow, "SVID": 9, "Elevation": 50.0, "Azimuth": 10.0, "Phi60s1": 0.2, "S4s1": 0.3}
    data = {name: ("UNIXTime", np.broadcast_to(v, tow.shape)) for name, v in (usual | columns).items() if v is not None}
    station = {"ReceiverCode": "ABC1", "ReceiverLatitude": 44.81, "ReceiverLongitude": 0.0} | dict(attrs)
    xr.Dataset(data, {"UNIXTime": 315964800 + 2300 * 604800 + tow}, station).to_netcdf(path)
    return path


def test_biscef_times_s4_and_place(tmp_path):
    at_45_north = {"ReceiverCoord": [4517590.9, 0.0, 4487348.4]}
    path = biscef(tmp_path / "a.nc", at_45_north, S4s1=[0.3, 0, -1, 0], S4cors1=0.2, S4uncors1=[0.36, 0.1, 0.1, NAN])
    ds = open_scintillation(path)
    assert (seconds(ds)[0], ds.time_label, ds.site) == ("2024-02-04T00:00:12", "middle", "ABC1")
    np.testing.assert_array_equal(ds.s4[:, 0], [0.3, 0, NAN, NAN])
    assert float(ds.lat) == pytest.approx(45, abs=1e-5)
    assert ds.source_hashes == f"{hashlib.sha256(path.read_bytes()).hexdigest()}  a.nc"
    assert open_scintillation(biscef(tmp_path / "b.nc", S4cors1=0.2)).s4[0] == 0.3
    with pytest.warns(XionoWarning, match="UNIXTime is taken as UTC"):
        open_scintillation(biscef(tmp_path / "c.nc", GPSWeek=None))


def test_biscef_bad_records_and_repeats(tmp_path):
    with pytest.warns(XionoWarning, match="Record 2 .* 2 of 4"):
        ds = open_scintillation(biscef(tmp_path / "a.nc", Elevation=[50, 140, 50, 50], Azimuth=[-10, 10, 2000, 10]))
    assert ds.azimuth.values.ravel().tolist() == [350, 10]
    relocked = {"TOW": [30, 30, 90, 90], "Phi60s1": [0, 0.2, 0, -1], "S4s1": 0.0, "lockts1": [3, 500, 63, 2]}
    assert open_scintillation(biscef(tmp_path / "b.nc", **relocked)).lock_time.values.ravel().tolist() == [500, 2]


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        ({"attrs": {"ReceiverCode": "XYZ1"}}, "station"),
        ({"attrs": {"ReceiverLatitude": 60.0}}, "place"),
        ({"TOW": [600, 660]}, "minute"),
        ({"Phi60s1": 0.9}, "other values"),
    ],
)
def test_biscef_files_that_differ(tmp_path, other, cause):
    with pytest.raises(XionoError, match=cause):
        open_scintillation([biscef(tmp_path / "a.nc"), biscef(tmp_path / "b.nc", **other)])


def ismr(tow, week="2300", last="1"):
    return f"{week},{tow},9,0,10,50,45,0.5,0.3,0,0,0,0,0.2" + ",1" * 47 + f",{last}\n"


def test_ismr(save):
    first = save(ismr(60, last="") + ismr(120), "abcc24035a.ismr")
    ds = open_scintillation([first, save(ismr(120) + ismr(3660), "abcc24035b.ismr")])
    assert (ds.time.size, ds.time_label, float(ds.s4[0, 0])) == (3, "end", pytest.approx(0.4))
    with pytest.raises(XionoError, match=r"station.*(XYZ.*ABC|ABC.*XYZ)"):
        open_scintillation([first, save(ismr(7260), "xyzc24035c.ismr")])
    assert open_scintillation(save(ismr(60, week="").replace(",9,", ",8,") + ismr(60))).prn.size == 2
    with pytest.warns(XionoWarning, match="1 of 3"):
        assert open_scintillation(save(ismr(60, week="") + ismr(120) + ismr(180))).time.size == 2


def iaga(components, values, day=1, *header, lat=60):
    lines = ["Format  IAGA-2002", f"Geodetic Latitude  {lat}", "Geodetic Longitude  350", *header]
    lines.append("DATE TIME DOY " + " ".join("ABC" + name for name in components))
    return "".join(f" {line:68}|\n" for line in lines) + f"2020-01-0{day} 00:00:00.000 00{day} {values}\n"


@pytest.mark.parametrize(
    ("text", "expected", "axes"),
    [
        (iaga("FZYX", "88888 3 2 1"), [1, 2, 3], "XYZ"),
        (iaga("EHZG", "2 1 99999.00 0"), [1, 2, NAN], "HEZ"),
        (iaga("DHZF", "1800 2000 3 4", 1, "Data Type  Definitive"), [1732.05, 1000, 3], "XYZ"),
        (iaga("HDZF", "2000 1800 3 4", 1, "Data Type  Definitive", "# DECBAS 17000"), [1732.05, 1000, 3], "XYZ"),
        (iaga("HDZF", "2000 -100 3 4", 1, "Data Type  variation", "# DECBAS 199000"), [1732.05, -1000, 3], "XYZ"),
        (iaga("XYZF", "1 2 3 4") + ",,,,\n\n" * 20_000, [1, 2, 3], "XYZ"),
    ],
    ids=range(6),
)
def test_iaga_components(save, text, expected, axes):
    ds = open_magnetometers(save(text)).squeeze()
    np.testing.assert_allclose([ds.x, ds.y, ds.z, ds.lat, ds.lon], [*expected, 60, -10], atol=0.01)
    assert ds["axes"] == axes


def test_magnetometer_files_joined_end_to_end(save):
    ds = open_magnetometers(save(iaga("XYZF", "1 2 3 4").rstrip() + iaga("ZYXF", "7 6 5 4", 2)))
    assert ds.x.values.tolist() == [[1, 5]]
    image = "YYYY MM DD HH MM SS  {0} X  {0} Y  {0} Z\n------\n2020 01 0{1} 00 00 00  {1}.0 2.0 3.0\n"
    ds = open_magnetometers(save(image.format("AAA", 1) + image.format("BBB", 2)))
    np.testing.assert_array_equal(ds.x, [[1, NAN], [NAN, 2]])


@pytest.mark.parametrize(
    ("second", "cause"),
    [
        (iaga("HEZF", "1 2 3 4", 2), "components of ABC"),
        (iaga("XYZF", "1 2 3 4", 2, "Data Type  variation"), "baseline of ABC"),
        (iaga("XYZF", "1 2 3 4", 2, lat=61), "place"),
        (iaga("XYZF", "9 2 3 4"), "other values"),
        (iaga("DIFG", "1 2 3 4", 2), "ABCD ABCI"),
        (iaga("HDZF", "12 2 3 4", 2), "without its baseline"),
    ],
    ids=range(6),
)
def test_iaga_that_cannot_be_joined(save, second, cause):
    with pytest.raises(XionoError, match=cause):
        open_magnetometers(save(iaga("XYZF", "1 2 3 4", 1, "Data Type  quasi-definitive") + second))


def sentence(text):
    return f"${text}*{functools.reduce(operator.xor, text.encode()):02X}\r\n".encode()


def gga(clock, geoid="6.0"):
    return sentence(f"GNGGA,{clock},6030.0,N,01000.0,E,1,07,1.0,4.0,M,{geoid},M,,")


def rmc(clock, date):
    return sentence(f"GNRMC,{clock},A,6030.0,N,01000.0,E,0,0,{date},,,A")


def test_nmea_among_binary_messages(save):
    binary = b"\xb5b\x01\x07" + bytes(400) + b"$\xff\n"
    ds = open_positions(save(binary + rmc("120000", "010120") + gga("120000").rstrip() + binary[:-1] + gga("120001")))
    assert ds.height.values.tolist() == [10, 10]


@pytest.mark.parametrize(
    ("log", "expected"),
    [
        (gga("235959") + gga("000000") + rmc("000000", "010120"), ["2019-12-31T23:59:59", "2020-01-01T00:00:00"]),
        (rmc("010000", "010120") + gga("010000") + gga("200000"), ["2020-01-01T01:00:00", "2020-01-01T20:00:00"]),
        (
            gga("120000") + rmc("120000", "010120") + gga("120000") + rmc("120000", "050120"),
            ["2020-01-01T12:00:00", "2020-01-05T12:00:00"],
        ),
    ],
    ids=["midnight", "long gap", "date after its fix"],
)
def test_nmea_dates(save, log, expected):
    assert seconds(open_positions(save(log))) == expected


def test_nmea_without_a_geoid(save):
    some = save(rmc("120000", "010120") + gga("120000") + gga("120001", ""), "some")
    none = save(rmc("130000", "010120") + gga("130000", ""), "none")
    with pytest.warns(XionoWarning, match="1 of the 2 fixes"):
        np.testing.assert_array_equal(open_positions(some).height, [10, NAN])
    with pytest.warns(XionoWarning, match="above the geoid"):
        assert open_positions(none).height.long_name == "height above the geoid"
    with pytest.warns(XionoWarning), pytest.raises(XionoError, match="kind of height"):
        open_positions([some, none])


def pos(scale, clock, reference="WGS84/ellipsoidal", lat=60.0):
    header = f"% (lat/lon/height={reference},Q=1:fix)\n%  {scale}  latitude(deg) longitude(deg) height(m) Q\n"
    return f"{header}2020/01/01 {clock}.000 {lat} 10.0 5.0 1\n"


def test_rtklib_header_that_changes(save):
    first = pos("GPST", "00:00:18")
    assert seconds(open_positions(save(first + pos("UTC", "00:00:30")))) == [f"2020-01-01T00:00:{s}0" for s in "03"]
    for other, cause in (
        ({"reference": "WGS84/geodetic"}, "kind of height"),
        ({"reference": "Tokyo/ellipsoidal"}, "Tokyo"),
        ({"lat": 60.01}, "place"),
    ):
        with pytest.raises(XionoError, match=cause):
            open_positions(save(first + pos("UTC", "00:00:30", **other)))


def test_units_and_bad_rows_of_positions(save):
    rows = "".join(f"2020-01-01T00:0{i},{lat},20,150\n" for i, lat in enumerate((10, 999, 10)))
    with pytest.warns(XionoWarning, match="Position 2"):
        ds = open_positions(save("time,lat (°S),lon (deg W),height [cm]\n" + rows))
    assert ds[["lat", "lon", "height"]].to_dataarray().values.tolist() == [[-10, -10], [-20, -20], [1.5, 1.5]]


def test_strays_in_a_folder(save, tmp_path):
    save("Ask the observatory.\n", "notes.txt")
    save(b"%PDF-1.4\0\1", "figure.pdf")
    save(iaga("XYZF", "1 2 3 4"), "field.txt")
    save(rmc("120000", "010120") + gga("120000"), "receiver.txt")
    assert open_magnetometers(tmp_path).sources == "field.txt"
    assert open_positions(tmp_path).sources == "receiver.txt"
