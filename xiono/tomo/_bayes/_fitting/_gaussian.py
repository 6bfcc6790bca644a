"""The linear Gaussian problem d = J s + n (eq. 6), solved in the space of the data, which is the smaller."""

from functools import cached_property

import numpy as np
import scipy

_ROUNDING = 4e-6  # added to the diagonal of a product in single precision, so that it stays positive definite


class Signal:
    """The part of the problem that the noise does not touch. The state has a prior mean of zero."""

    def __init__(self, jacobian: np.ndarray, variance: np.ndarray, strong: int) -> None:
        """The share of the covariance from all but the first `strong` columns is small enough for single precision."""
        self.spread = np.sqrt(variance)
        self.scaled = jacobian * self.spread.astype("f4")
        first, rest = self.scaled[:, :strong].astype(float), self.scaled[:, strong:]
        self.covariance = first @ first.T
        weak = rest @ rest.T
        weak[np.diag_indices_from(weak)] *= 1 + _ROUNDING
        self.covariance += weak


class Posterior:
    """With K = J P J' + C the covariance of the data, and `whitener` the inverse of its Cholesky factor."""

    def __init__(self, signal: Signal, noise: np.ndarray) -> None:
        self.spread, self.scaled, self.noise = signal.spread, signal.scaled, noise
        root = _cholesky(signal.covariance + noise)
        self.whitener = scipy.linalg.lapack.dtrtri(root, lower=True, overwrite_c=True)[0]

    def weights(self, data: np.ndarray) -> np.ndarray:
        """a, the inverse of K times the data."""
        return self.whitener.T @ (self.whitener @ data)

    def standard_state(self, weights: np.ndarray) -> np.ndarray:
        """The posterior mean, in prior standard deviations. Its terms cancel, so it takes double precision."""
        return np.einsum("ij,i->j", self.scaled, weights)

    @cached_property
    def _single_whitener(self) -> np.ndarray:
        return self.whitener.astype("f4")

    @cached_property
    def whitened(self) -> np.ndarray:
        """W, such that the posterior covariance of the standardised state is 1 - W'W."""
        return scipy.linalg.blas.strmm(1.0, self._single_whitener, self.scaled.T, side=1, lower=1, trans_a=1).T

    def covariance_with_state(self, design: np.ndarray) -> np.ndarray:
        """Of samples that have these derivatives by the standardised state. Its terms cancel, so it takes doubles."""
        scaled = self.scaled.astype(float)
        return design - design @ scaled.T @ self.whitener.T @ self.whitener @ scaled

    def evidence(self, data: np.ndarray) -> float:
        """The log marginal likelihood (eq. 7), less a constant."""
        return float(np.log(np.diag(self.whitener)).sum() - np.sum((self.whitener @ data) ** 2) / 2)

    def draws(self, count: int, random: np.random.Generator) -> np.ndarray:
        """Errors of the standardised state: random states from the prior, less what their noisy data would recover."""
        states = random.standard_normal((count, self.spread.size), dtype="f4")
        noise = random.standard_normal((count, len(self.noise))) @ _cholesky(self.noise).T @ self.whitener.T
        return states - (states @ self.whitened.T + noise.astype("f4")) @ self.whitened

    def gain(self) -> np.ndarray:
        """How the state answers to each datum, on (sample, state)."""
        standard = scipy.linalg.blas.strmm(1.0, self._single_whitener, self.whitened.T, side=1, lower=1).T
        standard *= self.spread.astype("f4")
        return standard

    @cached_property
    def precision(self) -> np.ndarray:
        """The inverse of K."""
        lower = scipy.linalg.lapack.dlauum(self.whitener, lower=True)[0]
        return lower + np.tril(lower, -1).T

    def surprise(self, weights: np.ndarray) -> np.ndarray:
        """Each sample's distance from what all others predict, in standard deviations."""
        return weights / np.sqrt(np.diag(self.precision))


def _cholesky(covariance: np.ndarray) -> np.ndarray:
    for jitter in (0.0, 1e-9, 1e-7, 1e-5):
        loaded = covariance + np.diag(jitter * np.diag(covariance)) if jitter else covariance
        factor, failed = scipy.linalg.lapack.dpotrf(loaded.T, lower=True)
        if not failed:
            return factor
    raise np.linalg.LinAlgError("the data's covariance is not positive definite")
