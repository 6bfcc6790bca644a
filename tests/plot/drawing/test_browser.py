"""Saved pages in headless Chromium, with no network."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xiono
from tests.support.browsers import chromium
from xiono import plot

FIGURE = "[...Bokeh.index.all_views()].findLast(view => view.model.type == 'Figure')"


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture
def show(browser, tmp_path):
    trouble = []
    with browser.new_context(offline=True, viewport={"width": 900, "height": 800}) as context:
        page = context.new_page()
        page.set_default_timeout(15000)
        page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
        page.on("pageerror", lambda error: trouble.append(str(error)))
        page.on("request", lambda request: request.url.startswith("http") and trouble.append(request.url))

        def open_page(figure):
            plot.save(figure, tmp_path / "page.html")
            page.goto(Path(tmp_path / "page.html").as_uri())
            page.wait_for_function("window.Bokeh?.documents[0]?.is_idle")
            return page

        yield open_page
    assert not trouble


def test_hover_on_an_overlay(show, image):
    page = show(image.tomo.plot() * plot.plot_geography(image.time))
    x, y, width, height = page.evaluate(
        f"(box => [box.hcenter, box.vcenter, box.width, box.height])({FIGURE}.frame.bbox)"
    )
    assert abs(width - height) <= 1
    page.mouse.move(x, y, steps=5)
    for name in ("MLAT", "MLT", "Standard error", "Electron density"):
        assert page.locator(".bk-tooltip-row-label", has_text=name).first.inner_text(timeout=5000)
    mlat = float(page.locator(".bk-tooltip-row-value").first.inner_text())
    assert abs(mlat - image.mlat.mean()) < 2


def test_slider_over_time(show, image):
    time = image.time.values + np.array([0, 60], "timedelta64[m]")
    drivers = xr.Dataset({"dayside": 70.0, "nightside": 70.0}, {"time": time})
    page = show(image.ecpc.advect(drivers, step="30min").ecpc.plot(geography=True))
    before = page.evaluate(f"{FIGURE}.model.title.text")
    page.locator("#slider").press("ArrowRight")
    page.wait_for_function(f"before => {FIGURE}.model.title.text != before", arg=before, timeout=5000)
    assert "06:43" in page.evaluate(f"{FIGURE}.model.title.text")


def test_explorer_steps_between_hemispheres(show, tmp_path):
    scenes = [
        xiono.synthetic.crossing(1, mlat=mlat, time=f"2015-11-01T{hour}:00", cadence=20).tec
        for mlat, hour in ((80, 10), (-78, 14))
    ]
    xiono.catalog(xr.concat(scenes, "time", join="outer"), tmp_path / "c.zarr", progress=False)
    page = show(plot.explore(tmp_path / "c.zarr"))
    left = f"{FIGURE}.model.y_range.start"
    before = page.evaluate(left)
    page.locator("#slider").press("ArrowRight")
    page.wait_for_function(f"/ 1[34]:/.test({FIGURE}.model.title.text) && {left} != {before}", timeout=5000)


def test_panels_under_a_heading_are_shown(show, image):
    page = show(image.tomo.plot_quality(title="A heading"))
    assert page.get_by_text("A heading").is_visible()
