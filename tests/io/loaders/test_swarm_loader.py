"""Swarm's loaders against stand-ins on loopback."""

import os
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from tests.support import swarm
from tests.support.servers import hapi_tec
from xiono import XionoError, XionoWarning, load_langmuir, load_swarm
from xiono.cli import main

DAY = "2015-11-01"


def on_day(columns, days):
    return columns | {"Timestamp": columns["Timestamp"] + np.timedelta64(days, "D")}


def cached():
    return sorted(p.suffix for p in Path(os.environ["XIONO_CACHE"]).rglob("*") if p.is_file() and p.suffix != ".lock")


def count(*span, **options):
    return int(load_swarm(*(span or [DAY]), receivers="A", **options).stec.count())


def test_a_cached_day_needs_no_network_unless_refreshed(esa, tmp_path, tec_of_a):
    assert count() == len(tec_of_a["PRN"])
    esa.requests.clear()
    esa.add_swarm(tmp_path, "TECATMS_2F", DAY, swarm.take(tec_of_a, slice(5)))
    assert count() == count(offline=True) == count(f"{DAY}T06:00", f"{DAY}T06:20") == len(tec_of_a["PRN"])
    assert not esa.requests
    assert count(refresh=True) == 5
    with pytest.raises(XionoError, match=r"Offline.*2015-11-01"):
        count("2016-01-01", offline=True)


def test_empty_listing_then_data(server, tmp_path, tec_of_a):
    with pytest.raises(XionoError, match="lists no files"):
        count()
    server.add_swarm(tmp_path, "TECATMS_2F", DAY, tec_of_a)
    assert count()
    with pytest.raises(XionoError, match="A from 2015-11-01 to 2015-11-01"):
        count("2014-01-01")


def test_pages_versions_gaps_and_laziness(esa, tmp_path, tec_of_a):
    esa.page_size = 2
    for days in (1, 3, 4):
        esa.add_swarm(tmp_path, "TECATMS_2F", np.datetime64(DAY) + np.timedelta64(days, "D"), on_day(tec_of_a, days))
    esa.add_swarm(tmp_path, "TECATMS_2F", "2015-11-05", swarm.take(on_day(tec_of_a, 4), slice(7)), "0601")
    with pytest.warns(XionoWarning, match=r"2015-11-03 \(A\)") as caught:
        ds = load_swarm(DAY, "2015-11-05", receivers="A")
    assert len(caught) == 1
    assert not esa.count("do=download")
    assert int(ds.stec.sel(time="2015-11-05").count()) == 7
    assert esa.count("do=download") == 1
    assert int(ds.stec.count()) == 3 * len(tec_of_a["PRN"]) + 7
    esa.requests.clear()
    with pytest.warns(XionoWarning):
        assert count(f"{DAY}T06:13:00.5", "2015-11-04T06:13") == 2 * len(tec_of_a["PRN"])
    assert not esa.requests


def test_short_spans_and_refusals_go_to_vires(esa, scene, tec_of_a):
    esa.hapi["SW_OPER_TECATMS_2F"] = hapi_tec(tec_of_a)
    span = (f"{DAY}T06:12", f"{DAY}T06:14")
    ds = load_swarm(*span, receivers="A").compute()
    xr.testing.assert_allclose(
        ds.stec, scene.tec.stec.sel(receiver=["A"], time=slice(*map(np.datetime64, span))).dropna("prn", how="all")
    )
    assert count(f"{DAY}T06:13", f"{DAY}T06:13:30", offline=True)
    assert not esa.count("/esa")
    esa.faults["do=list"] = [403]
    assert count() == len(tec_of_a["PRN"])
    assert cached() == [".nc", ".nc"]


@pytest.mark.parametrize("source", ["esa", "vires"])
def test_langmuir(server, tmp_path, scene, source):
    server.add_scene(tmp_path, scene)
    server.hapi["SW_OPER_EFIB_LP_1B"] = swarm.probe_columns(scene.langmuir, "B", "N_ion", "Flags_N_ion")
    np.testing.assert_allclose(load_langmuir(DAY, receivers=["B"], source=source).density, scene.langmuir.density[1:2])


def test_commands(server, tmp_path, scene, monkeypatch):
    server.add_scene(tmp_path, scene)
    assert main(["fetch", "--start", DAY]) == 0
    assert cached() == [".cdf"] * 3
    assert main(["invert", "--start", f"{DAY}T06:12", "--stop", f"{DAY}T06:14", "-o", str(tmp_path / "out")]) == 0
    assert xr.load_dataset(tmp_path / "out.nc").probes == "A\nB\nC"
