"""The expanding/contracting polar cap: convection, and a forecast of patches. Also the methods of ``ds.ecpc``."""

from xiono.ecpc._advect import advect, trace
from xiono.ecpc._arrival import arrival
from xiono.ecpc._convection.cap_geometry import starkov_oval
from xiono.ecpc._convection.flow import Shape
from xiono.ecpc._convection.flow_fields import boundary, convection, potential
from xiono.ecpc._nowcast.maps import nowcast, nowcast_series
from xiono.ecpc._nowcast.scores import score_nowcast
from xiono.ecpc._reconnection import reconnection
from xiono.ecpc._reference import model_background, reference, reference_table
from xiono.ecpc._site_sample import sample

__all__ = [
    "Shape",
    "advect",
    "arrival",
    "boundary",
    "convection",
    "model_background",
    "nowcast",
    "nowcast_series",
    "potential",
    "reconnection",
    "reference",
    "reference_table",
    "sample",
    "score_nowcast",
    "starkov_oval",
    "trace",
]
