"""The prior and the noise of the "bayes" method, whose few sizes the data choose by marginal likelihood."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import scipy

from xiono.tomo._layer import GLOBALS, TILT, Layer
from xiono.tomo._modes import matern
from xiono.tomo._observations import Samples

# Name, first guess, and the median and log standard deviation of a weak prior. All are positive; the search is in logs.
SIZES = (
    ("contrast", 0.4, 0.35, 0.8),  # standard deviation of the density, in units of the layer's scale
    ("length", 300.0, 300.0, 0.7),  # km
    ("smoothness", 1.5, 1.5, 0.3),
    ("wide_contrast", 0.3, 0.3, 0.8),  # of the day-night and other large gradients
    ("height_contrast", 0.15, 0.15, 0.6),  # of v, which is about the relative change of the scale height
    ("tec_noise", 0.3, 0.03, 1.5),  # TECU, of one averaged sample
    ("tec_wander", 0.1, 0.03, 1.5),  # TECU, slowly varying along an arc: multipath, and what the model lacks
    ("arc_offset", 3.0, 2.0, 1.5),  # TECU
    ("probe_noise", 0.03, 0.03, 1.2),  # relative, of one averaged sample
    ("probe_wander", 0.02, 0.015, 0.5),
)
_SPECTRAL = 5  # the first five set the prior, the rest the noise
_WANDER_TIME = 20.0  # s
_WIDE_LENGTH = 1500.0  # km
_FAR_CONTRAST = 0.5  # the ionosphere changes over thousands of km, however flat it is here
_HEIGHT_LENGTH = 400.0  # km
_FLAT_TILT = 0.3  # added to the tilt's prior where the field is horizontal
_PROBE_GAIN = 0.02  # by which one satellite's probe may differ from the others
_ABSOLUTE_BIAS, _RELATIVE_BIAS = 2.0, 300.0  # TECU, common to a receiver's arcs
_OUTLIER = 4.0  # standard deviations beyond which a sample loses weight
_FLOOR = 5e-3  # the least noise, as a share of the signal: about what the waves too short for the modes add


def prior_mean(layer: Layer) -> np.ndarray:
    return np.concatenate([[mean for _, mean, _ in GLOBALS], np.zeros(sum(box.size for box in layer.boxes))])


def prior_variance(layer: Layer, sizes: np.ndarray) -> np.ndarray:
    """Of each number of the layer's state."""
    contrast, length, smoothness, wide_contrast, height_contrast = np.exp(sizes[:_SPECTRAL])
    long, short, height = layer.boxes
    density = [contrast**2 * matern(box.wavenumber, length, smoothness) * box.share for box in (long, short)]
    density[0] += wide_contrast**2 * matern(long.wavenumber, _WIDE_LENGTH, 2.5) * long.share
    thickness = height_contrast**2 * matern(height.wavenumber, _HEIGHT_LENGTH, 1.5) * height.share
    spread = np.array([spread for _, _, spread in GLOBALS])
    spread[TILT] += _FLAT_TILT * layer.flatness**2
    return np.concatenate([spread**2, *density, thickness])


def far_variance(sizes: np.ndarray) -> float:
    """Of the relative density where no mode reaches."""
    return float(np.exp(2 * sizes[0]) + np.exp(2 * sizes[3]) + _FAR_CONTRAST**2)


