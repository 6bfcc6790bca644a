"""The tracked samples of many time series, packed end to end so that numpy can treat all at once."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import xarray as xr

from xiono._core.constants import GPS_L1, GPS_L2

LIGHT = 299_792_458.0  # m/s
SLIP = 1.0  # TECU. One cycle of L1 is 1.8.
CODE_RMS_LIMIT = 6.0  # TECU of code less phase. Good arcs of GRACE and Swarm have 0.5 to 5.
CODE_SPIKE = 2  # samples to either side in the median that removes a lone wild code
SLIP_REACH = 12  # samples to either side on which the verdict on a step depends

_SLIP_PER_SECOND = 0.05  # TECU/s added to the slip threshold, since real structure hides between sparse samples
_SLIP_OVER_SCATTER = 6.0
_SLIP_OVER_PLASMA = 3.0  # how many times steeper an edge can look on one ray than on the others
_EQUAL_SLIP_OVER_PLASMA = 10.0  # the same where the wide lane is steady, which leaves only equal slips of L1 and L2
_WIDE_LANE_JUMP = 0.6  # cycles
_WIDE_LANE_OVER_SCATTER = 6.0
_NEAR = np.array([-3, -2, -1, 1, 2, 3])  # the steps that set the trend of one
_ADJACENT = np.arange(-1, 2)  # the steps in which other rays meet the same edge
_BACKGROUND = np.arange(-8, 9)  # the steps that set the slope which a ray has without that edge
_BEFORE, _AFTER = np.arange(-5, 0), np.arange(5)  # the samples in which the wide lane is compared
_QUIET_CODE_ELEVATION = 30.0  # degrees, below which multipath and weak signals make the codes noisier
_NOISIEST_CODE_ELEVATION = 10.0  # degrees, below which they get no worse

_Array = TypeVar("_Array", np.ndarray, xr.DataArray)


@dataclass(frozen=True)
class Packed:
    """Where the finite values of a (series, time) array lie, in order of series and then time."""

    mask: np.ndarray
    series: np.ndarray
    index: np.ndarray  # along the time axis
    time: np.ndarray

    @classmethod
    def of(cls, time: np.ndarray, values: np.ndarray) -> "Packed":
        mask = np.isfinite(values)
        series, index = np.nonzero(mask)
        return cls(mask, series, index, time[index])

    def unpack(self, values: np.ndarray) -> np.ndarray:
        out = np.full(self.mask.shape, np.nan)
        out[self.mask] = values
        return out

    def starts(self, label: np.ndarray) -> np.ndarray:
        """Mark the samples where the series or the packed `label` changes."""
        return (np.diff(self.series, prepend=-1) != 0) | (np.diff(label, prepend=np.nan) != 0)


def shifted(values: np.ndarray, by: int) -> np.ndarray:
    """``values[i + by]`` at each i, NaN past the ends."""
    padded = np.pad(values.astype(float), abs(by), constant_values=np.nan)
    return padded[abs(by) + by :][: values.size]


def windows(time: np.ndarray, starts: np.ndarray, width: float) -> tuple[np.ndarray, np.ndarray]:
    """For each packed sample, the index range of its run that lies within `width` / 2 seconds of it."""
    steps = np.diff(np.round(time * 1e3).astype("i8"), prepend=0)
    half = round(width * 500)
    line = np.cumsum(np.where(starts, half + 1, steps))  # one axis, on which no window reaches another run
    return np.searchsorted(line, line - half), np.searchsorted(line, line + half, side="right")


def window_sums(values: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Sums over index ranges. Unlike a running total, each depends on its own samples only, to the last bit."""
    return np.add.reduceat(np.append(values, 0.0), np.column_stack([low, high]).ravel())[::2]


