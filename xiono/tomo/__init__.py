"""Tomography. Each function of a Dataset is also a method of ``ds.tomo``."""

from xiono.tomo._checks import validate
from xiono.tomo._cross_validate import cross_validate
from xiono.tomo._days import invert_days
from xiono.tomo._events import find_events, find_passes
from xiono.tomo._invert import invert
from xiono.tomo._pass_series import invert_passes
from xiono.tomo._predict import predict, remove_plasmasphere
from xiono.tomo._resampling import mosaic, regrid, sample
from xiono.tomo._series import find_patches, occurrence
from xiono.tomo._volumes import Background, fit_plasmasphere

__all__ = [
    "Background",
    "cross_validate",
    "find_events",
    "find_passes",
    "find_patches",
    "fit_plasmasphere",
    "invert",
    "invert_days",
    "invert_passes",
    "mosaic",
    "occurrence",
    "predict",
    "regrid",
    "remove_plasmasphere",
    "sample",
    "validate",
]
