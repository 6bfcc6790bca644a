"""The Earth's main field, and magnetic latitude and local time."""

from xiono.geometry._magnetic._coordinates import (
    BINNING,
    BLEND,
    COORDINATES,
    from_magnetic,
    gse_to_gsm,
    to_blended,
    to_magnetic,
)
from xiono.geometry._magnetic._harmonics import harmonics
from xiono.geometry._magnetic._igrf import dipole_axes, main_field

__all__ = [
    "BINNING",
    "BLEND",
    "COORDINATES",
    "dipole_axes",
    "from_magnetic",
    "gse_to_gsm",
    "harmonics",
    "main_field",
    "to_blended",
    "to_magnetic",
]
