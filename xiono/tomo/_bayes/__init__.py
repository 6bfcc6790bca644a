"""The "bayes" method for horizontal images: a drifting, field-aligned layer, fitted with its uncertainty.

The equations that its modules follow are numbered in docs/methods-2d.md.
"""

from xiono.tomo._bayes._image import invert_bayes
from xiono.tomo._bayes._labels import OF_CELLS, OF_FIT, OF_LAYER, OF_PROBES
from xiono.tomo._bayes._passes import DRAWS, judge_arcs
from xiono.tomo._bayes._predict import predict_bayes, predict_left_out

__all__ = [
    "DRAWS",
    "OF_CELLS",
    "OF_FIT",
    "OF_LAYER",
    "OF_PROBES",
    "invert_bayes",
    "judge_arcs",
    "predict_bayes",
    "predict_left_out",
]