def row_median(values: np.ndarray) -> np.ndarray:
    """Median of each row's finite values, or 0."""
    ordered = np.sort(values, axis=1)
    count = np.isfinite(values).sum(axis=1)
    rows = np.arange(len(values))
    lower = ordered[rows, np.maximum(count - 1, 0) // 2]
    upper = ordered[rows, count // 2 % values.shape[1]]
    return np.nan_to_num((lower + upper) / 2)


def _neighbours(values: np.ndarray, run: np.ndarray, centres: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """``values[centre + lag]``, a row to a centre, NaN outside the run that the centre is in."""
    wanted = centres[:, None] + lags
    index = np.clip(wanted, 0, values.size - 1)
    return np.where((index == wanted) & (run[index] == run[centres, None]), values[index], np.nan)


def running_median(values: np.ndarray, starts: np.ndarray, half: int) -> np.ndarray:
    """Median of each packed sample and the `half` on either side in its run. NaN stays NaN."""
    around = _neighbours(values, np.cumsum(starts), np.arange(values.size), np.arange(-half, half + 1))
    return np.where(np.isnan(values), np.nan, row_median(around))


def run_mean(values: np.ndarray, weight: np.ndarray | float, starts: np.ndarray) -> np.ndarray:
    """At each packed sample, the weighted mean of the finite values of its run, or NaN."""
    run, known = np.cumsum(starts) - 1, np.isfinite(values)
    total = np.bincount(run, np.where(known, weight * values, 0.0))
    total_weight = np.bincount(run, np.where(known, weight, 0.0))
    return (total / np.where(total_weight > 0, total_weight, np.nan))[run]


def run_max(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """At each packed sample, the largest value of its run."""
    return np.maximum.reduceat(values, np.flatnonzero(starts))[np.cumsum(starts) - 1]


# Faults of a receiver's tracking, on packed samples: cycle slips, and how far code and phase may disagree.


def wide_lane(l1: _Array, l2: _Array, p1: _Array, p2: _Array) -> _Array:
    """The Melbourne-Wübbena combination in cycles, from metres. Neither plasma nor distance changes it."""
    phase = (l1 * GPS_L1 - l2 * GPS_L2) / (GPS_L1 - GPS_L2)
    code = (p1 * GPS_L1 + p2 * GPS_L2) / (GPS_L1 + GPS_L2)
    wavelength = LIGHT / (GPS_L1 - GPS_L2)
    return (phase - code) / wavelength


def code_noise_growth(elevation: np.ndarray) -> np.ndarray:
    """How much noisier TEC from code is at these degrees than on a high ray. It is 1 where they are unknown."""
    known = np.nan_to_num(elevation, nan=_QUIET_CODE_ELEVATION)
    bounded = np.clip(known, _NOISIEST_CODE_ELEVATION, _QUIET_CODE_ELEVATION)
    return (np.sin(np.radians(_QUIET_CODE_ELEVATION)) / np.sin(np.radians(bounded))) ** 2


def find_slips(
    time: np.ndarray, tec: np.ndarray, starts: np.ndarray, epoch: np.ndarray, lane: np.ndarray | None, slip: float
) -> np.ndarray:
    """Mark the packed samples that follow a cycle slip.

    A slip is a jump on one ray. An edge of plasma can be as abrupt on a ray that lies along it, but the receiver
    then crosses the edge too, so its other rays move the same way. The wide lane settles the matter where it is known.

    Samples of one receiver at one time share their number in `epoch`. `lane` is their `wide_lane`.
    """
    run = np.cumsum(starts)
    step = np.where(starts, np.nan, np.diff(time, prepend=np.nan))
    rate = np.diff(tec, prepend=np.nan) / step
    limit = slip + _SLIP_PER_SECOND * step
    least = limit if lane is None else limit / 2  # with the wide lane's word, a smaller jump will do

    bend = np.fmax(np.abs(rate - shifted(rate, -1)), np.abs(rate - shifted(rate, 1)))
    suspects = np.flatnonzero(np.fmax(bend, np.abs(rate)) * step > least)
    excess, scatter = _departure(rate, run, suspects)
    jump = np.abs(excess) * step[suspects]
    abrupt = (jump > limit[suspects]) & (np.abs(excess) > _SLIP_OVER_SCATTER * scatter)

    moved, steady = _lane_verdict(lane, run, suspects, abrupt)
    rough = bend[suspects] * step[suspects] > least[suspects]  # under a smooth phase, it is the code that jumped
    confirmed = moved & (rough | abrupt)
    margin = np.where(steady, _EQUAL_SLIP_OVER_PLASMA, _SLIP_OVER_PLASMA)

    plasma_rate = rate.copy()
    plasma_rate[suspects[abrupt | confirmed]] = np.nan  # so that slips of several rays do not excuse each other
    plasma = _plasma_excess(plasma_rate, run, epoch, suspects[abrupt], excess[abrupt] > 0)
    alone = abrupt.copy()
    alone[abrupt] = np.abs(excess[abrupt]) > margin[abrupt] * plasma

    slips = np.zeros(time.size, bool)
    slips[suspects] = alone | confirmed
    return slips


def _departure(rate: np.ndarray, run: np.ndarray, suspects: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each suspect's rate less the trend of its neighbours, and their scatter about that trend."""
    near = _neighbours(rate, run, suspects, _NEAR)
    trend = row_median(near)
    scatter = row_median(np.abs(near - trend[:, None]))
    return rate[suspects] - trend, scatter


def _lane_verdict(
    lane: np.ndarray | None, run: np.ndarray, suspects: np.ndarray, abrupt: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Whether the wide lane moves at each suspect, and whether it is steady. Noise allows neither.

    It must stay moved, unless the TEC is `abrupt` too: then it may be a slip that the next one undoes.
    """
    if lane is None:
        return np.zeros(suspects.size, bool), np.zeros(suspects.size, bool)
    before, after = (_neighbours(lane, run, suspects, lags) for lags in (_BEFORE, _AFTER))
    old, new = row_median(before), row_median(after)
    scatter = row_median(np.abs(np.hstack([before - old[:, None], after - new[:, None]])))
    sudden = np.abs(lane[suspects] - lane[suspects - 1])
    lasting = np.minimum(np.abs(new - old), sudden)
    jump = np.where(abrupt, sudden, lasting)
    return jump > np.maximum(_WIDE_LANE_JUMP, _WIDE_LANE_OVER_SCATTER * scatter), lasting <= _WIDE_LANE_JUMP


def _plasma_excess(
    rate: np.ndarray, run: np.ndarray, epoch: np.ndarray, suspects: np.ndarray, rising: np.ndarray
) -> np.ndarray:
    """The fastest that any ray of the receiver moves in each suspect's direction, within a step of it."""
    epochs, own = np.unique(epoch[suspects], return_inverse=True)
    witnesses = np.flatnonzero(np.isin(epoch, epochs))
    background = row_median(_neighbours(rate, run, witnesses, _BACKGROUND))
    excess = np.nan_to_num(_neighbours(rate, run, witnesses, _ADJACENT) - background[:, None])
    witnessed = np.searchsorted(epochs, epoch[witnesses])
    rise, fall = np.zeros((2, epochs.size))
    np.maximum.at(rise, witnessed, excess.max(axis=1))
    np.maximum.at(fall, witnessed, -excess.min(axis=1))
    return np.where(rising, rise[own], fall[own])
