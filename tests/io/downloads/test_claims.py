"""The cache never holds less than it claims, whichever loader fills it."""

import hashlib
import json
import os
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import xiono
from tests.support import madrigal, swarm
from tests.support.servers import hapi_csv, hapi_tec
from xiono import XionoError, XionoWarning

DAY = "2015-11-01"
NOON = np.datetime64(f"{DAY}T12:00:00", "ns")
USER = {"name": "A", "email": "a@example.org", "affiliation": "B"}


def cached(pattern):
    return sorted(Path(os.environ["XIONO_CACHE"]).rglob(pattern))


def backdate(pattern, when):
    for path in cached(pattern):
        os.utime(path, (pd.Timestamp(when).timestamp(),) * 2)


def probe_columns(start, seconds):
    times = (start + (1000 * np.arange(seconds)[:, None] + [197, 696]) * np.timedelta64(1, "ms")).ravel()
    values = {"Latitude": 70, "Longitude": 10, "Radius": 6.82e6, "N_ion": 1e5, "Flags_LP": 1, "Flags_N_ion": 20}
    return {"Timestamp": times} | {name: np.full(times.size, value) for name, value in values.items()}


def probes(start="12:00:00", stop="12:00:10", **options):
    return xiono.load_langmuir(f"{DAY}T{start}", f"{DAY}T{stop}", receivers="A", source="vires", **options).time.size


@pytest.fixture
def vires(server):
    server.hapi["SW_OPER_EFIA_LP_1B"] = probe_columns(NOON, 20)
    return server


def test_fractions_of_seconds_at_the_ends(vires):
    assert probes("12:00:01.5", "12:00:05.3") == 8
    assert probes("12:00:01", "12:00:05.9") == 10
    assert vires.count("/data") == 1


def test_an_epoch_that_is_a_little_early_counts_for_its_second(server, tec_of_a):
    times = tec_of_a["Timestamp"]
    server.hapi["SW_OPER_TECATMS_2F"] = hapi_tec(tec_of_a | {"Timestamp": times - np.timedelta64(20, "ms")})
    start, stop = np.unique(times)[[3, 6]]
    np.testing.assert_array_equal(xiono.load_swarm(start, stop, receivers="A").time, np.unique(times)[3:7])


def test_a_reply_cut_between_lines_is_completed(vires):
    vires.faults["/data"] = ["lines"]
    assert probes() == 11
    assert probes(stop="12:00:04") == 8
    assert vires.count("/data") == 1
    with pytest.warns(XionoWarning, match="do not reach"):
        probes(offline=True)
    vires.faults["/data"] = [404]
    with pytest.warns(XionoWarning, match="may be incomplete"):
        assert probes() == 11
    assert probes() == probes(offline=True) == 20


def test_a_real_gap_is_asked_for_twice_only(vires):
    assert [probes(stop="12:01:00") for _ in range(3)] == [40] * 3
    assert vires.count("/data") == 2


def test_a_day_that_vires_has_not_finished(vires):
    names = [{"name": name} for name in probe_columns(NOON, 1)]
    info = {"startDate": f"{DAY}T00:00:00Z", "stopDate": f"{DAY}T12:00:05Z", "parameters": names}
    vires.faults["/info"] = [json.dumps(info).encode()] * 2
    for _ in range(2):
        with pytest.warns(XionoWarning, match="12:00:05 only"):
            assert probes() == 10
    assert probes() == 20


@pytest.mark.parametrize("reply", [b"", hapi_csv(probe_columns(NOON + np.timedelta64(1, "h"), 3)).encode()])
def test_an_empty_reply_or_another_span_is_not_kept(vires, reply):
    vires.faults["/data"] = [reply] * 4
    with pytest.raises(XionoError):
        probes()
    assert not cached("*.nc")


