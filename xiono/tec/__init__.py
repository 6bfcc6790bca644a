"""Processing of TEC along lines of sight. Each function is also a method of ``ds.tec``, and all are lazy."""

from xiono.tec._along_track import add_patches, add_rot, add_roti, add_weights, detrend
from xiono.tec._arcs import add_arcs, add_mistracked
from xiono.tec._climatology import climatology
from xiono.tec._sightlines import add_magnetic, add_pierce_points, add_ram_azimuth, filter_elevation, to_vertical

__all__ = [
    "add_arcs",
    "add_magnetic",
    "add_mistracked",
    "add_patches",
    "add_pierce_points",
    "add_ram_azimuth",
    "add_rot",
    "add_roti",
    "add_weights",
    "climatology",
    "detrend",
    "filter_elevation",
    "to_vertical",
]
