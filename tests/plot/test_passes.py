import holoviews as hv
import numpy as np
import pytest
from bokeh.models import ColorBar

from tests.support import swaths
from xiono import Grid, XionoError

DAY = np.timedelta64(1, "D")


@pytest.fixture(scope="module")
def series():
    """Two passes with a patch each, and between them one that failed."""
    passes = [([(0, 0, 400, 3)], 900), ([], 0), ([(0, 0, 400, 4)], 600)]
    images = [
        swaths.swath(patches, time=swaths.START + k * DAY, half_width=half, step=2)
        for k, (patches, half) in enumerate(passes)
    ]
    return swaths.joined(images).assign(
        status=("time", ["done", "failed", "done"]), reason=("time", ["", "No rays.", ""])
    )


def test_a_lazy_series_computes_only_the_pass_that_is_shown(series):
    calls = []
    slider = swaths.counted(series, calls).tomo.plot()
    assert not calls
    last = slider[2]
    assert calls == [2]
    scales = [frame.traverse(specs=hv.QuadMesh)[0].opts.get().kwargs["clim"] for frame in (last, slider[0])]
    assert scales == [(0, 6), (0, 6)]
    assert "2015-01-12" in last.opts.get().kwargs["title"]


def test_a_printed_series_has_one_scale_and_says_what_failed(series):
    maps = [ax for ax in series.tomo.plot(backend="matplotlib").axes if ax.get_title()]
    assert [ax.collections[0].get_clim() for ax in maps] == [(1, 4)] * 3
    assert ["failed" in ax.get_title() for ax in maps] == [False, True, False]
    assert "This pass failed. No rays." in [text.get_text() for text in maps[1].texts]
    assert "failed" in series.isel(time=1).tomo.plot(backend="matplotlib").axes[0].get_title()
    many = series.isel(time=[0] * 17).assign_coords(time=swaths.START + np.arange(17) * DAY)
    with pytest.raises(XionoError, match="mosaic"):
        many.tomo.plot(backend="matplotlib")


def test_each_pass_has_its_own_tracks(image):
    first = image.tomo.regrid(Grid.polar())
    record = first.fit_record.copy(data=[first.fit_record.item().replace("A\\nB\\nC", "D\\nE\\nF")])
    second = first.assign_coords(time=first.time + DAY, fit_record=record)
    frames = swaths.joined([first, second]).tomo.plot()
    assert "A and B and C" in frames[0].opts.get().kwargs["title"]
    assert "D and E and F" in frames[1].opts.get().kwargs["title"]


def test_a_mosaic(series):
    ax = series.tomo.mosaic().tomo.plot(backend="matplotlib", geography=True).axes[0]
    assert "North, 2015-01-10 to 2015-01-12" in ax.get_title()
    assert ax.collections[0].get_array().max() == 4
    assert "Coasts at 2015-01-12 00:00" in ax.get_legend_handles_labels()[1]


def test_occurrence_says_what_it_counts_and_greys_sparse_cells(series):
    many = series.isel(time=[0] * 2 + [2] * 4).assign_coords(time=swaths.START + np.arange(6) * DAY)
    result = many.tomo.occurrence(factor=9, max_resolution=150).compute()
    ax = result.tomo.plot(backend="matplotlib").axes[0]
    assert all(part in ax.get_title() for part in ("9 times", "North", "2015-01-10 to 2015-01-15"))
    cells, grey = ax.collections
    assert cells.get_clim() == (0, 1)
    np.testing.assert_array_equal(
        ~grey.get_array().mask, np.repeat(result.passes.values == 2, 2, axis=1)
    )  # bins drawn in halves
    np.testing.assert_array_equal(grey.get_coordinates(), cells.get_coordinates())
    assert (
        len(
            series.assign_coords(time=swaths.START + np.arange(3) * 120 * DAY)
            .tomo.occurrence(by="season", max_resolution=150)
            .tomo.plot()
        )
        > 1
    )


def test_a_lazy_series_that_begins_with_a_failure_gets_its_scale_later(series):
    shown = hv.renderer("bokeh").get_plot(series.isel(time=[1, 2]).chunk(time=1).tomo.plot())
    shown.update((1,))
    assert shown.state.select_one(ColorBar).color_mapper.high == 6