def test_esa_sends_another_day(server, tmp_path, tec_of_a):
    server.add_swarm(tmp_path, "TECATMS_2F", "2015-11-02", tec_of_a)
    with pytest.raises(XionoError, match="holds 2015-11-01"):
        xiono.load_swarm("2015-11-02", receivers="A")
    assert not cached("*.cdf")


def test_esa_brings_out_a_day_in_parts(server, tmp_path, tec_of_a):
    def publish(rows, old, new):
        before = dict(server.esa)
        server.add_swarm(tmp_path, "TECATMS_2F", DAY, swarm.take(tec_of_a, rows))
        path, body = server.esa.popitem()
        server.esa = before | {path.replace(old, new): body}

    def count(**options):
        return int(xiono.load_swarm(DAY, receivers="A", **options).stec.count())

    early = tec_of_a["Timestamp"] < np.datetime64(f"{DAY}T06:13")
    publish(early, "T235959", "T061259")
    assert count() == early.sum()
    with pytest.warns(XionoWarning, match="only a part"):
        count(offline=True)
    publish(~early, "T000000", "T061300")
    assert count() == count(offline=True) == early.size


def publish_omni(server, tmp_path, month, measured, speed=400.0, as_month=None):
    """Hourly records of the first two days, filled after the first `measured`."""
    times = np.datetime64(month, "h") + np.arange(48, dtype="m8[h]")
    known = np.arange(48) < measured
    columns = {"Epoch": times.astype("datetime64[ns]"), "BY_GSM": np.ones(48), "BZ_GSM": np.ones(48)}
    body = swarm.write_cdf(
        tmp_path / "omni.cdf", columns | {"flow_speed": np.where(known, speed, 99999.9)}
    ).read_bytes()
    (tmp_path / "omni.cdf").unlink()
    named = as_month or month
    server.static[f"hro_1min/{named[:4]}/omni_hro_1min_{named.replace('-', '')}01_v01.cdf"] = body


def test_an_omni_month_is_completed(server, tmp_path):
    publish_omni(server, tmp_path, "2015-11", 30)
    assert xiono.load_omni("2015-11-01", "2015-11-02").speed.count() == 30
    publish_omni(server, tmp_path, "2015-11", 48)
    assert xiono.load_omni("2015-11-01").speed.count() == 24
    assert len(server.requests) == 1
    assert xiono.load_omni("2015-11-01", "2015-11-02").speed.count() == 48


def test_an_omni_month_that_was_fetched_early_is_renewed(server, tmp_path):
    publish_omni(server, tmp_path, "2015-11", 48)
    xiono.load_omni(DAY)
    backdate("*.cdf", "2015-12-05")
    publish_omni(server, tmp_path, "2015-11", 48, speed=500.0)
    assert xiono.load_omni(DAY, offline=True).speed.max() == 400
    assert xiono.load_omni(DAY).speed.max() == 500


def test_omni_sends_another_month(server, tmp_path):
    publish_omni(server, tmp_path, "2015-10", 48, as_month="2015-11")
    with pytest.raises(XionoError, match="holds 2015-10-01"):
        xiono.load_omni(DAY)
    assert not cached("*.cdf")


def test_swpc_keeps_its_last_good_reply_and_tells_its_age(server):
    for name, values in (("mag", {"by_gsm": 1, "bz_gsm": -6}), ("wind", {"proton_speed": 450})):
        rows = [{"time_tag": f"{DAY}T00:00:00", "active": True} | values]
        server.static[f"json/rtsw/rtsw_{name}_1m.json"] = json.dumps(rows).encode()
    with pytest.warns(XionoWarning, match="minutes old"):
        xiono.load_swpc()
    backdate("*.json", DAY)
    server.static = {path: body.replace(b"true", b"false") for path, body in server.static.items()}
    with pytest.raises(XionoError, match="Could not get"):
        xiono.load_swpc()
    with pytest.warns(XionoWarning, match=f"had at {DAY}"):
        assert xiono.load_swpc(offline=True).speed == 450


