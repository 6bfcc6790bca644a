import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.support import swarm
from tests.support.servers import hapi_csv
from xiono import XionoError, XionoWarning, load_omni, load_swpc, open_drivers, open_solar_wind
from xiono.cli import main

TIME = pd.date_range("2011-09-26T18:00", periods=3, freq="min").values.astype("datetime64[ns]")
OMNI = {"Epoch": TIME, "BX_GSE": [1.0, 1, 1], "BY_GSM": [2.0, 9999.99, 4], "BZ_GSM": [-5.0, 9999.99, -7]}
OMNI = {
    name: np.asarray(v)
    for name, v in (OMNI | {"flow_speed": [400.0, 410, 99999.9], "proton_density": [999.99, 5, 6]}).items()
}
EXPECTED = [[2, np.nan, 4], [-5, np.nan, -7], [400, 410, np.nan], [np.nan, 5, 6]]


def assert_expected(ds, location="bow shock"):
    np.testing.assert_array_equal(ds[["by", "bz", "speed", "density"]].to_dataarray(), EXPECTED)
    np.testing.assert_array_equal(ds.time, TIME)
    assert ds.location == location


def test_every_form(tmp_path):
    values, rows = np.column_stack(list(OMNI.values())[1:]), np.full((3, 46), 99.0)
    rows[:, :4], rows[:, [14, 17, 18, 21, 25]] = [[2011, 269, 18, minute] for minute in range(3)], values
    np.savetxt(tmp_path / "a.asc", rows, ["%d"] * 4 + ["%.2f"] * 42)
    np.savetxt(tmp_path / "b.lst", rows[:, [0, 1, 2, 3, 17, 18, 21, 25]], ["%d"] * 4 + ["%.2f"] * 4)
    items = ["Year", "Day", "Hour", "Minute", "BY, nT (GSM)", "BZ, nT (GSM)", "Speed, km/s", "Proton Density, n/cc"]
    (tmp_path / "b.fmt").write_text(
        "  FORMAT\n" + "".join(f"{i + 1:2} {item:30}F8.2  \n" for i, item in enumerate(items))
    )
    (tmp_path / "c.csv").write_text(
        "#" + json.dumps({"parameters": [{"name": name} for name in OMNI]}) + "\n" + hapi_csv(OMNI)
    )
    for path in (swarm.write_cdf(tmp_path / "d.cdf", OMNI), *(tmp_path / name for name in ("a.asc", "b.lst", "c.csv"))):
        assert_expected(open_solar_wind(path))
    own = pd.DataFrame(
        {"Date": "26.09.2011", "Time": ["18:00", "18:01", "18:02"]}
        | dict(zip(["By (nT)", "Bz (nT)", "V [km/s]", "Np"], EXPECTED, strict=True))
    )
    own.to_csv(tmp_path / "mine.csv", sep=";", decimal=",", index=False, encoding="utf-16")
    assert_expected(open_solar_wind(tmp_path / "mine.csv", frame="GSM", location="L1"), "L1")
    assert (open_solar_wind(tmp_path / "mine.csv", frame="GSE").by[0] - 2) ** 2 > 1
    with pytest.raises(XionoError, match="frame="):
        open_solar_wind(tmp_path / "mine.csv")


def test_load_omni(server, tmp_path):
    server.hapi["OMNI_HRO_1MIN"] = {name: np.concatenate([v[:1], v, v[:1]]) for name, v in OMNI.items()}
    server.hapi["OMNI_HRO_1MIN"]["Epoch"][[0, -1]] = ["2011-08-01", "2011-12-01"]
    assert_expected(load_omni("2011-09-26"))
    server.static["hro_1min/2011/omni_hro_1min_20111001_v01.cdf"] = swarm.write_cdf(
        tmp_path / "a.cdf", OMNI | {"Epoch": TIME + np.timedelta64(5, "D")}
    ).read_bytes()
    with pytest.warns(XionoWarning, match="2011-09-27 to 2011-09-30"):
        assert load_omni("2011-09-26", "2011-10-01").sizes["time"] == 6
    assert_expected(load_omni("2011-09-26", offline=True))


def minutes_ago(count):
    return pd.date_range(end=pd.Timestamp.now("UTC").tz_localize(None).floor("min"), periods=count, freq="min")[::-1]