@dataclass
class Noise:
    """Covariance of the data about the model: TEC (TECU) first, then the probes' relative density."""

    rays: Samples
    probes: Samples
    absolute: bool
    inflation: np.ndarray = field(init=False)  # of each sample's white variance, above 1 for outliers

    def __post_init__(self) -> None:
        self.inflation = np.ones(len(self.rays) + len(self.probes))

    def distrust(self, surprise: np.ndarray) -> None:
        """Widen the error of samples that all the others contradict, and narrow it again once they agree."""
        excess = (surprise / _OUTLIER) ** 2
        self.inflation = np.maximum(self.inflation * np.where(excess > 1, 4 * excess, np.minimum(16 * excess, 1)), 1)

    @cached_property
    def _pairs(self) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Rows, columns and values of the covariance that goes with each of the noise's sizes."""
        n, slant = len(self.rays), 0.5 / np.sin(np.radians(np.maximum(self.rays.elevation, 10)))
        # Probe rows are in units of their own value. A wander in those units would let the data explain themselves.
        usual = np.median(self.probes.value) / self.probes.value if len(self.probes) else np.empty(0)
        out = []
        for samples, start, white, scale in ((self.rays, 0, slant, slant), (self.probes, n, 1.0, usual)):
            each = np.arange(len(samples))
            i, j = np.nonzero(samples.arc[:, None] == samples.arc)
            lag = np.sqrt(3) * np.abs(samples.time[i] - samples.time[j]) / _WANDER_TIME
            out.append((each + start, each + start, white * samples.count.max(initial=1) / samples.count))
            out.append((i + start, j + start, scale[i] * scale[j] * (1 + lag) * np.exp(-lag)))
            out += [(i, j, np.ones(i.size))] if samples is self.rays else []
        return out

    @cached_property
    def _fixed(self) -> np.ndarray:
        rays, probes = self.rays, self.probes
        bias = (_ABSOLUTE_BIAS if self.absolute else _RELATIVE_BIAS) ** 2 * (rays.receiver[:, None] == rays.receiver)
        gain = (probes.receiver[:, None] == probes.receiver) - 1 / max(np.unique(probes.receiver).size, 1)
        signal = np.median([np.ptp(rays.value[rays.arc == arc]) for arc in np.unique(rays.arc)]) + 1
        floor = _FLOOR**2 * np.concatenate([np.full(len(rays), signal**2), np.ones(len(probes))])
        return scipy.linalg.block_diag(bias, _PROBE_GAIN**2 * gain) + np.diag(floor)

    def terms(self, sizes: np.ndarray) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        white = (0, 3)
        return [
            (i, j, values * np.exp(2 * size) * (self.inflation[i] if k in white else 1))
            for k, ((i, j, values), size) in enumerate(zip(self._pairs, sizes[_SPECTRAL:], strict=True))
        ]

    def covariance(self, sizes: np.ndarray) -> np.ndarray:
        out = self._fixed.copy()
        for i, j, values in self.terms(sizes):
            out[i, j] += values
        return out


@dataclass(frozen=True)
class Solution:
    standard: np.ndarray  # the state, in prior standard deviations
    weights: np.ndarray  # the residuals times the noise's inverse covariance


