"""Images that reach upwards: orbit planes, voxels, and the fit of the plasmasphere."""

from xiono.tomo._volumes._background import Background
from xiono.tomo._volumes._fitted_arcs import on_held_out_arcs
from xiono.tomo._volumes._image import fields_of, invert_volume, nearest_phase, predict_volume
from xiono.tomo._volumes._mart import solve_mart
from xiono.tomo._volumes._plane_fit import solve_plane
from xiono.tomo._volumes._plasmasphere import BASE, fit_plasmasphere, predict_plasmasphere, resolved_along
from xiono.tomo._volumes._problem import LOWEST_ELEVATION, is_usable, near_plane, on_step
from xiono.tomo._volumes._sirt import solve_art, solve_sirt

__all__ = [
    "BASE",
    "LOWEST_ELEVATION",
    "Background",
    "fields_of",
    "fit_plasmasphere",
    "invert_volume",
    "is_usable",
    "near_plane",
    "nearest_phase",
    "on_held_out_arcs",
    "on_step",
    "predict_plasmasphere",
    "predict_volume",
    "resolved_along",
    "solve_art",
    "solve_mart",
    "solve_plane",
    "solve_sirt",
]
