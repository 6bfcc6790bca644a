"""The expanding/contracting polar cap: convection, and a forecast of patches. Also the methods of ``ds.ecpc``."""

from xiono.ecpc._convection import Shape, boundary, convection, potential, starkov_oval
from xiono.ecpc._drivers import reconnection
from xiono.ecpc._forecast import advect, arrival, model_background, reference, reference_table, trace

__all__ = [
    "Shape",
    "advect",
    "arrival",
    "boundary",
    "convection",
    "model_background",
    "potential",
    "reconnection",
    "reference",
    "reference_table",
    "starkov_oval",
    "trace",
]
