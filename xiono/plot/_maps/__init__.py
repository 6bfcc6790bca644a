"""The magnetic polar map, with its coastlines and terminator."""

from xiono.plot._maps._geography import geography_layers, plot_geography
from xiono.plot._maps._polar import RIM_MARGIN, PolarMap, caption, field_mesh, given_limits, scaled

__all__ = [
    "RIM_MARGIN",
    "PolarMap",
    "caption",
    "field_mesh",
    "geography_layers",
    "given_limits",
    "plot_geography",
    "scaled",
]