class Linearised:
    """The Gaussian problem data = jacobian @ state + noise, solved in data space. `state` has zero prior mean."""

    def __init__(self, jacobian: np.ndarray, variance: np.ndarray, noise: np.ndarray, weak: slice) -> None:
        """`weak` marks columns whose share of the covariance is small enough for single precision."""
        self.spread, self.noise = np.sqrt(variance), noise
        self.scaled = jacobian * self.spread.astype("f4")
        strong = np.delete(self.scaled, weak, axis=1).astype(float)
        covariance = strong @ strong.T
        covariance += self.scaled[:, weak] @ self.scaled[:, weak].T
        covariance += noise
        factor = _cholesky(covariance)
        self.whitener = scipy.linalg.lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]

    def solve(self, data: np.ndarray, pull: np.ndarray) -> "Solution":
        """Minimise half the squared misfit and prior distance, plus pull @ state. Terms cancel: double precision."""
        shift = self.spread * pull
        weights = self.whitener.T @ (self.whitener @ (data + np.einsum("ij,j->i", self.scaled, shift)))
        return Solution(np.einsum("ij,i->j", self.scaled, weights) - shift, weights)

    @cached_property
    def whitened(self) -> np.ndarray:
        """W, such that the posterior covariance of the standardised state is 1 - W'W."""
        return scipy.linalg.blas.strmm(1.0, self.whitener.astype("f4"), self.scaled.T, side=1, lower=1, trans_a=1).T

    def evidence(self, data: np.ndarray) -> float:
        """The log marginal likelihood, less a constant."""
        return float(np.log(np.diag(self.whitener)).sum() - np.sum((self.whitener @ data) ** 2) / 2)

    def covariance(self, part: slice) -> np.ndarray:
        """Posterior covariance of some of the standardised state."""
        seen = self.whitener @ self.scaled[:, part].astype(float)
        return (1 + 1e-10) * np.eye(seen.shape[1]) - seen.T @ seen

    def draws(self, count: int, random: np.random.Generator) -> np.ndarray:
        """Errors of the standardised state: random states from the prior, less what their noisy data would recover."""
        states = random.standard_normal((count, self.spread.size), dtype="f4")
        noise = random.standard_normal((count, len(self.noise))) @ _cholesky(self.noise).T @ self.whitener.T
        return states - (states @ self.whitened.T + noise.astype("f4")) @ self.whitened

    def gain(self) -> np.ndarray:
        """How the state answers to each datum, on (sample, state)."""
        standard = scipy.linalg.blas.strmm(1.0, self.whitener.astype("f4"), self.whitened.T, side=1, lower=1).T
        return standard * self.spread.astype("f4")

    @cached_property
    def precision(self) -> np.ndarray:
        """The lower triangle of the data's inverse covariance."""
        return scipy.linalg.lapack.dlauum(self.whitener, lower=True)[0]

    def surprise(self, solution: Solution) -> np.ndarray:
        """Each sample's distance from what all others predict, in standard deviations."""
        return solution.weights / np.sqrt(np.diag(self.precision))


def _cholesky(covariance: np.ndarray) -> np.ndarray:
    for jitter in (0.0, 1e-9, 1e-7):
        loaded = covariance + np.diag(jitter * np.diag(covariance)) if jitter else covariance
        factor, failed = scipy.linalg.lapack.dpotrf(loaded.T, lower=True)
        if not failed:
            return factor
    raise np.linalg.LinAlgError("the data's covariance is not positive definite")


def improve_sizes(
    sizes: np.ndarray, fit: Linearised, solution: Solution, layer: Layer, noise: Noise
) -> tuple[np.ndarray, np.ndarray]:
    """One Newton step up the marginal likelihood, with the average-information matrix (Gilmour et al. 1995).

    Returns the new sizes and their covariance.
    """
    base, nudge = np.log(fit.spread**2), 1e-4
    slopes = (
        np.array([np.log(prior_variance(layer, sizes + nudge * e)) - base for e in np.eye(sizes.size)[:_SPECTRAL]])
        / nudge
    )
    traces = list(slopes @ np.einsum("ij,ij->j", fit.whitened, fit.whitened))
    pushes = list(
        (slopes * solution.standard).astype("f4") @ fit.scaled.T
    )  # the covariance's derivative times the weights
    for i, j, values in noise.terms(sizes):
        traces.append(2 * values @ fit.precision[np.maximum(i, j), np.minimum(i, j)])
        pushes.append(2 * np.bincount(i, values * solution.weights[j], solution.weights.size))
    push = np.array(pushes)
    quadratic = np.concatenate([slopes @ solution.standard**2, push[_SPECTRAL:] @ solution.weights])
    whitened = push @ fit.whitener.T
    median, spread = np.array([size[2:] for size in SIZES]).T
    gradient = (quadratic - traces) / 2 - (sizes - np.log(median)) / spread**2
    information = whitened @ whitened.T / 2 + np.diag(spread**-2.0)
    return sizes + _bounded_step(information, gradient), np.linalg.inv(information)


def _bounded_step(information: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    root = np.linalg.cholesky(information)
    return scipy.optimize.lsq_linear(root.T, np.linalg.solve(root, gradient), bounds=(-0.7, 0.7), method="bvls").x
