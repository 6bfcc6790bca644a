"""``xiono check``, with every service's address replaced by a stand-in on loopback."""

import io
import json
import os
import tarfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.support import swarm
from tests.support.podtec import write_arc
from tests.support.servers import hapi_tec
from xiono.cli import main

DAY = "2015-11-01"
NAMES = ["ESA", "VIRES", "MADRIGAL", "COSMIC", "OMNI", "CDAWEB", "SWPC"]


def long_tarball(folder):
    """An arc, and then more than the check should fetch."""
    (folder / "noise").write_bytes(np.random.default_rng(0).bytes(1_200_000))
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w:gz") as archive:
        archive.add(write_arc(folder / "arc"), "day/podTec_C001.2013.014.06.00.0001.G05.00_2021.0390_nc")
        archive.add(folder / "noise", "day/noise")
    return packed.getvalue()


@pytest.fixture
def services(server, tmp_path, scene):
    remote = f"swarm/Level2daily/Latest_baselines/TEC/TMS/Sat_A/{swarm.archive_name('TECATMS_2F', DAY)}.ZIP"
    server.esa[remote] = b""
    server.hapi["SW_OPER_TECATMS_2F"] = hapi_tec(swarm.tec_columns(scene.tec, "A"))
    server.madrigal[8000, pd.Timestamp(DAY)] = []
    wind = {"BX_GSE": 1.0, "BY_GSM": 2.0, "BZ_GSM": -5.0, "flow_speed": 400.0, "proton_density": 5.0}
    omni = {"Epoch": np.array([DAY, "2015-11-03"], "datetime64[ns]")} | {k: np.full(2, v) for k, v in wind.items()}
    server.hapi["OMNI_HRO_1MIN"] = omni
    server.static = {
        "hro_1min/2015/omni_hro_1min_20151101_v01.cdf": swarm.write_cdf(tmp_path / "omni.cdf", omni).read_bytes(),
        "json/rtsw/rtsw_mag_1m.json": json.dumps([{"time_tag": f"{DAY}T00:00:00", "by_gsm": 1, "bz_gsm": 2}]).encode(),
        "cosmic1/repro2021/level1b/2013/014/podTec_repro2021_2013_014.tar.gz": long_tarball(tmp_path),
    }
    return server


def test_all_pass_with_one_request_each_and_no_cache(services, capsys):
    assert main(["check"]) == 0
    report = capsys.readouterr().out
    assert all(f"\n{name}: ok (HTTP 200" in report for name in NAMES)
    assert "3 records in the first arc, from 2013-01-14T06:00:00" in report
    assert "Python 3" in report
    assert len(services.requests) == len(NAMES)
    assert not list(Path(os.environ["XIONO_CACHE"]).iterdir())


@pytest.mark.parametrize("fault", [503, "page", "drop", b"", b"{}", b"[]"])
def test_every_failure_is_reported_without_a_retry(services, capsys, fault):
    services.faults["/"] = [fault] * 20
    assert main(["check"]) == 1
    report = capsys.readouterr().out
    passed = [name for name in NAMES if f"\n{name}: FAILED" not in report]
    assert passed == (["COSMIC"] if fault == "drop" else [])  # half of its tarball is all that is needed
    assert len(services.requests) == len(NAMES)


def test_chosen_services_and_a_timeout(services, capsys):
    services.faults["rtsw"] = ["stall"]
    assert main(["check", "SWPC", "--timeout", "0.2"]) == 1
    assert "timed out" in capsys.readouterr().out
    assert main(["check", "nasa"]) == 1
    assert len(services.requests) == 1


def test_offline(server, monkeypatch, capsys):
    monkeypatch.setenv("XIONO_OFFLINE", "1")
    assert main(["check"]) == 1
    assert "XIONO_OFFLINE" in capsys.readouterr().err
    assert not server.requests


@pytest.mark.parametrize("scheme", ["http://", ""])
def test_the_report_is_plain_and_holds_nothing_private(server, monkeypatch, capsys, tmp_path, scheme):
    monkeypatch.setenv("XIONO_SWPC_URL", server.url.replace("http://", f"{scheme}me:s3cret@") + "/static")
    monkeypatch.setenv("HOME", "/home/someone")
    server.faults["rtsw"] = [b"\x1b[31m```\ns3cret me@example.org /home/someone"]
    assert main(["check", "swpc"]) == 1
    report = "".join(capsys.readouterr())
    assert "127.0.0.1" in report
    assert not [word for word in ("s3cret", "example.org", "someone", "\x1b", "`") if word in report]
