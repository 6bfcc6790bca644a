"""Forecasts that were selected, masked or joined before they are drawn. Most tests stop at the figure's data."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.support.convection import START, constant
from xiono import Grid, XionoError
from xiono.plot import _forecast_plots

MINUTE = np.timedelta64(60, "s")
SITES = ["Ny-Ålesund", "Tromsø"]


@pytest.fixture
def panels(monkeypatch):
    """A function that gives the panels which ``ds.ecpc.plot`` would draw."""
    monkeypatch.setattr(_forecast_plots, "draw", lambda panels, *_, **__: panels)
    monkeypatch.setattr(_forecast_plots, "draw_frames", lambda frames, *_: list(frames.values()))
    return lambda ds, **options: ds.ecpc.plot(**options)


def labelled(panel):
    return {layer.label: layer for layer in panel.layers if getattr(layer, "label", "")}


@pytest.fixture(scope="module")
def arrivals():
    """At two sites, with a made-up rise over seven hours, so past midnight, and a window to match."""
    made = [constant(0, 0, 1).ecpc.arrival(site, patch=(70, 4), members=1, spread=0) for site in SITES]
    time = START + np.arange(0, 421, 30) * MINUTE
    rise = xr.DataArray(np.linspace(0, 1, time.size), {"time": time})
    window = ("quantile", START + np.array([42, 210, 378]) * MINUTE)
    return [ds.drop_dims("time").assign(oval_probability=rise, oval_window=window) for ds in made]


def advected(**shape):
    grid = Grid.polar(mlat_step=5, mlt_step=4)
    cells = grid.labels(START, 350.0)
    field = cells.assign(vtec=(cells.mlat + 0 * cells.mlt).assign_attrs(units="TECU"))
    return field.ecpc.advect(constant(70, 70, 2), grid=grid, step=120, **shape)


@pytest.fixture(scope="module")
def forecast():
    return advected()


def test_joined_arrivals_keep_their_sites(arrivals, panels):
    both = xr.concat(arrivals, pd.Index(SITES, name="site"))
    assert [panel.title for panel in panels(both)] == [f"Patch arrival at {site}" for site in SITES]
    assert panels(both.sel(site="Tromsø", drop=True))[0].title == "Patch arrival at Tromsø"


def test_the_window_keeps_to_what_is_selected(arrivals, panels):
    whole, bar, dot = arrivals[0], "10-90% of entries", "Median time of entry"
    masked = labelled(panels(whole.where(whole.oval_probability > 0.2))[0])
    np.testing.assert_array_equal([masked[bar].x[0], *masked[dot].x, masked[bar].x[1]], whole.oval_window)
    assert np.isnan(masked["Has entered the oval"].y).sum() == 3
    assert set(labelled(panels(whole.sel(quantile=0.5))[0])) == {"Has entered the oval", dot}
    early = whole.isel(time=slice(2, 5))
    np.testing.assert_array_equal(labelled(panels(early)[0])[bar].x, early.time[[0, -1]])
    assert dot not in labelled(panels(early)[0])
    later = whole.isel(time=slice(5, None)).assign(oval_window=whole.oval_window + MINUTE)
    with pytest.raises(XionoError, match="joined along time"):
        panels(xr.concat([early, later], "time", data_vars="all"))


def test_the_time_axis_has_few_ticks_and_the_first_days_date(arrivals):
    axis = arrivals[0].ecpc.plot(backend="matplotlib").axes[0].xaxis
    axis.get_ticklabels()
    assert axis.get_major_formatter().get_offset() == "2011-Sep-26"
    axis.axes.set_xlim(START, START + 100 * MINUTE)
    assert 3 <= len(axis.get_ticklocs()) <= 7


def test_a_mask_hides_cells_and_keeps_the_convection(forecast, panels):
    whole, masked = (panels(ds, time=START)[0] for ds in (forecast, forecast.where(forecast.mlat > forecast.boundary)))
    assert np.nanmin(masked.layers[0].values) == pytest.approx(77.5)
    for label in ("Potential > 0", "Potential < 0", "Polar cap boundary"):
        np.testing.assert_array_equal(labelled(masked)[label].x, labelled(whole)[label].x)


def test_joined_forecasts_keep_their_own_polar_caps(forecast, panels):
    shifted = advected(offset=3)
    selected = xr.concat([forecast, shifted], "case").isel(case=1)
    own, joined = (labelled(panels(ds, time=START)[0])["Polar cap boundary"] for ds in (shifted, selected))
    np.testing.assert_array_equal(joined.y, own.y)


def test_drivers_are_drawn_at_the_very_time_and_tracers_only_in_theirs(panels):
    tracks = constant(70, 70, 1).ecpc.trace(80, 12, tec=1)
    (panel,) = panels(constant(70, 70), time=START + 7 * MINUTE, tracks=tracks)
    assert panel.title.startswith("2011-09-26 18:07:00")
    assert np.isnan(labelled(panel)["Tracers"].x).all()


@pytest.mark.parametrize(
    ("change", "time", "cause"),
    [
        (lambda ds: ds, "2011-09-27T18:00", "lies outside the forecast"),
        (lambda ds: ds.mean("time"), None, "has no time"),
        (lambda ds: ds - ds.isel(time=0), None, "Change the field alone"),
        (lambda ds: ds.where(ds.time > START), START, "leaves nothing"),
        (lambda ds: xr.concat([ds, ds], "case"), None, "several forecasts on case"),
    ],
)
def test_what_is_no_map_is_refused(forecast, panels, change, time, cause):
    with xr.set_options(keep_attrs=True), pytest.raises(XionoError, match=cause):
        panels(change(forecast), time=time)
