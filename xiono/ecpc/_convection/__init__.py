"""The convection, from the expanding and contracting polar cap or from measured maps, and plasma carried by it."""

from xiono.ecpc._convection._fields import boundary, convection, potential
from xiono.ecpc._convection._flow import DECAY, OPEN_FLUX, Errors, Flow, Moment, Shape, checked_times, on_time, sign_of
from xiono.ecpc._convection._kinds import default_sign, flow_of, recorded_flow
from xiono.ecpc._convection._measured import MAPS
from xiono.ecpc._convection._model import DRIVERS, GWB_PER_KV_SECOND, RATES, first_flux
from xiono.ecpc._convection._oval import oval_edges, starkov_oval
from xiono.ecpc._convection._paths import carry
from xiono.ecpc._convection._plane import cap_flux, cap_radius, from_plane, to_plane

__all__ = [
    "DECAY",
    "DRIVERS",
    "GWB_PER_KV_SECOND",
    "MAPS",
    "OPEN_FLUX",
    "RATES",
    "Errors",
    "Flow",
    "Moment",
    "Shape",
    "boundary",
    "cap_flux",
    "cap_radius",
    "carry",
    "checked_times",
    "convection",
    "default_sign",
    "first_flux",
    "flow_of",
    "from_plane",
    "on_time",
    "oval_edges",
    "potential",
    "recorded_flow",
    "sign_of",
    "starkov_oval",
    "to_plane",
]
