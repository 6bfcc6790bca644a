"""Tomography. Each function of a Dataset is also a method of ``ds.tomo``."""

from xiono.tomo._background import Background
from xiono.tomo._cross_validate import cross_validate
from xiono.tomo._crossings import find_events
from xiono.tomo._invert import invert, invert_days
from xiono.tomo._patches import find_patches
from xiono.tomo._plasmasphere import fit_plasmasphere
from xiono.tomo._predict import predict, remove_plasmasphere
from xiono.tomo._table1 import sensitivity_study
from xiono.tomo._validate import validate

__all__ = [
    "Background",
    "cross_validate",
    "find_events",
    "find_patches",
    "fit_plasmasphere",
    "invert",
    "invert_days",
    "predict",
    "remove_plasmasphere",
    "sensitivity_study",
    "validate",
]
