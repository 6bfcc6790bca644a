"""Warn of fits whose error bars deserve less trust."""

from collections.abc import Sequence

import numpy as np

from xiono._core import warn
from xiono.tomo._bayes._fitting._fit import Fit
from xiono.tomo._bayes._model import GAIN, PROBE_OFFSET

MOST_OFFSET = 0.7  # of the probes' median reading
_EQUATORIAL = 0.9  # flatness, a dip of 18 degrees
_IMPLAUSIBLE_GAIN = 2.5  # prior standard deviations


def warn_of_limits(fits: Sequence[Fit]) -> None:
    """Once for each kind of trouble, in the `fits` of one image's windows."""

    def where(some: list[Fit]) -> str:
        return f" in {len(some)} of the pass's {len(fits)} windows" if len(fits) > 1 else ""

    if unfinished := [fit for fit in fits if not fit.converged]:
        warn(
            f"The fit did not converge in {unfinished[0].steps} steps{where(unfinished)}, so trust its error bars less. "
            "Look for cycle slips."
        )
    if bound := [fit for fit in fits if fit.at_bound]:
        warn(
            f"The fit sits at a bound of what the topside can be{where(bound)}, with a scale height of "
            f"{bound[0].layer.structures.scale_height:.0f} km. The data do not suit the model, so trust neither the level "
            "nor its error bar. Look for mistracked arcs, or add receivers or probes."
        )
    gain_error, log_gain = fits[0].noise.langmuir_error, max((fit.layer.numbers[GAIN] for fit in fits), key=abs)
    if gain_error and abs(log_gain) > _IMPLAUSIBLE_GAIN * gain_error:
        warn(
            f"Against the TEC, the probes read {np.exp(log_gain):.2g} times the density or are even further "
            f"off, which langmuir_error={gain_error:g} does not allow. Check their units, or raise langmuir_error."
        )
    if offset := [fit for fit in fits if fit.layer.state[PROBE_OFFSET] > MOST_OFFSET]:
        warn(
            f"The probes read far more than the TEC shows{where(offset)}, as in very thin plasma. The level may be much too "
            "low. To take the probes as they are, pass langmuir_error=0."
        )
    if any(fit.layer.flatness > _EQUATORIAL for fit in fits):
        warn(
            "The pass is within about 10 degrees of the dip equator, where plasma above the receiver is not tied to "
            "plasma beside it. Away from the track, errors can be several times the error bars."
        )
