"""Weights against tracking artefacts, after Schreiter et al. (2019)."""

import numpy as np
import xarray as xr

from xiono._core import TECU_PER_METRE, Packed, along_time, cf, record, tidy_inputs, window_sums, windows
from xiono.tec._arcs import arcs_of
from xiono.tec._series._rates import add_roti

_LIMIT = 0.025e-2 * TECU_PER_METRE  # TECU/s2, from 0.025 cm/s2 of the geometry-free phase
_LOOSE = 21.0
_SMOOTHING = 10.0  # s to either side. The plain second difference of 1 Hz phase would pass the limit by noise alone.


@tidy_inputs
def add_weights(ds: xr.Dataset) -> xr.Dataset:
    """Add a weight for each sample, so that inversions trust TEC less where it changes very fast.

    It is 1 / max(1, 60 ROTI in TECU/s, and 21 where the geometry-free phase accelerates by 0.025 cm/s2 or more).
    Receivers lose accuracy where TEC changes that fast. So does the edge of a patch: use it for passes over the equator.

    Parameters
    ----------
    ds
        TEC with ``stec`` on ``time``, as from :func:`xiono.open_tec`.

    Returns
    -------
    xarray.Dataset
        `ds` with ``weight``, from 0 to 1, on the dimensions of ``stec``. Every inversion then uses it.

    Examples
    --------
    >>> import xiono
    >>> ds = xiono.synthetic.crossing(receivers="A", cadence=10).tec
    >>> float(ds.tec.add_weights().weight.max()) <= 1
    True
    """
    rates = add_roti(ds)
    bend = along_time(_second_derivative, [rates["rot"], arcs_of(ds)], 2 * _SMOOTHING)
    variance = np.maximum(60 * rates["roti"].fillna(0), xr.where(abs(bend) >= _LIMIT, _LOOSE, 1.0))
    weight = (ds["stec"] * 0 + 1 / variance).drop_attrs(deep=False).assign_attrs(cf("1", "weight in an inversion"))
    return record(ds.assign(weight=weight), "add_weights")


def _second_derivative(time: np.ndarray, rot: np.ndarray, arc: np.ndarray) -> np.ndarray:
    """The mean rate after each sample less the mean rate up to it, over the time between the two."""
    packed = Packed.of(time, rot)
    low, high = windows(packed.time, packed.starts(arc[packed.mask]), 2 * _SMOOTHING)
    middle = np.arange(low.size) + 1
    rates, when = rot[packed.mask], packed.time
    with np.errstate(invalid="ignore"):
        rate_after = window_sums(rates, middle, high) / np.where(high > middle, high - middle, np.nan)
        rate_before = window_sums(rates, low, middle) / (middle - low)
        first_after, last_after = when[np.minimum(middle, high - 1)], when[high - 1]
        between = (first_after + last_after - when[low] - when) / 2
        return packed.unpack((rate_after - rate_before) / between)
