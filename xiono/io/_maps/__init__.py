"""Ground TEC maps in the common model, the IONEX format, and SuperDARN's maps of the convection."""

from xiono.io._maps._convection import open_convection
from xiono.io._maps._ionex import Ionex, open_ionex, read_ionex
from xiono.io._maps._joining import Maps, gridded
from xiono.io._maps._layout import MapFile, stack_maps
from xiono.io._maps._superdarn import DMAP, is_dmap, map_records, of_one_hemisphere

__all__ = [
    "DMAP",
    "Ionex",
    "MapFile",
    "Maps",
    "gridded",
    "is_dmap",
    "map_records",
    "of_one_hemisphere",
    "open_convection",
    "open_ionex",
    "read_ionex",
    "stack_maps",
]
