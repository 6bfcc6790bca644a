import gzip
import subprocess
import sys

import pytest
import xarray as xr

from tests.support import rinex, swarm
from tests.support.ionex import ionex_text
from xiono import XionoError
from xiono.accessors import TomoAccessor
from xiono.cli import main


def test_demo(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["demo"]) == 0
    assert "simulated truth: correlation 0.9" in capsys.readouterr().out
    stems = ("xiono-demo", "xiono-demo-forecast", "xiono-demo-forecast-arrival")
    assert {path.name for path in tmp_path.iterdir()} == {stem + end for stem in stems for end in (".nc", ".png")}


@pytest.mark.parametrize(("flag", "name"), [("--pages", "xiono-demo.html"), ("--film", "xiono-demo-forecast.gif")])
def test_the_demo_claims_pages_and_a_film_on_request(tmp_path, monkeypatch, capsys, flag, name):
    monkeypatch.chdir(tmp_path)
    (tmp_path / name).write_text("Mine.")
    assert main(["demo", flag]) == 1
    assert f"{name} exists" in capsys.readouterr().err


def test_invert_a_folder_with_probes(tmp_path, scene):
    arguments = ["--start", "2015-11-01T06:12", "--stop", "2015-11-01T06:13:30", "--receivers", "A", "B"]
    assert (
        main(["invert", str(swarm.write_scene(tmp_path, scene)), *arguments, "-o", str(tmp_path / "new" / "out")]) == 0
    )
    image = xr.load_dataset(tmp_path / "new" / "out.nc")
    assert "EFIA" in image.sources
    assert str(image.time.values).startswith("2015-11-01T06:12:45")


@pytest.mark.parametrize("arguments", [["--start", "2016"], ["--start", "noon"], ["--receivers", "D"]])
def test_errors_are_one_line(tmp_path, scene, capsys, arguments):
    assert main(["invert", str(swarm.write_scene(tmp_path, scene)), *arguments]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("xiono: error:")
    assert arguments[1] in line


@pytest.fixture
def gnss(tmp_path, monkeypatch):
    """A folder of observations, orbits and biases, whose names tell nothing."""
    monkeypatch.chdir(tmp_path)
    folder = tmp_path / "in"
    folder.mkdir()
    (folder / "a").write_bytes(gzip.compress(rinex.sp3_text().encode()))
    (folder / "b").write_text(rinex.rinex_text(3))
    (folder / "c").write_text(rinex.sp3_text({"L01": rinex.LOW}, minutes=1, count=25))
    (folder / "d").write_text(ionex_text(rinex.BIASES.items()))
    (folder / "notes.txt").write_text("Not data.")
    return folder


@pytest.fixture
def inverted(monkeypatch):
    """The data and options that reach the inversion, which then stops."""
    seen = {}

    def invert(self, grid, **options):
        seen.update(options, ds=self._ds)
        raise XionoError("stopped")

    monkeypatch.setattr(TomoAccessor, "invert", invert)
    return seen


PERIOD = ["--start", "2015-11-01T06:10", "--stop", "2015-11-01T06:13"]


def test_invert_a_folder_of_rinex_and_orbits(gnss):
    assert main(["invert", "in", *PERIOD, "-o", "out"]) == 0
    assert xr.load_dataset("out.nc").resolved.any()


def test_passes_take_rinex_as_invert_does(gnss, monkeypatch):
    seen = []

    def catalog(data, *_, **__):
        seen.append(data)
        raise XionoError("stopped")

    monkeypatch.setattr("xiono.cli._commands.passes.catalog", catalog)
    main(["passes", "in/b", "in/a", "--orbit", "in/c", "--ionex", "in/d", "--workers", "1"])
    assert seen[0].stec.level == "absolute"


@pytest.mark.parametrize(
    ("arguments", "level"),
    [
        ("in", "absolute"),
        ("in/c in/a in/b", "relative"),
        ("in/b --orbit in/c --gnss-orbits in/a --ionex in/d", "absolute"),
        ("in/b --orbit in --gnss-orbits in", "relative"),
    ],
)
def test_gnss_files_are_told_by_content_or_by_flag(gnss, inverted, arguments, level):
    main(["invert", *arguments.split(), *PERIOD])
    assert inverted["ds"].stec.level == level
    assert not {"keep_arcs", "langmuir_error"} & set(inverted)


@pytest.mark.parametrize(
    ("arguments", "mend"),
    [("in/a in/b", "with --orbit"), ("in/b in/c", "with --gnss-orbits"), ("--orbit in/c", "Give the RINEX file")],
)
def test_a_missing_gnss_file_is_named(gnss, capsys, arguments, mend):
    assert main(["invert", *arguments.split(), *PERIOD]) == 1
    assert mend in capsys.readouterr().err


def test_ready_tec_comes_before_rinex_in_the_same_folder(gnss, scene, inverted):
    main(["invert", str(swarm.write_scene(gnss, scene))])
    assert inverted["ds"].receiver.values.tolist() == ["A", "B", "C"]


@pytest.mark.parametrize(("typed", "passed"), [(["G21", "A:G05"], ["G21", "A:G05"]), (["all"], "all")])
def test_options_reach_the_inversion(tmp_path, scene, inverted, typed, passed):
    main(["invert", str(swarm.write_scene(tmp_path, scene)), "--langmuir-error", "0", "--keep-arcs", *typed])
    assert (inverted["keep_arcs"], inverted["langmuir_error"]) == (passed, 0)


def test_import_is_light():
    heavy = "{'matplotlib', 'bokeh', 'holoviews', 'numba', 'aacgmv2', 'pooch', 'dask.array', 'scipy.linalg'}"
    code = f"import sys, xarray; before = set(sys.modules); import xiono; print({heavy} & set(sys.modules) - before)"
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.strip()
        == "set()"
    )
