"""Solve the linear Gaussian problem (eq. 6), and give the slope and curvature of its marginal likelihood (eq. 7)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from xiono.tomo._bayes.forward import View
from xiono.tomo._bayes.layer import BEND, NUMBER_COUNT, PROBE_OFFSET, Layer
from xiono.tomo._bayes.priors import (
    FIELD_SIZES,
    NOISE_SIZES,
    Noise,
    mean_numbers,
    mean_state,
    state_variance,
    std_of_numbers,
)

_ROUNDING = 4e-6  # added to the diagonal of a product in single precision, so that it stays positive definite

SIZES = FIELD_SIZES | NOISE_SIZES
LOG_MEDIANS = np.log([size.median for size in SIZES.values()])
LOG_LIMITS = np.log([size.most for size in SIZES.values()])
_LOG_STDS = np.array([size.log_std for size in SIZES.values()])
_NUDGE = 1e-4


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


# The marginal likelihood (eq. 7) about one guess of the unknowns that are not linear: its slope and its curvature.
#
# Those unknowns are the layer's numbers, and the logarithms of the sizes of the fields and of the noise. With
# K = J P J^T + C the data's covariance, a = K^-1 d, and a prime for the derivative by one unknown,
#
#     gradient = (a^T K' a - trace(K^-1 K')) / 2 - a^T d'.
#
# The curvature for the sizes is the average information of Gilmour et al. (1995), (K' a)^T K^-1 (K' a) / 2. For the
# numbers it is (J' s)^T K^-1 (K' a - d'), with s the posterior's mean state. That has the same expectation and less
# noise. Unlike the curvature of Gauss and Newton, it knows that a pattern which is moved as a whole fits as well as
# before, so it does not overrate what is known of the drift.


def named(log_sizes: np.ndarray) -> dict[str, float]:
    return dict(zip(SIZES, np.exp(log_sizes).tolist(), strict=True))


@dataclass(frozen=True)
class Evidence:
    """By the numbers and then the log sizes, each in units of its `prior_std`. The prior is included."""

    prior_std: np.ndarray
    gradient: np.ndarray
    information: np.ndarray
    log_prior: float  # less a constant
    _direct: np.ndarray  # the standardised state's derivatives at fixed a
    _pushes: np.ndarray  # K' a - d', whitened

    def errors(self, posterior: Posterior) -> tuple[np.ndarray, np.ndarray]:
        """Independent errors, one a row, from not knowing the unknowns: of the numbers and of the standardised state."""
        root = np.linalg.inv(np.linalg.cholesky(self.information))
        state_slopes = self._direct - self._pushes.astype("f4") @ posterior.whitened
        return (root * self.prior_std)[:, :NUMBER_COUNT], (root @ state_slopes).astype("f4")


def evidence_about(
    layer: Layer, log_sizes: np.ndarray, views: list[View], noise: Noise, posterior: Posterior, weights: np.ndarray
) -> Evidence:
    """`layer` holds the posterior's mean state, and `weights` is a."""
    forward, *by_numbers = _by_numbers(layer, views, posterior, weights)
    by_sizes = _by_sizes(layer, log_sizes, noise, posterior, weights)
    gradient, direct, pushes = (np.concatenate(pair) for pair in zip(by_numbers, by_sizes, strict=True))
    gradient[BEND] += noise.squeeze_slopes(layer.numbers[BEND], layer.state[PROBE_OFFSET])[0]

    prior_std = np.concatenate([std_of_numbers(layer, noise.langmuir_error), _LOG_STDS])
    from_prior = np.concatenate([layer.numbers - mean_numbers(layer), log_sizes - LOG_MEDIANS]) / prior_std
    pushes = (pushes * prior_std[:, None]) @ posterior.whitener.T
    forward = (forward * prior_std[:NUMBER_COUNT, None]) @ posterior.whitener.T
    information = _information(forward, pushes)
    log_prior = -float(from_prior @ from_prior) / 2
    return Evidence(
        prior_std, gradient * prior_std - from_prior, information, log_prior, direct * prior_std[:, None], pushes
    )


def _information(forward: np.ndarray, pushes: np.ndarray) -> np.ndarray:
    """From the whitened J' s and K' a - d'. Noise can make the numbers' part negative, so its size is taken."""
    from_data = pushes @ pushes.T / 2
    numbers = forward @ pushes[:NUMBER_COUNT].T
    from_data[:NUMBER_COUNT, :NUMBER_COUNT] = (numbers + numbers.T) / 2
    powers, directions = np.linalg.eigh(from_data)
    return directions * (np.abs(powers) + 1) @ directions.T


def _by_numbers(layer: Layer, views: list[View], posterior: Posterior, weights: np.ndarray) -> list[np.ndarray]:
    """These change J, so that K' a - d' = J' s + J P J'^T a, with s the posterior's mean state.

    Returns J' s, the gradient, the standardised state's derivatives at fixed a, and K' a - d'.
    """
    cuts = np.cumsum([len(view) for view in views])[:-1]
    forward = np.concatenate([view.slopes(layer.state) for view in views]).T
    backward = sum(view.transposed_slopes(own) for view, own in zip(views, np.split(weights, cuts), strict=True))
    direct = backward * posterior.spread
    gains = np.split(posterior.gain(), cuts)
    half_traces = sum(view.slopes(gain).sum(axis=0) for view, gain in zip(views, gains, strict=True))
    pushes = forward + direct.astype("f4") @ posterior.scaled.T
    return [forward, forward @ weights - half_traces, direct, pushes]


def _by_sizes(
    layer: Layer, log_sizes: np.ndarray, noise: Noise, posterior: Posterior, weights: np.ndarray
) -> list[np.ndarray]:
    """Those of the fields change P, and those of the noise C. Returns the last three of `_by_numbers`."""
    standard = (layer.state - mean_state(layer)) / posterior.spread
    nudged = log_sizes + _NUDGE * np.eye(log_sizes.size)[: len(FIELD_SIZES)]
    variances = np.array([state_variance(layer, named(each), noise.offset_std, noise.absolute) for each in nudged])
    log_slopes = np.log(variances / posterior.spread**2) / _NUDGE
    direct = np.zeros((log_sizes.size, standard.size))
    direct[: len(FIELD_SIZES)] = log_slopes * standard

    traces = list(log_slopes @ np.einsum("ij,ij->j", posterior.whitened, posterior.whitened))
    quadratics = list(log_slopes @ standard**2)
    pushes = list(direct[: len(FIELD_SIZES)].astype("f4") @ posterior.scaled.T)
    for rows, columns, values in noise.terms(named(log_sizes)):
        traces.append(2 * values @ posterior.precision[rows, columns])
        pushes.append(2 * np.bincount(rows, values * weights[columns], weights.size))
        quadratics.append(pushes[-1] @ weights)
    return [np.subtract(quadratics, traces) / 2, direct, np.array(pushes)]
