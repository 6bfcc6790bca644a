"""The members of an ensemble: errors of the convection, as large and as lasting as those against measurements."""

import numpy as np
import xarray as xr

from xiono._core import as_series
from xiono.ecpc._convection import MAPS, Errors, Flow, cap_radius
from xiono.ecpc._drivers import CALIBRATION, Memory, log_spreads, radius_spread

_STRENGTH_STEP = 600.0  # s between the values of an error, which is linear between them
_RADIUS_STEP = 3600.0  # s. The boundary's errors are known from hourly means only.
_GIVEN_RATES = 0.2  # standard deviation of the logarithm of rates that come with no range. It is a judgement ...
_GAP = 0.75  # ... and so is that of the merging gaps' MLT, in h


def ensemble_of(
    flow: Flow, drivers: xr.Dataset, span: tuple[float, float], count: int, spread: float, random: np.random.Generator
) -> Flow:
    """`count` members over a `span` in seconds after the flow's epoch. `spread` multiplies every error."""
    return flow.varied(errors_of(flow, drivers, span, count, spread, random))


def errors_of(
    flow: Flow, drivers: xr.Dataset, span: tuple[float, float], count: int, spread: float, random: np.random.Generator
) -> Errors:
    first, last = span
    knots = flow.knots[(flow.knots > first) & (flow.knots < last)]
    times = np.union1d(knots, np.append(np.arange(first, last, _STRENGTH_STEP), last))
    stated = log_spreads(as_series(drivers))
    below, above = (np.interp(times, flow.knots, each) for each in stated or _even_spreads(drivers))
    normal = spread * _wandering(times, _STRENGTH_STEP, CALIBRATION.potential_memory, count, random)
    strength = np.exp(normal * np.where(normal < 0, below, above))
    if stated:  # the range is that of the whole potential, from its lowest to its highest
        strength /= flow.overshoot(times) ** min(spread, 1)
    radius_error = radius_spread(cap_radius(flow.flux(times)[0]))
    radius = radius_error * _wandering(times, _RADIUS_STEP, CALIBRATION.radius_memory, count, random)
    return Errors(times, strength, spread * radius, spread * _GAP * random.standard_normal((2, count, 1)))


def _even_spreads(drivers: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Standard deviations of the potential's logarithm, below and above it, for drivers with no range."""
    even = np.full(drivers["time"].size, CALIBRATION.instrument_error if MAPS in drivers else _GIVEN_RATES)
    return even, even


def _wandering(times: np.ndarray, step: float, memory: Memory, count: int, random: np.random.Generator) -> np.ndarray:
    """Standard normal errors with that memory, on (member, time)."""
    place = (times - times[0]) / step
    kept = np.exp(-step / memory.time)
    passing = random.standard_normal((int(place[-1]) + 2, count))
    for i in range(1, len(passing)):
        passing[i] = kept * passing[i - 1] + np.sqrt(1 - kept**2) * passing[i]
    left, share = place.astype(int), place[:, None] % 1
    between = (1 - share) * passing[left] + share * passing[left + 1]
    between /= np.sqrt(1 - 2 * share * (1 - share) * (1 - kept))  # or the spread would sag between the steps
    return (np.sqrt(memory.lasting) * random.standard_normal(count) + np.sqrt(1 - memory.lasting) * between).T
