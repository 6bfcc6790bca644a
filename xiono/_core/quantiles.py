"""Quantiles of binned sketches that can be merged, and of Gaussians that are known to be positive.

A value is rounded to eight significant bits, so a quantile is within 0.4% of the exact one, at any scale and for any
chunking. Counts of rounded values add, which is what lets years of data be summarised chunk by chunk.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

RELATIVE_ERROR = 2.0**-8

_SWEEPS = 25


@dataclass(frozen=True)
class Sketch:
    """`keys` are sorted, and hold a bin in their high bits and a rounded value in the low 16."""

    keys: np.ndarray
    counts: np.ndarray
    moments: np.ndarray  # on (count, sum, sum of squares about the mean, and counts above thresholds; occupied bin)

    @classmethod
    def of(cls, bins: np.ndarray, values: np.ndarray, thresholds: Sequence[float] = ()) -> Self:
        """From finite values and their bins, which are integers from 0."""
        single = np.clip(values, -3e38, 3e38).astype("f4")
        bits = (single.view("u4") + np.uint32(0x8000)) >> 16  # rounded to the upper half
        ordered = np.where(bits & 0x8000, 0xFFFF - bits, bits | 0x8000)  # so that they sort as the values do
        key_type = "i8" if bins.max(initial=0) >= 1 << 15 else "i4"
        keys = np.sort(bins.astype(key_type) << 16 | ordered.view("i4"))
        starts = np.flatnonzero(np.diff(keys, prepend=-1))
        count = np.bincount(bins)
        total = np.bincount(bins, values)
        spread = np.bincount(bins, (values - (total / np.maximum(count, 1))[bins]) ** 2)
        above = [np.bincount(bins, values > threshold) for threshold in thresholds]
        return cls(
            keys[starts].astype("i8"),
            np.diff(starts, append=keys.size),
            np.array([count, total, spread, *above])[:, count > 0],
        )

    @property
    def bins(self) -> np.ndarray:
        """The occupied ones."""
        bins = self.keys >> 16
        return bins[np.diff(bins, prepend=-1) != 0]

    @classmethod
    def merged(cls, *parts: "Sketch") -> Self:
        keys = np.concatenate([part.keys for part in parts])
        order = np.argsort(keys, kind="stable")  # merges sorted runs
        keys = keys[order]
        starts = np.flatnonzero(np.diff(keys, prepend=-1))
        counts = np.concatenate([part.counts for part in parts])[order]
        where = np.unique(np.concatenate([part.bins for part in parts]), return_inverse=True)[1]
        each = np.concatenate([part.moments for part in parts], axis=1)
        moments = np.array([np.bincount(where, row) for row in each], float)
        part_mean = each[1] / each[0]
        merged_mean = (moments[1] / moments[0])[where]
        moments[2] += np.bincount(where, each[0] * (part_mean - merged_mean) ** 2)
        return cls(keys[starts], np.add.reduceat(counts, starts) if starts.size else counts, moments)

    def quantiles(self, levels: Sequence[float]) -> np.ndarray:
        """On (level, occupied bin), interpolated between neighbouring samples as numpy does."""
        code = (self.keys & 0xFFFF).astype("u4")
        bits = np.where(code & 0x8000, code & 0x7FFF, 0xFFFF - code)
        values = (bits << 16).astype("u4").view("f4").astype(float)
        count, running = self.moments[0], np.cumsum(self.counts)
        rank = np.multiply.outer(levels, count - 1)
        low, high = (
            values[np.searchsorted(running, np.cumsum(count) - count + r, side="right")]
            for r in (np.floor(rank), np.ceil(rank))
        )
        return low + (high - low) * (rank - np.floor(rank))

    def on_all_bins(self, rows: np.ndarray, size: int) -> np.ndarray:
        """Spread values of the occupied bins over `size` bins, with NaN in the rest."""
        out = np.full((*rows.shape[:-1], size), np.nan)
        out[..., self.bins] = rows
        return out


# Use the knowledge that density is positive, in a posterior that is otherwise Gaussian.


def positive_quantile(mean: np.ndarray, std: np.ndarray, quantile: np.ndarray | float) -> np.ndarray:
    """A quantile of a normal distribution that is cut off at zero."""
    above = scipy.special.log_ndtr(mean / std) + np.log1p(-np.clip(quantile, 1e-9, 1 - 1e-9))
    return np.maximum(mean - std * scipy.special.ndtri_exp(above), 1e-9 * std)


def positive_std(mean: np.ndarray, std: np.ndarray) -> np.ndarray:
    """The standard deviation of that distribution. It is held at 0.6 of `std` where the mean is negative.

    A mean far below zero speaks of a poor model, and not of a density that is known to be nothing.
    """
    z = np.maximum(mean / std, 0)
    hazard = _hazard(z)
    return std * np.sqrt(1 - hazard * (hazard + z))


def _hazard(z: np.ndarray) -> np.ndarray:
    return np.exp(-(z**2) / 2 - scipy.special.log_ndtr(z)) / np.sqrt(2 * np.pi)


def positive_shift(mean: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Weights w, such that mean + covariance @ w is the vector's mean given that all its elements are positive.

    By expectation propagation. Where the data fix a pattern but not its level, this lifts the level as a whole.
    """
    precision, shifted, weights = np.zeros((3, mean.size))
    if (mean > 3 * np.sqrt(np.diag(covariance))).all():
        return weights
    for _ in range(_SWEEPS):
        damped = np.linalg.inv(np.eye(mean.size) + precision[:, None] * covariance)
        weights = damped @ (shifted - precision * mean)
        now, variance = mean + covariance @ weights, np.einsum("ij,ji->i", covariance, damped)
        own_variance = 1 / np.maximum(1 / variance - precision, 1e-12)  # without this element's own constraint
        own_mean = own_variance * (now / variance - shifted)
        z = np.maximum(own_mean / np.sqrt(own_variance), -5)
        hazard = _hazard(z)
        cut_mean, cut_variance = own_mean + np.sqrt(own_variance) * hazard, own_variance * (1 - hazard * (hazard + z))
        precision += 0.3 * (1 / cut_variance - 1 / own_variance - precision)
        shifted += 0.3 * (cut_mean / cut_variance - own_mean / own_variance - shifted)
    return weights
