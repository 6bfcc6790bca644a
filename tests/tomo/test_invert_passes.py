"""The lazy series of passes."""

import pickle
import threading
import warnings

import dask
import numpy as np
import pytest
import xarray as xr

import xiono
from tests.support.lazy import no_compute
from xiono import XionoError, XionoWarning
from xiono._core import stacking
from xiono._core.errors import noted_warnings, warn
from xiono.tomo import _invert_passes

GRID = xiono.Grid.polar("north", min_mlat=66)
QUICK = {"method": "follestad", "keep_arcs": "all", "temperature": 1000}
DAY = np.timedelta64(1, "D")


@pytest.fixture(scope="module")
def short():
    return xiono.synthetic.crossing(3, receivers="AC", cadence=10, duration=130)


@pytest.fixture(scope="module")
def days(short):
    """The same short pass on three days, a chunk each."""
    parts = [short.tec.assign_coords(time=short.tec.time + day * DAY) for day in range(3)]
    return xr.concat(parts, "time").chunk(time=short.tec.sizes["time"], receiver=1)


@pytest.fixture
def inverted(monkeypatch):
    """The TEC of each inversion."""
    calls, invert_at = [], _invert_passes.invert_at

    def counted(time, ds, grid, **options):
        calls.append(ds)
        return invert_at(time, ds, grid, **options)

    monkeypatch.setattr(_invert_passes, "invert_at", counted)
    return calls


def unreadable(ds, names, chunks):
    def read(block, block_id=None):
        if block_id[:2] in chunks:
            raise OSError("the disk is gone")
        return block

    return ds.assign({name: ds[name].copy(data=ds[name].data.map_blocks(read, dtype=float)) for name in names})


@pytest.mark.parametrize("options", [{}, QUICK], ids=["bayes", "follestad"])
def test_a_pass_is_the_image_of_its_slice_also_after_saving(short, options, tmp_path):
    series = short.tec.tomo.invert_passes(GRID, langmuir=short.langmuir, **options)
    series.to_netcdf(tmp_path / "series.nc")
    own = xr.load_dataset(tmp_path / "series.nc").isel(time=0)
    image = short.tec.tomo.invert(GRID, langmuir=short.langmuir, **options)
    assert set(own.data_vars) == set(image.data_vars)
    assert (own.time, own.status, own.reason, own.receivers) == (image.time, "done", "", "A+C")
    for name, variable in image.drop_vars(["fit_record", "time"]).variables.items():
        masked = variable.ndim > 1 and name not in ("resolved", "rays", "enhancement", "lat", "lon")
        np.testing.assert_array_equal(own[name], variable.where(image.resolved.variable) if masked else variable)
        assert series[name].dtype == variable.dtype
        assert series[name].attrs == {key: value for key, value in variable.attrs.items() if key != "source"}
    xr.testing.assert_equal(own.tomo.predict(short.tec), image.tomo.predict(short.tec))
    np.testing.assert_array_equal(own.tomo.find_patches().peak, image.tomo.find_patches().peak)
    own.tomo.plot(backend="matplotlib")


@pytest.mark.filterwarnings("ignore:The data type", "ignore:Consolidated")
@pytest.mark.parametrize("save", ["to_netcdf", "to_zarr"])
def test_saving_inverts_each_pass_once(days, inverted, save, tmp_path, monkeypatch):
    monkeypatch.setattr(stacking, "_REMEMBERED", 0)
    passes = days.tomo.find_passes()
    with no_compute():
        series = days.tomo.invert_passes(GRID, passes=passes, **QUICK)
    assert series.ratio.chunks[0] == (1, 1, 1)
    getattr(series, save)(tmp_path / "series")
    assert len(inverted) == 3
    with xr.open_dataset(tmp_path / "series", engine="zarr" if save == "to_zarr" else None) as saved:
        assert saved.status.values.tolist() == ["done"] * 3
        assert saved.isel(time=2).tomo.predict(days.isel(time=[-1])).notnull().any()


def test_looking_at_one_lazy_pass_inverts_it_once(days, inverted):
    days.tomo.invert_passes(GRID, **QUICK).isel(time=1).tomo.predict(days.isel(time=[20])).compute()
    assert len(inverted) == 1


