"""``xr.open_dataset(path, engine="xiono")`` gives what the file's own reader gives."""

import bz2
import gzip
import io
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import xiono
from tests.support import madrigal, superdarn, swarm
from tests.support.ionex import ionex_text
from tests.support.lazy import no_compute
from tests.support.podtec import write_arc
from tests.support.rinex import LOW, rinex_text, sp3_text
from xiono import XionoError

DAY = np.timedelta64(1, "D")
MINUTES = np.datetime64("2015-11-01T06:00", "ns") + np.arange(3) * np.timedelta64(1, "m")
WIND = (
    {"Epoch": MINUTES} | dict.fromkeys(("BY_GSM", "BZ_GSM"), np.array([1.0, -2, 3])) | {"flow_speed": np.full(3, 400.0)}
)
DMSP = {"gdlat": 45.0, "glon": 10.0, "gdalt": 840.0, "ne": [2e10, 3e10, 4e10], "kinst": 8100, "sat_id": 16}
JOINED = {"engine": "xiono", "combine": "nested", "join": "outer"}
OTHER_FILE = """
import sys, xarray
xarray.Dataset({"a": 1}).to_netcdf("other.nc")
xarray.open_dataset("other.nc")
assert "xiono" in xarray.backends.list_engines() and "xiono" not in sys.modules
"""


def opened(path, **options):
    return xr.open_dataset(path, engine="xiono", **options)


def written(path, content):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def saved(path, ds):
    ds.to_netcdf(path)
    return path


@pytest.fixture(scope="module")
def tec(scene):
    return scene.tec.isel(time=slice(6))


@pytest.fixture
def tec_file(tec, tmp_path):
    return swarm.write_cdf(tmp_path / "TECATMS_2F.cdf", swarm.tec_columns(tec, "A"))


def write(kind, path, scene):
    """Under a name that does not tell the product."""
    columns = swarm.tec_columns(scene.tec.isel(time=slice(6)), "A")
    writers = {
        "tec": lambda: swarm.write_cdf(path, columns, whole_file=6),
        "zip": lambda: swarm.write_zip(path, swarm.write_cdf(path.with_name("inner.cdf"), columns)),
        "vires": lambda: saved(path, swarm.vires_dataset(columns)),
        "probes": lambda: swarm.write_cdf(path, swarm.probe_columns(scene.langmuir, "A")),
        "dmsp": lambda: madrigal.write_table(path, madrigal.records(MINUTES.astype("M8[s]"), 0.5, **DMSP)),
        "ionex": lambda: written(path, gzip.compress(ionex_text().encode())),
        "ionex.bz2": lambda: written(path, bz2.compress(ionex_text().encode())),
        "omni": lambda: swarm.write_cdf(path, WIND),
        "rates": lambda: written(path, "time,cpcp\n2015-11-01T06:00,50\n2015-11-01T06:01,60\n".encode("utf-16")),
        "superdarn": lambda: superdarn.write_map(path, [superdarn.record(0), superdarn.record(2)]),
    }
    return writers[kind]() if kind in writers else madrigal.write_maps(path, madrigal.random_maps(), kind)


@pytest.mark.parametrize(
    ("kind", "reader", "options"),
    [
        ("tec", xiono.open_tec, {"receiver": "A", "cadence": 2}),
        ("zip", xiono.open_tec, {"receiver": "A"}),
        ("vires", xiono.open_tec, {"receiver": "A"}),
        ("probes", xiono.open_langmuir, {"receiver": "A"}),
        ("table", xiono.open_madrigal, {}),
        ("array", xiono.open_madrigal, {}),
        ("netcdf", xiono.open_madrigal, {}),
        ("dmsp", xiono.open_dmsp, {}),
        ("ionex", xiono.open_ionex, {}),
        ("ionex.bz2", xiono.open_ionex, {}),
        ("omni", xiono.open_solar_wind, {}),
        ("rates", xiono.open_drivers, {}),
        ("superdarn", xiono.open_drivers, {}),
    ],
)
def test_the_content_tells_the_reader(kind, reader, options, scene, tmp_path):
    path = write(kind, tmp_path / "data", scene)
    xr.testing.assert_identical(opened(path, **options).load(), reader(path, **options).load())


def test_podtec(tarball, tmp_path):
    for path in (tarball, write_arc(tmp_path / "podTec_C001.2013.014.06.00.0001.G05.00_2021.0390_nc")):
        xr.testing.assert_identical(opened(path).load(), xiono.open_tec(path).load())


def test_a_reader_can_be_named(scene, tmp_path):
    path = write("superdarn", tmp_path / "data", scene)
    xr.testing.assert_identical(opened(path, reader="open_convection").load(), xiono.open_convection(path).load())


def test_rinex_needs_its_orbits(tmp_path):
    path = written(tmp_path / "data", rinex_text(3))
    orbits = written(tmp_path / "low", sp3_text({"L01": LOW}, 1, 30)), written(tmp_path / "gps", sp3_text())
    xr.testing.assert_identical(opened(path, orbits=orbits).load(), xiono.open_rinex(path, *orbits).load())
    for wrong, options in ((path, {}), (path, {"orbits": orbits[1]}), (orbits[1], {})):
        with pytest.raises(XionoError, match=r"orbits=\(receiver_orbit, gnss_orbits\)"):
            opened(wrong, **options)


