"""Results in, figures out. Every plot has two backends: "bokeh" for notebooks and "matplotlib" for print."""

from xiono.plot._image import plot_image
from xiono.plot._save import save

__all__ = ["plot_image", "save"]
