"""Readers and loaders: ``open_*`` reads local files, and ``load_*`` takes times and downloads what the cache lacks."""

from xiono.io._gnss import load_cosmic, open_rinex, open_tle
from xiono.io._ground import open_magnetometers, open_positions, open_scintillation
from xiono.io._madrigal import load_dmsp, load_madrigal, open_dmsp, open_madrigal
from xiono.io._maps import open_convection, open_ionex
from xiono.io._solar_wind import load_omni, load_swpc, open_drivers, open_solar_wind
from xiono.io._stores import open_catalog, to_zarr
from xiono.io._swarm import load_langmuir, load_swarm, open_langmuir, open_tec

__all__ = [
    "load_cosmic",
    "load_dmsp",
    "load_langmuir",
    "load_madrigal",
    "load_omni",
    "load_swarm",
    "load_swpc",
    "open_catalog",
    "open_convection",
    "open_dmsp",
    "open_drivers",
    "open_ionex",
    "open_langmuir",
    "open_madrigal",
    "open_magnetometers",
    "open_positions",
    "open_rinex",
    "open_scintillation",
    "open_solar_wind",
    "open_tec",
    "open_tle",
    "to_zarr",
]
