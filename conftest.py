"""Settings for the tests and for the examples in docstrings."""

import gc
import os
import sys
from pathlib import Path

import hypothesis
import pytest

import xiono
from tests.support.servers import Server
from tests.support.thrift import sitecustomize
from xiono.io._downloads import cache as _download

SHARED = Path(__file__).resolve().parents[1] / "shared" / "data"
ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OPENBLAS", "OMP", "MKL")}  # each core has a worker already
KEEP_FREED_MEMORY = {f"MALLOC_{name}_THRESHOLD_": str(2**28) for name in ("MMAP", "TRIM")}  # saves Linux's page faults

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
hypothesis.settings.load_profile("seeded")


def pytest_configure():
    """Spare the workers, and the processes that tests start, the work that checks nothing."""
    for name, value in (ONE_THREAD | KEEP_FREED_MEMORY).items():
        os.environ.setdefault(name, value)
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or dozens of processes compile the same sources
    sys.dont_write_bytecode = False
    folders = [str(Path(sitecustomize.__file__).parent), os.environ.get("PYTHONPATH")]
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, folders))


def pytest_collection_modifyitems(items):
    """An idle worker takes tests from the end of another's queue. At its start, the tutorials keep to one kernel."""
    items.sort(key=lambda item: "kernel" not in getattr(item, "fixturenames", ()))


def pytest_collection_finish():
    """The libraries stay to the end, so the garbage collector need not search them again."""
    gc.freeze()


def pytest_runtest_logfinish():
    """Free a test's arrays and files before the next one starts."""
    gc.collect(generation=1)


def pytest_runtest_setup(item):
    if item.get_closest_marker("realdata") and not SHARED.is_dir():
        pytest.skip("needs ../shared/data, which holds other people's files and is not distributed")


@pytest.fixture(autouse=True)
def _own_cache_and_no_network(tmp_path_factory, monkeypatch):
    for name in [name for name in os.environ if name.startswith("XIONO_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("XIONO_CACHE", str(tmp_path_factory.mktemp("cache")))
    monkeypatch.setenv("XIONO_OFFLINE", "1")


@pytest.fixture(scope="session")
def shared():
    return SHARED


@pytest.fixture(scope="session")
def scene():
    return xiono.synthetic.crossing(3)


@pytest.fixture(scope="session")
def sparse_scene():
    """The same plasma, seen by fewer rays. It is inverted in half the time."""
    return xiono.synthetic.crossing(3, cadence=15)


@pytest.fixture(scope="session")
def image(scene):
    ds = scene.tec.tec.filter_elevation(20)
    return ds.tomo.invert(xiono.Grid.around(ds), langmuir=scene.langmuir)


@pytest.fixture(scope="session")
def grace(shared):
    return xiono.open_tec(shared / "grace" / "graceb_20100727_tec_derived.nc").load()


@pytest.fixture
def server(monkeypatch):
    """Every service, pointed at one stand-in on loopback."""
    stand_in = Server()
    monkeypatch.delenv("XIONO_OFFLINE")
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    monkeypatch.setattr(_download, "_FIRST_WAIT", 0.001)
    for service in _download.SERVICES:
        path = {"SWARM": "esa", "VIRES": "hapi", "CDAWEB": "hapi", "MADRIGAL": "madrigal"}.get(service, "static")
        monkeypatch.setenv(f"XIONO_{service}_URL", f"{stand_in.url}/{path}")
    yield stand_in
    stand_in.close()