@pytest.mark.filterwarnings("ignore:The specified chunks separate")
@pytest.mark.parametrize("chunks", [None, {}, {"time": 2}, "auto"])
def test_it_stays_lazy_and_takes_chunks(tec_file, chunks, monkeypatch):
    expected = xiono.open_tec(tec_file).drop_vars("vtec").load()
    with no_compute(), monkeypatch.context() as patch:
        patch.setattr("xiono.io._engine._Blocks._read", lambda *_: pytest.fail("it was read"))
        ds = opened(tec_file, chunks=chunks, drop_variables="vtec")
    assert ds.stec.chunksizes.get("time") == (chunks if chunks is None else (2, 2, 2) if "time" in chunks else (6,))
    part = {"receiver": 0, "time": [4, 1], "prn": [0, 2, 1]}
    xr.testing.assert_identical(ds.isel(part).load(), expected.isel(part))
    xr.testing.assert_allclose(ds.tec.add_roti().compute(), expected.tec.add_roti())


def test_days_and_satellites_join_as_in_open_tec(tec, tmp_path):
    def file(receiver, day):
        seen = tec.sel(receiver=[receiver]).dropna("prn", subset=["stec"])
        part = seen.isel(prn=slice(day + (receiver == "B"), None), time=slice(receiver == "B", None))
        columns = swarm.tec_columns(part.assign_coords(time=part.time + day * DAY), receiver)
        return swarm.write_cdf(tmp_path / f"TEC{receiver}TMS_2F_{day}.cdf", columns)

    a, b = ([file(receiver, day) for day in (0, 1)] for receiver in "AB")
    for paths, dims in ((a, "time"), ([a[0], b[0]], "receiver"), ([a, b], ["receiver", "time"])):
        joined = xr.open_mfdataset(paths, concat_dim=dims, **JOINED)
        assert joined.stec.chunks
        xr.testing.assert_equal(joined.compute(), xiono.open_tec(list(np.ravel(paths))).compute())
    chunks_of_glob = {} if tuple(map(int, xr.__version__.split(".")[:2])) >= (2026, 7) else None  # older ones refuse it
    for together, chunks in ((a + b, {}), (tmp_path, {}), (tmp_path / "*.cdf", chunks_of_glob)):
        xr.testing.assert_identical(opened(together, chunks=chunks).compute(), xiono.open_tec(a + b).compute())


@pytest.mark.parametrize("save", [xr.Dataset.to_netcdf, xiono.to_zarr])
def test_saved_results_come_back(image, tec, tmp_path, save):
    for name, ds in {"image": image, "tec": tec}.items():
        save(ds, tmp_path / name)
        xr.testing.assert_equal(opened(tmp_path / name).load(), ds)


def test_refusals(tec, tec_file, scene, tmp_path):
    probes = swarm.write_cdf(tmp_path / "probes.cdf", swarm.probe_columns(scene.langmuir, "A"))
    cases = [
        (saved(tmp_path / "sst.nc", xr.Dataset({"sst": ("x", [1.0])})), {}, "None of xiono's readers takes .*sst.nc"),
        (written(tmp_path / "prose", "Dear diary"), {}, "None of xiono's readers takes .*prose"),
        (written(tmp_path / "cut.cdf", tec_file.read_bytes()[:900]), {}, "cut.cdf.* cut off"),
        (written(tmp_path / "two.csv", "time,dmsp,radar\n2015-11-01T06:00,50,40\n"), {}, "column='dmsp'"),
        (tmp_path / "absent", {}, "No file matches"),
        (io.BytesIO(b"CDF"), {}, "opens paths"),
        (tec_file, {"cadense": 10}, "no option cadense. Its options are: cadence"),
        (tec_file, {"reader": "tec"}, "Choose one of 'open_tec'"),
        ([tec_file, probes], {}, "different products"),
        (saved(tmp_path / "tec.nc", tec), {"cadence": 10}, "saved result"),
        (saved(tmp_path / "new.nc", tec.assign_attrs(xiono_format=99)), {}, "Upgrade xiono"),
    ]
    for path, options, message in cases:
        with pytest.raises(XionoError, match=message):
            opened(path, **options)


def test_other_files_are_opened_without_importing_xiono(tmp_path, tec):
    subprocess.run([sys.executable, "-c", OTHER_FILE], cwd=tmp_path, check=True)
    assert not xr.backends.list_engines()["xiono"].guess_can_open(saved(tmp_path / "tec.nc", tec))


@pytest.mark.realdata
@pytest.mark.parametrize(
    ("name", "title"),
    [
        ("ground/NORNYA220230115.nc", "Scintillation indices"),
        ("ground/ykc20210405vmin.min", "Ground magnetic field"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*its sign was reversed")
def test_real_ground_files(shared, name, title):
    assert opened(shared / name).title == title
