"""Comparing an image with data that it has not seen."""

from xiono.tomo._checks._axes import warn_if_cut, with_regular_axes
from xiono.tomo._checks._skill import scores_of, without_tomography
from xiono.tomo._checks._validate import validate

__all__ = ["scores_of", "validate", "warn_if_cut", "with_regular_axes", "without_tomography"]
