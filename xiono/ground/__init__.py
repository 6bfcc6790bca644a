"""What GNSS users on the ground feel, and how well a forecast foretold it (Follestad's thesis)."""

from xiono.ground._electrojet import electrojet, magnetic_offset
from xiono.ground._positioning import error_against_offset, exceedance, position_error
from xiono.ground._scintillation import add_pierce_points, scintillation_occurrence, verify

__all__ = [
    "add_pierce_points",
    "electrojet",
    "error_against_offset",
    "exceedance",
    "magnetic_offset",
    "position_error",
    "scintillation_occurrence",
    "verify",
]
