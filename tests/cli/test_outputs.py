"""What --output may replace, and periods that mean less than they say."""

import os
from pathlib import Path

import pytest
import xarray as xr
from matplotlib.figure import Figure

from tests.support import swarm
from xiono import XionoError, XionoWarning
from xiono.accessors import TecAccessor
from xiono.cli import _outputs, main
from xiono.cli._arguments import period_stop
from xiono.cli._outputs import Output, stem_of


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch, scene):
    monkeypatch.chdir(tmp_path)
    scene.tec.isel(time=slice(None, None, 10)).to_netcdf("tec.nc")


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("invert tec.nc -o tec", "is an input"),
        ("climatology t*.nc -o tec.nc", "is an input"),
        ("events tec.nc -o ./tec.nc", "is an input"),
        ("invert absent.cdf -o tec", "not part of an earlier image"),
        ("demo -o tec", "not part of an earlier image"),
        ("forecast -o photo", "not part of an earlier forecast"),
        ("events absent.cdf -o wind.csv", "not part of an earlier list"),
        ("convert absent.cdf -o tec.nc", "exists already"),
        ("catalog tec.nc -o tec.nc", "not a catalogue"),
        ("catalog tec.nc -o .", "not a catalogue"),
        ("climatology absent.cdf -o tec.nc/out", "cannot be written"),
    ],
)
def test_data_are_never_replaced(command, cause, capsys):
    Figure(figsize=(1, 1)).savefig("photo.png")
    Path("wind.csv").write_text("time,bz\n2015-11-01,-5\n")
    before = contents()
    assert main(command.split()) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert contents() == before


def test_only_a_result_of_the_same_kind_is_replaced():
    xr.Dataset(attrs={"title": "Climatology of vtec (simulated)", "xiono_format": 1}).to_netcdf("old.nc")
    Figure(figsize=(1, 1)).savefig("old.png")
    Path("old.html").write_text('<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8"><title>xiono</title>')
    Output.at("old", "climatology")
    with pytest.raises(XionoError, match="earlier image"):
        Output.at("old", "image")
    Path("old.html").write_text("<title>My notes</title>")
    with pytest.raises(XionoError, match=r"old\.html"):
        Output.at("old", "climatology")


def test_a_folder_gets_the_default_name():
    for output in ("new/er/", "new/er", "."):
        assert main(["events", "tec.nc", "-o", output]) == 0
    assert {path.as_posix() for path in contents()} == {"tec.nc", "new/er/xiono-events.csv", "xiono-events.csv"}
    assert stem_of("new/", "xiono-demo") == os.path.join("new/", "xiono-demo")
    assert stem_of("new", "xiono-demo") == "new"


def test_a_climatology_lists_a_file_that_does_not_open(scene, capsys, monkeypatch):
    monkeypatch.setattr(_outputs, "save", lambda figure, path: path.touch())
    monkeypatch.setattr(TecAccessor, "plot", lambda self, backend, hemisphere: None)
    Path("in").mkdir()
    tec = scene.tec.isel(time=slice(5))
    for name in "AB":
        stem = swarm.archive_name(f"TEC{name}TMS_2F", "2015-11-01")
        path = swarm.write_cdf(Path("in", f"{stem}.cdf"), swarm.tec_columns(tec, name))
    os.truncate(path, 3000)
    assert main(["climatology", "in", "--min-elevation", "0", "-o", "c"]) == 0
    (warning,) = capsys.readouterr().err.splitlines()
    result = xr.load_dataset("c.nc")
    assert path.name in warning
    assert result.skipped.item().startswith(path.name)
    assert result["count"].sum() == tec.vtec.sel(receiver="A").count()
    assert main(["climatology", "in", "--strict", "-o", "c"]) == 1


def test_a_download_from_a_time_of_day_runs_to_its_end():
    assert period_stop("2015-11", None) is None
    with pytest.warns(XionoWarning, match="no --stop"):
        assert period_stop("2015-11-01T06:00", None) == "2015-11-01"
