"""Saved results against the CF compliance checker, with the exceptions that docs/conventions.md states."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr

import xiono
from tests.support import convection, topside

PATH = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
CHECKER = shutil.which("compliance-checker", path=PATH)
CONVENTIONS = Path(__file__).parents[2] / "docs" / "conventions.md"
STATED = 'not in the recommended order|"TECU[^"]*" are not recognized|has no coordinate associated with a variable'


@pytest.fixture(scope="module")
def results(scene, image):
    tec = scene.tec.isel(time=slice(20))
    orbits = topside.day(1200)
    voxels = xiono.Grid.voxels(lat_step=45, lon_step=90, altitude_step=4000, top=16700)
    return {
        "tec": tec.tec.add_magnetic().tec.add_pierce_points().tec.add_rot(),
        "image": image.drop_dims("draw"),
        "volume": orbits.tomo.invert(voxels),
        "climatology": tec.tec.climatology(by="season", mlat_step=10, mlt_step=6, thresholds=[3.0]),
        "events": scene.tec.tomo.find_events(),
        "boundary": convection.constant(60, 40).ecpc.boundary(),
    }


def test_axes_are_saved_as_cf_asks(results, tmp_path):
    for name, ds in results.items():
        ds.to_netcdf(tmp_path / name)
        raw = xr.load_dataset(tmp_path / name, decode_cf=False)
        assert raw.history
        assert "time" not in raw.variables or raw.time.standard_name == "time"
        for axis in (raw[dim] for dim in raw.dims if dim in raw.variables and raw[dim].ndim == 1):
            assert axis.dtype.kind in "if", (name, axis.name)
            assert "_FillValue" not in axis.attrs, (name, axis.name)


def test_added_variables_leave_the_axes_their_attributes(scene):
    added = scene.tec.tec.add_magnetic().tec.add_pierce_points().tec.add_ram_azimuth().tec.add_mistracked()
    assert all(added[axis].attrs == scene.tec[axis].attrs for axis in scene.tec.dims)
    assert "standard_name" not in added.mlat.attrs


@pytest.mark.skipif(not CHECKER, reason="needs the package compliance-checker")
def test_the_checker_finds_only_what_is_stated_and_the_recipe_leaves_no_error(results, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, ds in results.items():
        ds.to_netcdf(f"{name}.nc")
    recipe = re.search(r"```python\n(strict = .*?)```", CONVENTIONS.read_text(encoding="utf-8"), re.DOTALL)[1]
    exec(recipe, {"ds": results["tec"]})
    assert results["tec"].stec.units == "TECU"

    command = [CHECKER, "--test=cf:1.10", "--criteria=strict", "--format=json_new", "--output=report.json"]
    run = subprocess.run([*command, *(path.name for path in tmp_path.glob("*.nc"))], capture_output=True, text=True)
    assert "exceptions occurred" not in run.stderr
    reports = {name: report["cf:1.10"] for name, report in json.loads(Path("report.json").read_text()).items()}
    assert len(reports) == len(results) + 1
    findings = [
        (name, text) for name, each in reports.items() for rule in each["all_priorities"] for text in rule["msgs"]
    ]
    assert not [(name, text) for name, text in findings if not re.search(STATED, text)]
    assert reports["tec.nc"]["high_count"]
    assert not reports["strict.nc"]["high_count"]
