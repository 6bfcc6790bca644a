"""Tomography. Each function is also a method of ``ds.tomo``."""

from xiono.tomo._cross_validate import cross_validate
from xiono.tomo._crossings import find_events
from xiono.tomo._invert import invert, predict
from xiono.tomo._patches import find_patches
from xiono.tomo._table1 import sensitivity_study
from xiono.tomo._validate import validate

__all__ = ["cross_validate", "find_events", "find_patches", "invert", "predict", "sensitivity_study", "validate"]
