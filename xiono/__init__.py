"""Ionospheric tomography from GPS receivers in low orbit. Importing xiono adds its accessors to xarray Datasets."""

from xiono import accessors, ecpc, geometry, io, plot, synthetic, tec, tomo
from xiono._catalog import catalog
from xiono._errors import XionoError, XionoWarning
from xiono._version import __version__
from xiono.geometry import Grid
from xiono.io import (
    load_cosmic,
    load_dmsp,
    load_langmuir,
    load_madrigal,
    load_omni,
    load_swarm,
    load_swpc,
    open_catalog,
    open_dmsp,
    open_drivers,
    open_ionex,
    open_langmuir,
    open_madrigal,
    open_rinex,
    open_solar_wind,
    open_tec,
    open_tle,
    to_zarr,
)

__all__ = [
    "Grid",
    "XionoError",
    "XionoWarning",
    "__version__",
    "accessors",
    "catalog",
    "ecpc",
    "geometry",
    "io",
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
    "open_rinex",
    "open_solar_wind",
    "open_tec",
    "open_tle",
    "plot",
    "synthetic",
    "tec",
    "to_zarr",
    "tomo",
]
