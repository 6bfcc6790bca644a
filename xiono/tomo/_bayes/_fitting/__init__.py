"""The prior, the noise, the search for the best layer, and the tests of arcs (eq. 5 to 8)."""

from xiono.tomo._bayes._fitting._fit import Fit, moved
from xiono.tomo._bayes._fitting._limits import MOST_OFFSET, warn_of_limits
from xiono.tomo._bayes._fitting._noise import slant_factor
from xiono.tomo._bayes._fitting._points import Points, kept_positive, row_squares
from xiono.tomo._bayes._fitting._prior import mean_numbers
from xiono.tomo._bayes._fitting._stages import can_judge, full_fit, quick_fit

__all__ = [
    "MOST_OFFSET",
    "Fit",
    "Points",
    "can_judge",
    "full_fit",
    "kept_positive",
    "mean_numbers",
    "moved",
    "quick_fit",
    "row_squares",
    "slant_factor",
    "warn_of_limits",
]
