"""Ground TEC maps in the common model, and the IONEX format."""

from xiono.io._maps._ionex import Ionex, open_ionex, read_ionex
from xiono.io._maps._joining import Maps, gridded
from xiono.io._maps._layout import MapFile, stack_maps

__all__ = ["Ionex", "MapFile", "Maps", "gridded", "open_ionex", "read_ionex", "stack_maps"]
