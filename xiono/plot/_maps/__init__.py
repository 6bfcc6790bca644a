"""The magnetic polar map, its bins and titles, and the coastlines and the terminator on any map."""

from xiono.plot._maps._bins import are_whole, greyed, with_blanks
from xiono.plot._maps._climatology import BIN_AXES, hemisphere_of, is_folded, on_even_bins, shown_part
from xiono.plot._maps._geography import Flat, geography_at_end, geography_layers, plot_geography
from xiono.plot._maps._polar import POLAR_RIM, RIM_MARGIN, PolarMap, field_mesh, scaled
from xiono.plot._maps._titles import caption, map_caption, place_along, written

__all__ = [
    "BIN_AXES",
    "POLAR_RIM",
    "RIM_MARGIN",
    "Flat",
    "PolarMap",
    "are_whole",
    "caption",
    "field_mesh",
    "geography_at_end",
    "geography_layers",
    "greyed",
    "hemisphere_of",
    "is_folded",
    "map_caption",
    "on_even_bins",
    "place_along",
    "plot_geography",
    "scaled",
    "shown_part",
    "with_blanks",
    "written",
]
