"""The "follestad" method for horizontal images: the recipe of Follestad et al. (2020)."""

from xiono.tomo._follestad._cell_paths import Tracer
from xiono.tomo._follestad._recipe import (
    LABELS,
    MAX_ITERATIONS,
    TOLERANCE,
    descend,
    invert_follestad,
    kilometres_per_kelvin,
    predict_follestad,
    weight_matrix,
)

__all__ = [
    "LABELS",
    "MAX_ITERATIONS",
    "TOLERANCE",
    "Tracer",
    "descend",
    "invert_follestad",
    "kilometres_per_kelvin",
    "predict_follestad",
    "weight_matrix",
]
