import subprocess
import sys

import pytest
import xarray as xr

from tests.support import swarm
from xiono.cli import main


def test_demo(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["demo"]) == 0
    assert "simulated truth: correlation 0.9" in capsys.readouterr().out
    assert {f"xiono-demo.{ending}" for ending in ("nc", "png", "html")} | {"xiono-demo-forecast.gif"} <= {
        path.name for path in tmp_path.iterdir()
    }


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


def test_import_is_light():
    heavy = "{'matplotlib', 'bokeh', 'holoviews', 'numba', 'aacgmv2', 'pooch', 'dask.array', 'scipy.linalg'}"
    code = f"import sys, xarray; before = set(sys.modules); import xiono; print({heavy} & set(sys.modules) - before)"
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.strip()
        == "set()"
    )
