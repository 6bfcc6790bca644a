"""Results in, figures out. Every plot has two backends: "bokeh" for notebooks and "matplotlib" for print."""

from xiono.plot._event import plot_geometry, plot_series
from xiono.plot._forecast import animate, plot_forecast
from xiono.plot._image import plot_image, plot_quality, plot_truth
from xiono.plot._save import save

__all__ = [
    "animate",
    "plot_forecast",
    "plot_geometry",
    "plot_image",
    "plot_quality",
    "plot_series",
    "plot_truth",
    "save",
]
