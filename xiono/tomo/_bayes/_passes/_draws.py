"""Random errors of one window's fit. The same ones serve every cell and ray, so that each draw is one field."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from xiono.tomo._bayes._fitting import Fit

DRAWS = 100


@dataclass(frozen=True)
class Draws:
    state: np.ndarray  # of the standardised state at fixed numbers, on (draw, state)
    nonlinear: np.ndarray  # multiples of the fit's independent errors, on (draw, error)

    @classmethod
    def of(cls, fit: Fit, random: np.random.Generator) -> Self:
        state = fit.widening * fit.posterior.draws(DRAWS, random)
        return cls(state, random.standard_normal((DRAWS, len(fit.number_errors))))

    def at(self, design: np.ndarray, nonlinear: np.ndarray) -> np.ndarray:
        """On (draw, sample), for samples with these derivatives by the state and by the independent errors."""
        return self.state @ design.T + self.nonlinear @ nonlinear.T
