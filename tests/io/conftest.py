import tarfile
import time

import pytest

from tests.support import swarm
from tests.support.podtec import write_arc
from xiono.io._downloads import retries


class Clock:
    """Stands in for the module `time`: a sleep only moves it on."""

    def __init__(self):
        self.slept = 0.0

    def sleep(self, seconds):
        self.slept += seconds

    def monotonic(self):
        return time.monotonic() + self.slept

    time = staticmethod(time.time)


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    """Retries do not sleep, and know nothing of earlier tests' failures."""
    stand_in = Clock()
    monkeypatch.setattr(retries, "time", stand_in)
    monkeypatch.setattr(retries, "_troubles", {})
    monkeypatch.setattr(retries, "_answered", set())
    return stand_in


@pytest.fixture(scope="module")
def tec_of_a(scene):
    return swarm.tec_columns(scene.tec, "A")


@pytest.fixture
def esa(server, tmp_path, tec_of_a):
    """The stand-in, with Swarm A's TEC of 2015-11-01 at ESA."""
    server.add_swarm(tmp_path, "TECATMS_2F", "2015-11-01", tec_of_a)
    return server


@pytest.fixture
def tarball(tmp_path):
    (folder := tmp_path / "arcs").mkdir()
    with tarfile.open(tmp_path / "day.tar.gz", "w:gz") as archive:
        for ending, engine in (("G05.00", "scipy"), ("G05.01", "netcdf4"), ("R05.01", "scipy")):
            path = write_arc(folder / f"podTec_C001.2013.014.06.00.0001.{ending}_2021.0390_nc", engine)
            archive.add(path, f"day/{path.name}")
    return tmp_path / "day.tar.gz"
