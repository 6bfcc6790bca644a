"""The magnetic polar map, and the coastlines and the terminator on any map."""

from xiono.plot._maps._geography import Flat, geography_at_end, geography_layers, plot_geography
from xiono.plot._maps._polar import RIM_MARGIN, PolarMap, caption, field_mesh, period_of, scaled

__all__ = [
    "RIM_MARGIN",
    "Flat",
    "PolarMap",
    "caption",
    "field_mesh",
    "geography_at_end",
    "geography_layers",
    "period_of",
    "plot_geography",
    "scaled",
]
