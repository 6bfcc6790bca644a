"""A fitted layer at points of the image, and the shift that keeps it positive there."""

import dataclasses

import numpy as np

from xiono.tomo._bayes._fitting._fit import Fit
from xiono.tomo._bayes._fitting._prior import far_variance
from xiono.tomo._bayes._model import LONG, SHORT, Sight, View, matern_tail
from xiono.tomo._rays import positive_shift

_CHECKS = 80  # places at which the fit is held positive
_RIMS = (1200.0, 300.0)  # km from the edges of the long and the short waves' boxes within which they fade


class Points:
    """The layer at points of the image, in units of its scale."""

    def __init__(self, fit: Fit, x: np.ndarray, y: np.ndarray, time: np.ndarray | float = 0.0) -> None:
        self.view = View(fit.layer, Sight.of_map(fit.layer, x, y, time))
        self.jacobian = self.view.jacobian()
        self.mean = (self.jacobian @ fit.layer.state.astype("f4")).astype(float)
        self.design = self.jacobian * fit.posterior.spread.astype("f4")  # derivatives by the standardised state
        self.lacking = self._unmodelled_variance(fit, x, y)

    def _unmodelled_variance(self, fit: Fit, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """What the prior has and the modes lack: the shortest waves, and all waves near and past a box's edge."""
        layer, size = fit.layer, fit.size
        even = layer.structures.at_image**2
        modulated = even * self.view.sight.modulation[:, 0] ** 2
        finest = size["contrast"] ** 2 * matern_tail(layer.boxes[SHORT].high, size["length"], size["smoothness"])
        short = float(np.sum(fit.posterior.spread[layer.parts[SHORT]] ** 2)) / 4
        long = max(far_variance(size) - short - finest, 0)
        out = finest * modulated
        for field, total, rim in zip((LONG, SHORT), (long * even, short * modulated), _RIMS, strict=True):
            missing = np.maximum(total - row_squares(self.design[:, layer.parts[field]]), 0)
            out = out + missing * np.clip(1 - layer.boxes[field].depth(x, y) / rim, 0, 1)
        return out


def kept_positive(fit: Fit) -> Fit:
    """Shift the fields so that they are positive under the rays. The covariance stays, which errs on the wide side."""
    nodes, whitened = fit.views[0].sight.nodes, fit.posterior.whitened
    rays = np.linspace(0, len(nodes.x) - 1, _CHECKS).astype(int)
    heights = np.resize([0, 6, 0, 12], _CHECKS)
    points = Points(fit, nodes.x[rays, heights], nodes.y[rays, heights])
    design = points.design
    with_state = design.astype(float) - (design @ whitened.T) @ whitened  # the points' covariance with the state
    covariance = with_state @ design.T
    covariance = (covariance + covariance.T) / 2 + np.diag(points.lacking + 1e-4 * row_squares(design))
    shift = positive_shift(points.mean, covariance) @ with_state * fit.posterior.spread
    return dataclasses.replace(fit, layer=dataclasses.replace(fit.layer, state=fit.layer.state + shift))


def row_squares(rows: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", rows, rows).astype(float)
