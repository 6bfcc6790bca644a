"""How the data err about the model (eq. 5): TEC in TECU first, then the probes in units of their own reading."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from xiono.tomo._bayes._fitting._prior import Size
from xiono.tomo._rays import Samples

NOISE_SIZES = {
    "tec_noise": Size(0.03, 1.5),  # TECU, of one averaged sample
    "tec_wander": Size(0.03, 1.5),  # TECU, varying along an arc: multipath, and what the model lacks
    "tec_trend": Size(0.03, 1.5),  # TECU, varying slowly on all rays to one satellite: plasma far above the layer
    "arc_offset": Size(2.0, 1.5),  # TECU
    "probe_noise": Size(0.03, 1.2),  # relative, of one averaged sample
    "probe_wander": Size(0.015, 0.5),
    # Structure too fine for the modes, as a share of the series' own roughness. Much more would excuse any patch.
    "tec_aliasing": Size(0.05, 0.7, most=0.12),
    "probe_aliasing": Size(0.2, 1.0),
}
_WANDER_TIME, _TREND_TIME = 20.0, 150.0  # s
_PROBE_SCATTER = 0.02  # by which one satellite's probe differs from the others, even if their mean is exact ...
_SCATTER_PER_ERROR = 0.05  # ... and what the uncertainty of that mean adds
_OFFSET_SHARE, _OFFSET_DENSITY = 0.15, 1.5e10  # y0 for each unit of the gain's uncertainty: of the reading, and m-3
_ABSOLUTE_BIAS, _RELATIVE_BIAS = 2.0, 300.0  # TECU, common to a receiver's arcs
_WIDEST_OFFSET = 0.25  # since an offset cannot be the whole reading
_RELATIVE_OFFSET = 20.0  # TECU at least, of each arc of relative TEC, however alike their values are
_ROUGHNESS_REACH = 2  # samples to either side
_OUTLIER = 4.0  # standard deviations beyond which a sample loses weight
_FLOOR = 2e-3  # the least noise, as a share of the signal: about what the waves too short for the modes add


class Term(NamedTuple):
    """The elements of a covariance matrix that are not zero."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray


def smooth_correlation(lag: np.ndarray, time: float) -> np.ndarray:
    """Matérn's correlation for a smoothness of 3/2."""
    scaled = np.sqrt(3) * np.abs(lag) / time
    return (1 + scaled) * np.exp(-scaled)


def slant_factor(rays: Samples) -> np.ndarray:
    """By which errors grow towards the horizon. It is 1 at 30 degrees."""
    return 0.5 / np.sin(np.radians(np.maximum(rays.elevation, 10)))


def _wander(samples: Samples, group: np.ndarray, scale: np.ndarray, time: float, start: int = 0) -> Term:
    i, j = np.nonzero(group[:, None] == group)
    return Term(i + start, j + start, scale[i] * scale[j] * smooth_correlation(samples.time[i] - samples.time[j], time))


def _white(samples: Samples, scale: np.ndarray | float, start: int = 0) -> Term:
    each = np.arange(len(samples)) + start
    return Term(each, each, scale * samples.count.max(initial=1e-9) / samples.count)


def _aliasing(samples: Samples, scale: np.ndarray | float, start: int = 0) -> Term:
    """The mean square of the second differences nearby on the arc."""
    each = np.arange(len(samples))
    inner = (np.diff(samples.arc, prepend=-1) == 0) & (np.diff(samples.arc, append=-1) == 0)
    bends = np.roll(samples.value, 1) - 2 * samples.value + np.roll(samples.value, -1)
    near = (np.abs(each[:, None] - each) <= _ROUGHNESS_REACH) & (samples.arc[:, None] == samples.arc) & inner
    return Term(each + start, each + start, scale**2 * (near @ bends**2) / np.maximum(near.sum(axis=1), 1))


