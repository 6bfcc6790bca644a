"""The CEDAR Madrigal database: its formats, its service, its TEC maps and DMSP's density."""

from xiono.io._madrigal._dmsp import load_dmsp, open_dmsp
from xiono.io._madrigal._loading import load_madrigal, map_service
from xiono.io._madrigal._tec_maps import open_madrigal

__all__ = ["load_dmsp", "load_madrigal", "map_service", "open_dmsp", "open_madrigal"]
