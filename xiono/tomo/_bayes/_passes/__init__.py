"""A pass as overlapping windows, each with a layer of its own, which are made to agree where they meet (eq. 10 and 11)."""

from xiono.tomo._bayes._passes._draws import DRAWS, Draws
from xiono.tomo._bayes._passes._fitted import Fitted, Piece, fit_event, judge_arcs
from xiono.tomo._bayes._passes._windows import Window, shares_of_cells, shares_of_rays, times_shown

__all__ = [
    "DRAWS",
    "Draws",
    "Fitted",
    "Piece",
    "Window",
    "fit_event",
    "judge_arcs",
    "shares_of_cells",
    "shares_of_rays",
    "times_shown",
]
