"""The magnetic polar map, its bins and titles, and the coastlines and the terminator on any map."""

from xiono.plot._maps._bins import are_whole, greyed, with_blanks
from xiono.plot._maps._geography import Flat, geography_at_end, geography_layers, plot_geography
from xiono.plot._maps._polar import RIM_MARGIN, PolarMap, field_mesh, scaled
from xiono.plot._maps._titles import caption, map_caption, place_along, written

__all__ = [
    "RIM_MARGIN",
    "Flat",
    "PolarMap",
    "are_whole",
    "caption",
    "field_mesh",
    "geography_at_end",
    "geography_layers",
    "greyed",
    "map_caption",
    "place_along",
    "plot_geography",
    "scaled",
    "with_blanks",
    "written",
]
