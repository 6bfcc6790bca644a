"""What every plot takes."""

import inspect

import holoviews as hv
import matplotlib.colors
import matplotlib.figure
import numpy as np
import pytest
import xarray as xr
from bokeh.models import ColorBar, LogColorMapper

from xiono import XionoError, plot

GRAPHS = {"plot_geography", "plot_series", "plot_verification"}


@pytest.mark.parametrize("name", sorted(set(plot.__all__) - {"save"}))
def test_signatures_show_the_options_and_docstrings_explain_them(name):
    function = getattr(plot, name)
    parameters = set(inspect.signature(function).parameters)
    assert {"title", "width", "height"} <= parameters
    assert name == "animate" or {"backend", "ax"} <= parameters
    assert name in GRAPHS or {"cmap", "clim", "logz", "geography"} <= parameters
    explained, returns = inspect.getdoc(function).split("Parameters\n")[1].split("Returns\n")
    named = {word for line in explained.splitlines() if not line.startswith(" ") for word in line.split(", ")}
    assert parameters <= named
    assert returns


@pytest.fixture(scope="module")
def maps(scene):
    return scene.ground_maps().isel(lon=slice(None, None, 4))


@pytest.fixture(params=["image", "ground", "polar ground", "climatology"])
def drawn(request, image, scene, maps):
    """A function that draws one map, and the unit of its colour bar."""
    if request.param == "image":
        return image.tomo.plot, 1e11
    if request.param == "climatology":
        return scene.tec.tec.climatology("vtec").tec.plot, 1
    hemisphere = "north" if request.param == "polar ground" else None
    return lambda **options: maps.isel(time=0).tec.plot(hemisphere=hemisphere, **options), 1


def test_options_reach_both_backends(drawn):
    draw, unit = drawn
    options = {"title": "Mine {0}", "width": 500, "height": 400, "cmap": "magma", "logz": True, "geography": True}
    options["clim"] = (unit, 50 * unit)
    figure = draw(backend="matplotlib", **options)
    ax = figure.axes[0]
    assert (ax.get_title(), *figure.bbox.size) == ("Mine {0}", 500, 400)
    assert isinstance(ax.collections[0].norm, matplotlib.colors.LogNorm)
    assert ax.collections[0].get_clim() == (1, 50)
    assert any(label.startswith("Terminator") for label in ax.get_legend_handles_labels()[1])
    shown = hv.render(draw(**options))
    mapper = shown.select_one(ColorBar).color_mapper
    assert isinstance(mapper, LogColorMapper)
    assert (shown.title.text, mapper.low, mapper.high, mapper.palette[0]) == ("Mine {0}", 1, 50, "#000004")
    assert (shown.width, shown.height) == (500, 400) or 300 < shown.frame_width == shown.frame_height < 400


def test_several_panels_go_on_several_axes(image):
    axes = matplotlib.figure.Figure().subplots(1, 3)
    assert image.tomo.plot_quality(ax=axes, title="All").get_suptitle() == "All"
    assert all(ax.collections for ax in axes)
    assert "<b>" not in image.tomo.plot_quality(title="<b>").opts.get().kwargs["title"]
    with pytest.raises(XionoError, match="3 panels"):
        image.tomo.plot_quality(ax=axes[0])


def test_ground_maps_have_a_slider_and_their_own_values(maps):
    frames = maps.tec.plot()
    assert len(frames) == maps.sizes["time"]
    cells = frames[1].traverse(specs=hv.Image)[0]
    np.testing.assert_allclose(cells.dimension_values("value", flat=False), maps.vtec[1], rtol=1e-6)
    with pytest.raises(XionoError, match="No map"):
        maps.tec.plot(time="2020-01-01")


def test_a_climatology_names_its_threshold_period_and_hemisphere(scene):
    result = scene.tec.tec.climatology("vtec", thresholds=900)
    ax = result.tec.plot(hemisphere="north", backend="matplotlib").axes[0]
    assert "threshold 900 TECU, north, 2015-11-01 06:11 to 06:14" in ax.get_title().replace("\n", " ")
    assert ax.collections[0].get_clim() == (0, 1)


@pytest.mark.parametrize("mlt_step", [6, 24])
def test_wide_bins_are_drawn_at_their_own_latitude(scene, mlt_step):
    result = scene.tec.tec.climatology("vtec", mlat_step=10, mlt_step=mlt_step).compute()
    cells = result.tec.plot("mean", hemisphere="north", backend="matplotlib").axes[0].collections[0]
    corners = cells.get_coordinates()
    x, y = np.moveaxis(corners[1:, 1:] + corners[:-1, :-1], -1, 0) / 2
    at = {"mlat": 90 - np.hypot(x, y), "mlt": np.degrees(np.arctan2(x, -y)) / 15 % 24}
    assert abs(at["mlat"] % 10 - 5).max() < 0.2
    expected = result["mean"].sel(
        {name: xr.Variable(("y", "x"), place) for name, place in at.items()}, method="nearest"
    )
    np.testing.assert_allclose(cells.get_array().filled(np.nan), expected)


def test_unresolved_cells_are_an_opaque_grey(image):
    grey = image.tomo.plot(backend="matplotlib").axes[0].collections[1]
    colours = grey.to_rgba(grey.get_array().compressed())
    assert (np.ptp(colours[:, :3], axis=1) == 0).all()
    assert (colours[:, 3] == 1).all()


@pytest.mark.parametrize(
    "options",
    [{"width": 5}, {"title": 3}, {"cmap": "tartan"}, {"clim": (0, 1), "logz": True}, {"clim": (2, 1)}, {"ax": "left"}],
    ids=str,
)
def test_bad_options_are_named(image, options):
    with pytest.raises(XionoError, match=next(iter(options))):
        image.tomo.plot(backend="matplotlib", **options)


def test_hvplot_needs_no_import_of_its_own():
    assert isinstance(xr.DataArray([1.0, 2.0], dims="x", name="y").hvplot.line(), hv.Curve)
