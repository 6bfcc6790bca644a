"""``xiono passes``, and ``xiono catalog --passes``."""

import json
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xiono
from xiono.cli import main
from xiono.cli._commands.passes import _pass_table
from xiono.cli._main import _reworded
from xiono.tomo._gather import ArcNote, report


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    """One receiver's short pass over each pole, with a patch in the north only."""
    flights = [("06:00", 80, [xiono.synthetic.Patch(factor=4)]), ("06:47", -80, [])]
    options = {"receivers": "A", "cadence": 10, "duration": 160, "roughness": 0.02, "points": 61}
    scenes = [
        xiono.synthetic.crossing(time=f"2015-11-01T{time}", mlat=mlat, patches=patches, **options)
        for time, mlat, patches in flights
    ]
    path = tmp_path_factory.mktemp("flight") / "tec.nc"
    xr.concat([scene.tec for scene in scenes], "time", join="outer").to_netcdf(path)
    return str(path)


def test_one_command_gives_the_passes_their_patches_and_mosaics_and_resumes(file, tmp_path, capsys):
    command = ["passes", file, "-o", str(tmp_path), "--workers", "2"]
    assert main(command) == 0
    printed = capsys.readouterr().out
    assert printed.startswith("Found 2 passes")
    assert "2 passes, of which 0 failed; 1 patches" in printed
    listed = pd.read_csv(tmp_path / "passes.csv")
    assert listed[["hemisphere", "status"]].values.tolist() == [["north", "done"], ["south", "done"]]
    assert not re.search(r"\.\d{8}", (tmp_path / "patches.csv").read_text())
    table = pd.read_csv(tmp_path / "patches.csv")
    assert table[["time", "hemisphere", "receivers"]].values.tolist() == [["2015-11-01T06:00:00", "north", "A"]]
    assert abs(table.centre_mlat[0] - 80) < 2
    for name, sign in (("north", 1), ("south", -1)):
        assert (sign * xr.load_dataset(tmp_path / f"mosaic-{name}.nc").mlat > 60).all()
        assert (tmp_path / f"mosaic-{name}.png").read_bytes().startswith(b"\x89PNG")

    stored = {path: path.stat().st_mtime_ns for path in (tmp_path / "passes.zarr" / "events").iterdir()}
    assert main([*command[:-1], "1"]) == 0
    assert {path: path.stat().st_mtime_ns for path in stored} == stored


@pytest.mark.parametrize("name", ["passes.csv", "patches.csv", "mosaic-south.png", "mosaic-north.nc", "passes.zarr"])
def test_other_files_are_not_replaced(file, tmp_path, capsys, name):
    (tmp_path / name).write_text("mine")
    assert main(["passes", file, "-o", str(tmp_path), "--workers", "1"]) == 1
    assert name in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["passes", "--min-mlat", "88"], "no polar pass"),
        (["passes", "--min-elevation", "89.9"], "Too few rays"),
        (["passes", "--workers", "0"], "workers=0"),
        (["catalog", "--passes", "--max-distance", "580"], "is for crossings"),
        (["catalog"], "xiono passes"),
    ],
)
def test_errors_say_what_to_do(file, tmp_path, capsys, flags, message):
    assert main([flags[0], file, "-o", str(tmp_path), "--workers", "1", *flags[1:]]) == 1
    assert message in capsys.readouterr().err


def test_advice_on_an_arc_names_a_command_that_takes_it():
    time = np.datetime64("2015-11-01T06:00", "ns")
    note = ArcNote("A", "G20", time, time, "it departs")
    with pytest.warns(xiono.XionoWarning) as caught:
        report([note], [note], contested=True)
    summary = xr.Dataset({"reason": ("event", [str(each.message) for each in caught]), "failed_data": ("failure", [])})
    assert _pass_table(summary).reason.str.contains("xiono invert --keep-arcs A:G20").tolist() == [True, True]
    assert all("pass --keep-arcs A:G20" in _reworded(each.message, ["keep_arcs"]) for each in caught)


def test_the_catalogue_of_passes_has_their_defaults(file, tmp_path):
    assert main(["catalog", file, "--passes", "--min-duration", "900", "--workers", "1", "-o", str(tmp_path)]) == 0
    criteria = json.loads(json.loads(xiono.open_catalog(tmp_path).settings)["criteria"])
    assert (criteria["min_mlat"], criteria["min_duration"]) == (60, 900)