def publish_wind(server, speed_of):
    """Three hours of three spacecraft, of which A is active. `speed_of` changes a row by its source and age, or drops it."""
    times = minutes_ago(180)
    field = [{"time_tag": time.isoformat(), "active": True, "by_gsm": 1, "bz_gsm": -6} for time in times]
    plasma = [
        {"time_tag": time.isoformat(), "active": source == "A", "source": source, "overall_quality": 0}
        | {"proton_speed": speed, "proton_density": speed / 100}
        | change
        for age, time in enumerate(times)
        for source, speed in (("A", 400), ("B", 410), ("C", 420))
        if (change := speed_of(source, age)) is not None
    ]
    for name, rows in (("mag", field), ("wind", plasma)):
        server.static[f"json/rtsw/rtsw_{name}_1m.json"] = json.dumps(rows).encode()


@pytest.mark.parametrize("silence", [None, {"proton_speed": None, "proton_density": None}])
def test_other_spacecraft_give_their_speed_and_not_their_density(server, silence):
    silent = {"A": [*range(90), *range(120, 125)], "B": range(20), "C": range(40, 180)}
    publish_wind(server, lambda source, age: silence if age in silent[source] else {})
    with pytest.warns(XionoWarning, match="no speed for 90 minutes.*B and C"):
        ds = load_swpc().isel(time=slice(None, None, -1))
    np.testing.assert_array_equal(ds.speed[:120], [420] * 20 + [410] * 70 + [400] * 30)
    assert ds.speed[120:125].isnull().all()
    assert ds.density[:90].isnull().all()
    assert (ds.location, ds.speed.units) == ("L1", "km s-1")


def test_doubted_records_do_not_stand_in_and_the_age_is_told(server):
    publish_wind(server, lambda source, age: {"overall_quality": 2} if source != "A" else {} if age >= 90 else None)
    with pytest.warns(XionoWarning, match=r"newest speed of the solar wind is 9\d minutes old"):
        assert load_swpc().speed.max() == 400


def test_live_forecast(server, tmp_path, capsys, monkeypatch):
    for most in ("_ANIMATED_FRAMES", "_MOST_FRAMES"):  # drawing takes most of the time
        monkeypatch.setattr(f"xiono.plot._forecast_plots.{most}", 2)
    times = minutes_ago(150)
    for name, good, bad in (
        ("mag", {"by_gsm": 1, "bz_gsm": -6}, {"bz_gsm": 9}),
        ("wind", {"proton_speed": 450, "proton_density": None}, {}),
    ):
        rows = [
            {"time_tag": t.isoformat(), "active": active} | v
            for t in times
            for active, v in ((False, bad), (True, good))
        ]
        server.static[f"json/rtsw/rtsw_{name}_1m.json"] = json.dumps(rows).encode()
    assert (load_swpc().bz == -6).all()
    assert main(["forecast", "--live", "--members", "20", "--no-film", "--no-pages", "-o", str(tmp_path / "f")]) == 0
    assert len(server.requests) == 2
    out, err = capsys.readouterr()
    assert "Ny-Ålesund: a chance of" in out
    assert "held at" in err
    assert xr.load_dataset(tmp_path / "f-arrival.nc").time[0] >= times[0]
    assert (tmp_path / "f.png").read_bytes().startswith(b"\x89PNG")


def test_potentials_in_volts(tmp_path):
    (tmp_path / "a.csv").write_text(
        "My run\nUTC,CPCP\n2011-09-26 19:30,94000\n2011-09-26 18:40,68000\n2011-09-26 19:00,\n"
    )
    np.testing.assert_array_equal(open_drivers(tmp_path / "a.csv").potential, [68, np.nan, 94])


@pytest.mark.realdata
def test_real_files(shared, tmp_path):
    folder = shared / "solarwind"
    assert float(open_drivers(shared / "superdarn" / "test.map").potential[0]) == pytest.approx(19.78, abs=0.01)
    assert open_solar_wind(folder / "omniweb_hourly_2023.lst").isel(time=0).to_dataarray().values.tolist() == [
        -10.1,
        -10.6,
        9.3,
        456,
        6.4,
    ]
    assert open_solar_wind(folder / "omni_1min_20221123_20221127.csv").speed.max() < 1000
    ace = open_solar_wind(folder / "ace_5min_20110922_20111004.csv", frame="GSM").sel(time=["2011-09-26T18:30"])
    assert float(ace.ecpc.reconnection(coupling="milan", saturate=False).dayside[0]) == pytest.approx(454, abs=1)
    rows = json.loads((folder / "rtsw_mag_1m_2026-10-15.json").read_text())
    (tmp_path / "gse.json").write_text(json.dumps([{k: v for k, v in row.items() if "gsm" not in k} for row in rows]))
    turned, given = open_solar_wind(tmp_path / "gse.json"), open_solar_wind(str(folder / "rtsw_mag*"))
    assert abs(turned - given).to_dataarray().median("time").max() < 0.03  # nT; the turn itself changes Bz by 1
