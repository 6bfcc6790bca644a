"""``score_nowcast``: how well nowcasts foretold the change of each ray's TEC, beside two baselines."""

import functools

import numpy as np
import xarray as xr

from xiono._core.computing import one_blas_thread
from xiono._core.metadata import cf, stamp
from xiono._core.stacking import Arrays
from xiono._core.tidying import tidy_inputs
from xiono.ecpc._nowcast.maps import at_each_start, fit_up_to, issue_times, leads_up_to, motion_over
from xiono.ecpc._nowcast.sightings import Sightings, ground_rays, sightings_at
from xiono.geometry._times import Duration

_LEAD_STEP = 600.0  # s
_ON_TIME = 60.0  # s within which a sample stands for a lead
_SUMS = ("rays", "changes", "covered", "misses", "uncorrected_misses", "still_misses")
_DRIFTS = {"misses": slice(None), "uncorrected_misses": slice(1, 2), "still_misses": slice(1)}  # of `Motion`
_SCORES = {
    "skill": cf("1", "share of the squared change that the nowcasts explain"),
    "skill_std": cf("1", "standard error of the skill"),
    "uncorrected_skill": cf("1", "skill of the same fit with the flow alone, which the rays do not correct"),
    "still_skill": cf("1", "skill of the same fit with no drift"),
    "cover": cf("1", "share of the changes within two standard errors"),
    "change_rms": cf("TECU", "rms change of slant TEC, which is the miss of 'no change'"),
    "miss_rms": cf("TECU", "rms miss of the nowcasts"),
    "rays": cf("1", "changes that were scored"),
}


@tidy_inputs
def score_nowcast(
    rays: xr.Dataset, drivers: xr.Dataset | None = None, *, every: Duration = "1h", lead: Duration = "30min"
) -> xr.Dataset:
    """Score :func:`nowcast` on your own stations, by the changes of slant TEC that followed. It is lazy.

    Parameters
    ----------
    rays, drivers, lead
        As in :func:`nowcast`, over some nights.
    every
        The time between two nowcasts. The error of the skill takes them as independent, which needs about an hour.

    Returns
    -------
    xarray.Dataset
        On ``lead``, every ten minutes: ``skill``, the share of the squared change that is explained, with its
        ``skill_std``. Saying "no change" scores 0, the same fit with no drift ``still_skill``, and with the flow
        uncorrected ``uncorrected_skill``. ``cover`` is the share of the changes within two standard errors.
        ``reason``, on ``issued``, says what each nowcast warned of, or why it was not made.
    """
    rays, leads = ground_rays(rays), leads_up_to(lead, _LEAD_STEP)[1:]
    blank = xr.Dataset(dict.fromkeys(_SUMS, ("lead", np.zeros(leads.size))))
    make = functools.partial(_sums, leads=leads)
    each = at_each_start(make, blank, rays, drivers, issue_times(rays, every), ahead=leads[-1])
    total = each[list(_SUMS)].sum("issued")
    total = total.where(total["rays"] > 0)
    missed, count = total["misses"] / total["changes"], (each["rays"] > 0).sum("issued")
    scatter = ((each["misses"] - missed * each["changes"]) ** 2).sum("issued") * count / (count - 1).where(count > 1)
    scores = {
        "skill": 1 - missed,
        "skill_std": scatter**0.5 / total["changes"],
        "uncorrected_skill": 1 - total["uncorrected_misses"] / total["changes"],
        "still_skill": 1 - total["still_misses"] / total["changes"],
        "cover": total["covered"] / total["rays"],
        "change_rms": (total["changes"] / total["rays"]) ** 0.5,
        "miss_rms": (total["misses"] / total["rays"]) ** 0.5,
        "rays": total["rays"].fillna(0).astype("i8"),
    }
    result = xr.Dataset({name: scores[name].assign_attrs(attrs) for name, attrs in _SCORES.items()})
    result = result.assign(reason=each["reason"]).assign_coords(lead=("lead", leads, cf("s", "time after the start")))
    return stamp(result, "Skill of nowcasts", rays, drivers, every=every, lead=leads[-1])


def _sums(rays: xr.Dataset, drivers: xr.Dataset | None, start: np.datetime64, leads: np.ndarray) -> Arrays:
    """What one nowcast adds to each sum, on lead."""
    motion = motion_over(rays, drivers, start, leads[-1])
    sightings = sightings_at(rays, start, np.append(0, leads))[0]
    sums = {name: np.zeros(leads.size) for name in _SUMS}
    with one_blas_thread():
        fits = {name: fit_up_to(start, rays, motion, drifts) for name, drifts in _DRIFTS.items()}
        for index, lead in enumerate(leads):
            first, last = _ends(sightings, lead)
            change = last.tec - first.tec
            if not change.size:
                continue
            sums["rays"][index], sums["changes"][index] = change.size, change @ change
            before, then = (motion.points(each.place, each.time) for each in (first, last))
            for name, fit in fits.items():
                said, error = fit.combination((last.slant, fit.at(then)), (-first.slant, fit.at(before)))
                sums[name][index] = np.sum((change - said) ** 2)
                if name == "misses":
                    sums["covered"][index] = np.sum(abs(change - said) <= 2 * error)
    return sums


def _ends(sightings: Sightings, lead: float) -> tuple[Sightings, Sightings]:
    """The arcs that last from the start until `lead`, at those two times."""
    first = sightings.take((sightings.time <= 0) & (sightings.time > -_ON_TIME))
    last = sightings.take(abs(sightings.time - lead) < _ON_TIME)
    _, before, then = np.intersect1d(first.arc, last.arc, return_indices=True)
    return first.take(before), last.take(then)