@dataclass
class Noise:
    rays: Samples
    probes: Samples
    absolute: bool  # whether the TEC has been calibrated
    langmuir_error: float
    inflation: np.ndarray = field(init=False)  # of each sample's white variance, above 1 for outliers

    def __post_init__(self) -> None:
        self.inflation = np.ones(len(self.rays) + len(self.probes))

    @property
    def offset_std(self) -> float:
        """Of y0 in eq. 4, as a share of the median reading. It is largest in thin plasma, where probes read high."""
        if not len(self.probes):
            return 0.0
        share = float(np.hypot(_OFFSET_SHARE, _OFFSET_DENSITY / np.median(self.probes.value)))
        return min(self.langmuir_error * share, _WIDEST_OFFSET)

    def squeeze_slopes(self, bend: float, offset: float) -> tuple[float, float]:
        """The derivatives by B and by y0 of the sum of ln[1 - B (1 - y0 / y)], which is a term of the log likelihood.

        The readings y stand on both sides of eq. 4, so a bend squeezes their scale. Without the offset's part in this,
        a fit could gain by putting the whole reading into the offset.
        """
        if not len(self.probes):
            return 0.0, 0.0
        inverse = np.median(self.probes.value) / self.probes.value
        from_plasma = np.clip(1 - offset * inverse, 0, 2)
        squeeze = 1 - bend * from_plasma
        return -float(np.sum(from_plasma / squeeze)), float(np.sum(bend * inverse / squeeze))

    def distrust(self, surprise: np.ndarray) -> None:
        """Widen the error of samples that all the others contradict, and narrow it again once they agree."""
        excess = (surprise / _OUTLIER) ** 2
        self.inflation = np.maximum(self.inflation * np.where(excess > 1, 4 * excess, np.minimum(16 * excess, 1)), 1)

    @cached_property
    def _unit_terms(self) -> dict[str, Term]:
        rays, probes, slant = self.rays, self.probes, slant_factor(self.rays)
        # A wander in units of each probe's own reading would let the data explain themselves.
        usual = np.median(probes.value) / probes.value if len(probes) else np.empty(0)
        return {
            "tec_noise": _white(rays, slant),
            "tec_wander": _wander(rays, rays.arc, slant, _WANDER_TIME),
            "tec_trend": _wander(rays, rays.prn, slant, _TREND_TIME),
            "arc_offset": _wander(rays, rays.arc, np.ones(len(rays)), np.inf),
            "probe_noise": _white(probes, 1.0, len(rays)),
            "probe_wander": _wander(probes, probes.arc, usual, _WANDER_TIME, len(rays)),
            "tec_aliasing": _aliasing(rays, 1.0),
            "probe_aliasing": _aliasing(probes, 1 / probes.value, len(rays)),
        }

    @cached_property
    def floor(self) -> float:
        """TECU."""
        return _FLOOR * (float(np.median(self.rays.arc_ranges())) + 1)

    @cached_property
    def _fixed(self) -> np.ndarray:
        rays, probes = self.rays, self.probes
        bias = (_ABSOLUTE_BIAS if self.absolute else _RELATIVE_BIAS) ** 2 * (rays.receiver[:, None] == rays.receiver)
        bias = bias + (0.0 if self.absolute else _RELATIVE_OFFSET**2) * (rays.arc[:, None] == rays.arc)
        about_mean = (probes.receiver[:, None] == probes.receiver) - 1 / max(np.unique(probes.receiver).size, 1)
        scatter = np.hypot(_PROBE_SCATTER, _SCATTER_PER_ERROR * self.langmuir_error)
        floor = np.concatenate([np.full(len(rays), self.floor), np.full(len(probes), _FLOOR)])
        return scipy.linalg.block_diag(bias, scatter**2 * about_mean) + np.diag(floor**2)

    def of_raw_arc(self, arc: Samples, size: dict[str, float], scatter: float) -> np.ndarray:
        """The covariance of one arc's samples that were not averaged, less its offset.

        `scatter` (TECU at 30 degrees) is the part of their white noise that averaging removes.
        """
        slant, lag = slant_factor(arc), arc.time[:, None] - arc.time
        slow = size["tec_wander"] ** 2 * smooth_correlation(lag, _WANDER_TIME)
        slow += size["tec_trend"] ** 2 * smooth_correlation(lag, _TREND_TIME)
        aliasing = size["tec_aliasing"] ** 2 * self._unit_terms["tec_aliasing"].values.mean()
        white = (size["tec_noise"] ** 2 + scatter**2) * slant + aliasing + self.floor**2
        return np.outer(slant, slant) * slow + np.diag(white)

    def terms(self, size: dict[str, float]) -> list[Term]:
        """The part of the covariance that goes with each of NOISE_SIZES."""
        out = []
        for name, (rows, columns, values) in self._unit_terms.items():
            inflation = self.inflation[rows] if name.endswith("_noise") else 1.0
            out.append(Term(rows, columns, size[name] ** 2 * inflation * values))
        return out

    def covariance(self, size: dict[str, float]) -> np.ndarray:
        out = self._fixed.copy()
        for rows, columns, values in self.terms(size):
            out[rows, columns] += values
        return out
