import numpy as np
import pytest
import xarray as xr

import xiono
from tests.support.stations import PLACES, records, write_biscef, write_ismr
from xiono import XionoError, XionoWarning, open_scintillation, open_tec


def as_series(ds):
    return ds.stec.transpose(..., "time", "prn").values.ravel()


@pytest.mark.parametrize("reader", [open_scintillation, open_tec])
def test_the_sign_is_told_amid_patches_and_jumps(tmp_path, reader):
    rows = records(patches=15)
    rows.loc[(rows.TOW > 6000) & (rows.SVID % 3 == 0), "TEC"] -= 500
    right = reader(write_biscef(tmp_path / "right.nc", rows))
    with pytest.warns(XionoWarning, match=r"wrong\.nc.*sign was reversed"):
        wrong = reader(write_biscef(tmp_path / "wrong.nc", rows, sign=-1))
    assert (right.stec.attrs["sign"], wrong.stec.attrs["sign"]) == ("as stored", "corrected")
    for ds in (right, wrong):
        np.testing.assert_array_equal(as_series(ds), rows.TEC)


def test_a_short_file_follows_its_station_or_is_said_to_be_unknown(tmp_path):
    short = write_biscef(tmp_path / "short.nc", records(1, start=240), sign=-1)
    with pytest.warns(XionoWarning, match=r"short\.nc are too few to tell the sign"):
        alone = open_tec(short)
    assert alone.stec.attrs["sign"] == "unknown"
    np.testing.assert_array_equal(as_series(alone), -records(1, start=240).TEC)

    write_biscef(tmp_path / "long.nc", records(), sign=-1)
    with pytest.warns(XionoWarning, match="and 1 more.*sign was reversed"):
        np.testing.assert_array_equal(as_series(open_tec(tmp_path)), records(241).TEC)

    write_biscef(tmp_path / "mended.nc", records(start=241))
    with (
        pytest.warns(XionoWarning, match=r"long\.nc falls"),
        pytest.warns(XionoWarning, match=r"short\.nc are too few"),
    ):
        mixed = open_tec(tmp_path)
    np.testing.assert_array_equal(as_series(mixed.isel(time=slice(241, None))), records(start=241).TEC)


def test_stations_are_receivers(tmp_path):
    for station in PLACES:
        for day in (0, 1):
            write_biscef(tmp_path / f"{station}-{day}.nc", records(start=1440 * day), station)
    (tmp_path / "omni.dat").write_text("2023  15  0" + " 1.0" * 52 + "\n")
    ds = open_tec(tmp_path)
    assert dict(ds.stec.sizes) == {"receiver": 2, "time": 480, "prn": 12}
    assert ds.stec.chunks == ((1, 1), (240, 240), (12,))
    assert ds.radius.dims == ("receiver", "time")
    assert ds.stec.attrs["level"] == "relative"
    assert len(ds.source_hashes.splitlines()) == 4
    one, indices = ds.sel(receiver="NYA2", drop=True), open_scintillation(tmp_path / "NYA2*")
    xr.testing.assert_equal(one.stec, indices.stec.reset_coords(drop=True))
    np.testing.assert_allclose(one.lat, 78.857, atol=1e-3)  # geocentric
    assert open_tec(tmp_path, cadence="5min").sizes["time"] == 480 / 5
    assert xr.open_dataset(tmp_path / "NYA2-0.nc", engine="xiono").title == "Scintillation indices"

    ds.to_netcdf(tmp_path / "saved.nc")
    xiono.to_zarr(ds, tmp_path / "saved.zarr")
    for name in ("saved.nc", "saved.zarr"):
        saved = open_tec(tmp_path / name)
        xr.testing.assert_equal(saved, ds)
        assert saved.radius.attrs["platform"] == "ground"


def test_ismr_needs_a_site(tmp_path):
    path = write_ismr(tmp_path / "KNMI015A.23_", records(second=0))
    with pytest.raises(XionoError, match=r"KNMI015A.*position.*site="):
        open_tec(path)
    np.testing.assert_allclose(open_tec(path, site=(52.1, 5.18)).lon, 5.18)
    assert open_tec(path, site="Tromsø", receiver="mine").receiver.values.tolist() == ["mine"]

    write_biscef(tmp_path / "a.nc", records())
    with pytest.raises(XionoError, match=r"one place.*KNMI, NYA2"):
        open_tec(tmp_path, site=(52.1, 5.18))
    with pytest.raises(XionoError, match="would hide"):
        open_tec(tmp_path, receiver="mine")
    both = open_tec(tmp_path, site={"knmi": (52.1, 5.18), "elsewhere": (0, 0)}).tec.add_arcs().compute()
    assert both.receiver.values.tolist() == ["KNMI", "NYA2"]
    assert (both.arc.max("time") == both.arc.min("time")).all()  # though the stations sample at different seconds


def test_ismr_in_another_form_keeps_its_reader_in_the_engine(tmp_path):
    path = write_ismr(tmp_path / "KNMI015A.23_.ismr", records(5, second=0))
    path.write_text(path.read_text().replace(",", ";"))
    assert open_tec(path, site="Tromsø").sizes["time"] == 5
    assert xr.open_dataset(path, engine="xiono", site="Tromsø").title == "Scintillation indices"


def test_what_does_not_go_with_stations(tmp_path):
    station = write_biscef(tmp_path / "a.nc", records())
    with pytest.raises(XionoError, match=r"variables=.*a\.nc"):
        open_tec(station, variables="l1")
    orbiter = tmp_path / "b.csv"
    orbiter.write_text(
        "Timestamp,Spacecraft,PRN,Absolute_STEC,Latitude,Longitude,Radius,GPS_Position\n"
        "2015-11-01T00:00:00Z,A,1,5.0,80,0,6800000,{0;0;26000000}\n"
    )
    with pytest.raises(XionoError, match=r"site=.*for ground stations"):
        open_tec(orbiter, site="Tromsø")
    with pytest.raises(XionoError, match=r"a\.nc is a ground station's file, and b\.csv is not"):
        open_tec([station, orbiter])
    with pytest.warns(XionoWarning, match="stations are left out"):
        assert open_tec(tmp_path).receiver.values.tolist() == ["A"]
    orbiter.unlink()
    (tmp_path / "cut.nc").write_bytes(station.read_bytes()[:3000])
    with pytest.raises(XionoError, match=r"cut\.nc cannot be read"):
        open_tec(tmp_path)


@pytest.mark.realdata
def test_norways_files_are_turned_upright(shared):
    with pytest.warns(XionoWarning, match="sign was reversed"):
        ds = open_tec(shared / "network/*0114.nc").compute()
    assert ds.receiver.values.tolist() == ["BJO2", "HON2", "JAN2", "NYA2", "TRO2"]
    growth = ds.stec.diff("time").clip(-5, 5) * (1 / np.sin(np.radians(ds.elevation))).diff("time")
    assert (growth.sum(["time", "prn"]) > 0).all()
