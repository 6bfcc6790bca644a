"""Arcs on which the receiver followed a false signal, told by the disagreement of code and phase."""

import functools

import numpy as np
import xarray as xr

from xiono._core import (
    CODE_RMS_LIMIT,
    CODE_SPIKE,
    TECU_PER_METRE,
    Packed,
    along_time,
    cf,
    check_number,
    code_noise_growth,
    record,
    require,
    run_max,
    run_mean,
    running_median,
    tidy_inputs,
)
from xiono.geometry._receivers import TEC_DATA
from xiono.tec._arcs._connected import LONGEST_ARC, arcs_of, sampling


@tidy_inputs
def add_mistracked(ds: xr.Dataset, *, max_rms: float = CODE_RMS_LIMIT) -> xr.Dataset:
    """Add ``mistracked``: 1 on arcs whose code and phase disagree, 0 on the others, and NaN where untracked.

    Plasma changes the TEC from code and the TEC from phase alike, so no patch can cause such a disagreement.
    The evidence is the source's ``relative_stec_rms``, and the codes ``p1`` and ``p2`` against ``stec``, which is
    the levelled phase. Either is enough to mark an arc. Where the Dataset has neither, no arc is marked.

    Parameters
    ----------
    ds
        TEC with ``stec`` on ``time``, as from :func:`xiono.open_tec` or :func:`xiono.open_rinex`.
    max_rms
        The largest rms of code less phase on a good arc, in TECU. Codes are noisier low down, so below 30 degrees of
        elevation the limit grows as the inverse square of the sine: twofold at 21 degrees, eightfold at 10.

    Returns
    -------
    xarray.Dataset
        `ds` with ``mistracked`` on the dimensions of ``stec``, the same throughout each arc of :func:`add_arcs`.

    Examples
    --------
    >>> import xiono
    >>> ds = xiono.synthetic.crossing(receivers="A", cadence=10).tec
    >>> ds = ds.assign(relative_stec_rms=0 * ds.stec + 40).tec.add_mistracked()
    >>> float(ds.mistracked.max())
    1.0
    """
    require(ds, ("stec", "time"), TEC_DATA)
    max_rms = check_number("max_rms", max_rms, 0, np.inf, "TECU")
    stec = ds["stec"]
    unknown = xr.DataArray(np.nan)
    stated_rms = ds.get("relative_stec_rms", unknown)
    has_codes = "p1" in ds and "p2" in ds
    if has_codes or "relative_stec_rms" in ds:
        code_less_phase = TECU_PER_METRE * (ds["p2"] - ds["p1"]) - stec if has_codes else unknown
        series = [stec, arcs_of(ds), ds.get("elevation", unknown), stated_rms, code_less_phase]
        kernel = functools.partial(_judge, max_rms=max_rms)
        mistracked = along_time(kernel, series, LONGEST_ARC + 2 * sampling(ds))
    else:
        mistracked = xr.zeros_like(stec, float).where(np.isfinite(stec))
    mistracked.attrs = cf("1", "on an arc whose code and phase disagree")
    return record(ds.assign(mistracked=mistracked), "add_mistracked", max_rms=max_rms)


def _judge(
    time: np.ndarray,
    stec: np.ndarray,
    arc: np.ndarray,
    elevation: np.ndarray,
    stated_rms: np.ndarray,
    code_less_phase: np.ndarray,
    *,
    max_rms: float,
) -> np.ndarray:
    packed = Packed.of(time, stec + arc)
    if not packed.time.size:
        return packed.unpack(packed.time)
    starts = packed.starts(arc[packed.mask])
    growth = code_noise_growth(elevation[packed.mask])
    stated = _stated_rms(stated_rms[packed.mask], growth, starts)
    measured = _measured_rms(code_less_phase[packed.mask], growth, starts)
    return packed.unpack((stated > max_rms) | (measured > max_rms))


def _stated_rms(rms: np.ndarray, growth: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The source's rms, over the growth of noise at the top of the arc, where a source takes its level."""
    least_growth = -run_max(-growth, starts)
    return run_mean(rms, 1.0, starts) / least_growth


def _measured_rms(code_less_phase: np.ndarray, growth: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The rms about the arc's own level, with each sample scaled to the noise of a high ray."""
    if np.isnan(code_less_phase).all():
        return code_less_phase
    despiked = running_median(code_less_phase, starts, CODE_SPIKE)
    level = run_mean(despiked, growth**-2, starts)
    scaled = (despiked - level) / growth
    return np.sqrt(run_mean(scaled**2, 1.0, starts))