def publish_map(server, tmp_path, name, tec, day=DAY, category=1, of_day=None):
    maps = madrigal.random_maps(of_day or day)[:1] * 0 + tec
    body = madrigal.write_maps(tmp_path / "map", maps).read_bytes()
    server.madrigal.setdefault((8000, pd.Timestamp(day)), []).append((f"/{day}/{name}", 3500, category, body))
    if "early" in name:
        server.preliminary.add(f"/{day}/{name}")


@pytest.mark.parametrize(("name", "category"), [("z_early.001", 1), ("live.001", 4)])
def test_a_preliminary_map_is_marked_and_replaced(server, tmp_path, name, category):
    publish_map(server, tmp_path, name, 10, category=category)
    for options in (USER, USER, {}, {"offline": True}):
        with pytest.warns(XionoWarning, match=f"{DAY} are preliminary"):
            ds = xiono.load_madrigal(DAY, **options)
        assert (ds.preliminary, ds.vtec.max()) == (DAY, 10)
    assert server.count("getMadfile") == 1

    publish_map(server, tmp_path, "gps.002", 20)
    server.faults["getMadfile"] = [404]
    with pytest.warns(XionoWarning, match="preliminary"):
        assert xiono.load_madrigal(DAY, **USER).vtec.max() == 10
    ds = xiono.load_madrigal(DAY, **USER)
    assert ds.vtec.max() == 20
    assert "preliminary" not in str(ds.attrs)
    assert hashlib.sha256(cached("*.hdf5")[0].read_bytes()).hexdigest() in ds.source_hashes
    server.requests.clear()
    xiono.load_madrigal(DAY, **USER)
    assert not server.requests


def test_a_long_span_tells_of_a_preliminary_day_when_it_gets_it(server, tmp_path):
    for day in ("2015-10-29", "2015-10-30", "2015-10-31"):
        publish_map(server, tmp_path, "gps.002", 20, day)
    publish_map(server, tmp_path, "early.001", 10)
    ds = xiono.load_madrigal("2015-10-29", DAY, **USER)
    with pytest.warns(XionoWarning, match="preliminary"):
        ds.sel(time=DAY).load()
    with pytest.warns(XionoWarning, match="preliminary"):
        ds = xiono.load_madrigal("2015-10-29", DAY, **USER)
    assert ds.preliminary == DAY
    assert "unread:size=" in ds.source_hashes


def test_a_map_without_a_note_is_judged_by_when_it_was_fetched(server, tmp_path):
    publish_map(server, tmp_path, "gps.001", 10)
    xiono.load_madrigal(DAY, **USER)
    cached("*.edition")[0].unlink()
    publish_map(server, tmp_path, "gps.002", 20)
    assert xiono.load_madrigal(DAY, **USER).vtec.max() == 10
    backdate("*.hdf5", "2015-11-04")
    assert xiono.load_madrigal(DAY, **USER).vtec.max() == 20


def test_madrigal_sends_another_day(server, tmp_path):
    publish_map(server, tmp_path, "gps.002", 10, of_day="2015-10-01")
    with pytest.raises(XionoError, match="holds 2015-10-01"):
        xiono.load_madrigal(DAY, **USER)
    assert not cached("*.hdf5")


def test_the_last_fraction_of_a_maps_bin(server, tmp_path):
    publish_map(server, tmp_path, "gps.002", 10)
    assert xiono.load_madrigal(f"{DAY}T06:04:59.5", **USER).time.size == 1


def test_a_recent_gap_is_not_remembered(server, tmp_path):
    first, gap, last = (
        str(np.datetime64(int(time.time()), "s").astype("datetime64[D]") - np.timedelta64(n, "D")) for n in (9, 8, 7)
    )
    for day in (first, last):
        publish_map(server, tmp_path, "gps.002", 10, day)
    with pytest.warns(XionoWarning, match=gap):
        xiono.load_madrigal(first, last, **USER)
    publish_map(server, tmp_path, "gps.002", 10, gap)
    assert xiono.load_madrigal(first, last, **USER).time.size == 3