def test_a_task_holds_its_own_pass_only(days):
    def largest_task(ds):
        graph = ds.tomo.invert_passes(GRID, **QUICK).status.data.dask
        return max(len(pickle.dumps(task)) for key, task in graph.items() if key[0].startswith("result"))

    assert largest_task(days.compute()) < 1.1 * largest_task(days.isel(time=slice(14)).compute())


def test_a_failed_pass_is_recorded_and_the_others_go_on(days):
    series = unreadable(days, ["stec"], [(0, 1), (1, 1), (1, 2)]).tomo.invert_passes(GRID, **QUICK)
    with pytest.warns(XionoWarning, match="the disk is gone") as caught:
        series = series.compute()
    assert len(caught) == 2
    assert series.status.values.tolist() == ["done", "failed", "done"]
    assert ["the disk is gone" in reason for reason in series.reason.values] == [False, True, True]
    assert series.tracks.values.tolist() == [2, 0, 1]
    assert not series.resolved[1].any()
    assert series.ratio[1].isnull().all()


def test_a_day_without_readable_positions_is_named(days):
    with pytest.warns(XionoWarning, match="A on 2015-11-02: OSError"):
        series = unreadable(days, ["lat"], [(0, 1), (1, 1), (1, 2)]).tomo.invert_passes(GRID, **QUICK)
    assert series.receivers.values.tolist() == ["A+C", "A"]
    assert len(series.skipped.splitlines()) == 3


def test_warnings_go_into_the_reason_and_probes_that_are_missing_leave_no_false_ratio(short, days):
    series = days.tomo.invert_passes(GRID, langmuir=short.langmuir, method="follestad", keep_arcs="all")
    with pytest.warns(XionoWarning, match="has no image"):
        series = series.isel(time=[0, 1]).compute()
    assert series.status.values.tolist() == ["done", "failed"]
    assert "Eq. 9 gives no temperature" in series.reason.values[0]
    assert "no Langmuir data" in series.reason.values[1]


def test_one_threads_notes_leave_anothers_warnings_alone():
    with warnings.catch_warnings(record=True) as shown:
        warnings.simplefilter("always")
        warnings.filterwarnings("ignore", "ignored")
        with noted_warnings() as notes:
            warn("ignored, but noted")
            other = threading.Thread(target=lambda: (warn("ignored"), warn("shown")))
            other.start()
            other.join()
    assert (notes, [str(each.message) for each in shown]) == (["ignored, but noted"], ["shown"])


def test_a_record_is_never_cut_short(short, monkeypatch):
    monkeypatch.setattr(_invert_passes, "record_width", lambda *_, **__: 100)
    with pytest.warns(XionoWarning, match="holds 100 for a pass"):
        series = short.tec.tomo.invert_passes(GRID, **QUICK).compute()
    assert (series.status.item(), series.fit_record.item()) == ("failed", b"")


def test_a_third_receiver_joins_only_while_it_is_near(inverted):
    tec = xiono.synthetic.crossing(receivers="AB", duration=400, cadence=20, angle=90, points=21).tec
    series = tec.tomo.invert_passes(GRID, **QUICK)
    assert series.indexes["time"].is_unique
    with dask.config.set(scheduler="synchronous"):
        series.isel(time=series.receivers.values == "A").compute()
    used = inverted[0].stec.notnull().any("prn")
    assert used.sel(receiver="A").all()
    seconds = abs(used.time - tec.time[10]) / np.timedelta64(1, "s")
    assert (used.sel(receiver="B") == (seconds < 800 / (7.6 * np.sqrt(2)))).all()


def test_one_selected_receiver_and_the_default_grid(short):
    series = short.tec.sel(receiver="C").tomo.invert_passes(**QUICK).compute()
    assert (series.receivers.item(), series.status.item(), series.ratio.shape) == ("C", "done", (1, 60, 96))


def test_what_would_fail_every_pass_is_refused_at_once(short):
    for options, message in [
        ({"grid": xiono.Grid.polar("south")}, "no pass poleward of 60 degrees in the south"),
        ({"grid": xiono.Grid.around(short.tec)}, "Grid.polar"),
        ({"method": "mart"}, "does not run"),
        ({"langmuir_eror": 0}, "no option"),
        ({"langmuir_error": 3}, "out of range"),
        ({"langmuir": short.tec}, "Langmuir"),
        ({"keep_arcs": "B:G01"}, "keep_arcs"),
        ({"passes": short.tec}, "find_passes"),
    ]:
        with pytest.raises(XionoError, match=message):
            short.tec.tomo.invert_passes(**options)
