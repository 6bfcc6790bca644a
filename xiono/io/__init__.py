"""Readers and loaders: ``open_*`` reads local files, and ``load_*`` takes times and downloads what the cache lacks."""

from xiono.io._catalog_store import open_catalog
from xiono.io._cosmic import load_cosmic
from xiono.io._dmsp import load_dmsp, open_dmsp
from xiono.io._drivers import open_drivers
from xiono.io._ionex import open_ionex
from xiono.io._langmuir import open_langmuir
from xiono.io._madrigal import open_madrigal
from xiono.io._madrigal_service import load_madrigal
from xiono.io._magnetometers import open_magnetometers
from xiono.io._positions import open_positions
from xiono.io._rinex import open_rinex
from xiono.io._scintillation import open_scintillation
from xiono.io._solar_wind import open_solar_wind
from xiono.io._swarm import load_langmuir, load_swarm
from xiono.io._tec import open_tec
from xiono.io._tle import open_tle
from xiono.io._wind_services import load_omni, load_swpc
from xiono.io._zarr import to_zarr

__all__ = [
    "load_cosmic",
    "load_dmsp",
    "load_langmuir",
    "load_madrigal",
    "load_omni",
    "load_swarm",
    "load_swpc",
    "open_catalog",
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
