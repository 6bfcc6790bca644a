"""Data and figures are written whole, and saved data can be opened again and again."""

import errno
import subprocess
import sys

import pytest
import xarray as xr
from matplotlib.figure import Figure

import xiono
from xiono import XionoError
from xiono._core.safe_writing import remove_drafts, write_files, write_folder
from xiono.io import _saved

REOPENING = """
import gc, xarray, xiono
from xiono.io import _saved
for _saved._SMALL in (10**9, 0):
    kept = xiono.open_tec("tec.nc") if not _saved._SMALL else xarray.open_dataset("tec.nc")
    for _ in range(3):
        xiono.open_tec("tec.nc").compute()
        gc.collect(1)
    kept.compute()
    kept.close()
"""


@pytest.fixture(scope="module")
def tec(scene):
    return scene.tec.isel(time=slice(10))


def test_opening_a_file_again_does_not_kill_python(tec, tmp_path):
    tec.to_netcdf(tmp_path / "tec.nc")
    assert subprocess.run([sys.executable, "-c", REOPENING], cwd=tmp_path).returncode == 0


@pytest.mark.parametrize("small", [0, 10**9])
@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_64BIT"])
def test_saved_netcdf_comes_back(tec, tmp_path, monkeypatch, small, form):
    monkeypatch.setattr(_saved, "_SMALL", small)
    tec.to_netcdf(tmp_path / "tec.nc", format=form)
    opened = xiono.open_tec(tmp_path / "tec.nc")
    assert opened.chunks
    xr.testing.assert_equal(opened.compute(), tec)


def test_a_small_file_can_be_saved_over_itself(tec, tmp_path):
    tec.to_netcdf(tmp_path / "tec.nc")
    xiono.open_tec(tmp_path / "tec.nc").isel(time=slice(4)).to_netcdf(tmp_path / "tec.nc")
    xr.testing.assert_equal(xiono.open_tec(tmp_path / "tec.nc").compute(), tec.isel(time=slice(4)))


def test_to_zarr_takes_a_scalar_time_and_clears_old_drafts(tec, tmp_path):
    (tmp_path / ".one.zarr.0123abcd.part" / "stec").mkdir(parents=True)
    (tmp_path / ".one.zarr.0123abcd.seal").touch()
    (tmp_path / ".other.zarr.0123abcd.part").mkdir()
    one = tec[["lat"]].isel(time=0)
    xiono.to_zarr(one, tmp_path / "one.zarr")
    xr.testing.assert_equal(xr.open_zarr(tmp_path / "one.zarr").load(), one)
    assert {path.name for path in tmp_path.iterdir()} == {"one.zarr", ".other.zarr.0123abcd.part"}


def test_a_full_disk_leaves_all_earlier_files(tmp_path):
    def fill(draft):
        draft.write_text("half")
        raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / "a").write_text("old")
    with pytest.raises(XionoError, match=r"b cannot be written \(No space"):
        write_files({tmp_path / "a": lambda draft: draft.write_text("new"), tmp_path / "b": fill})
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a": "old"}


def test_a_draft_that_another_run_cleared_is_never_published(tmp_path):
    def write(draft):
        remove_drafts(tmp_path)
        (draft / "second half").mkdir(parents=True)

    with pytest.raises(XionoError, match="another run"):
        write_folder(tmp_path / "a", write)
    assert not list(tmp_path.iterdir())


def test_a_figure_is_saved_into_a_missing_folder(tmp_path):
    figure = Figure(figsize=(1, 1))
    xiono.plot.save(figure, tmp_path / "new" / "a.png")
    assert [path.name for path in (tmp_path / "new").iterdir()] == ["a.png"]
    for path in (tmp_path / "a.doc", tmp_path / "new" / "a.png" / "b.png", tmp_path, None):
        with pytest.raises(XionoError):
            xiono.plot.save(figure, path)
