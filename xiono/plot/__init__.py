"""Results in, figures out. Every plot has two backends: "bokeh" for notebooks and "matplotlib" for print."""

from xiono.plot._climatology_plots import plot_climatology
from xiono.plot._drawing.output import save
from xiono.plot._forecast_plots import animate, plot_forecast
from xiono.plot._ground_plots import plot_verification
from xiono.plot._image_plots import explore, plot_image, plot_quality, plot_truth
from xiono.plot._polar_map import plot_geography
from xiono.plot._tec_plots import plot_geometry, plot_series, plot_tec

__all__ = [
    "animate",
    "explore",
    "plot_climatology",
    "plot_forecast",
    "plot_geography",
    "plot_geometry",
    "plot_image",
    "plot_quality",
    "plot_series",
    "plot_tec",
    "plot_truth",
    "plot_verification",
    "save",
]
