"""Tomography. Each function of a Dataset is also a method of ``ds.tomo``."""

from xiono.tomo._analysis.mosaic import mosaic
from xiono.tomo._analysis.occurrence import occurrence
from xiono.tomo._analysis.patch_search import find_patches
from xiono.tomo._analysis.regrid import regrid
from xiono.tomo._analysis.sample import sample
from xiono.tomo._analysis.validate import validate
from xiono.tomo._cross_validate import cross_validate
from xiono.tomo._events import find_events, find_passes
from xiono.tomo._invert import invert, invert_days
from xiono.tomo._invert_passes import invert_passes
from xiono.tomo._predict import predict, remove_plasmasphere
from xiono.tomo._volumes.first_guess import Background
from xiono.tomo._volumes.plasmasphere import fit_plasmasphere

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
