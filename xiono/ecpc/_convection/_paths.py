"""Carry many parcels of plasma through the convection at once."""

from dataclasses import dataclass

import numpy as np

from xiono.ecpc._convection._flow import Flow, Moment


@dataclass(frozen=True)
class Paths:
    places: np.ndarray  # w on (kept time, parcel), NaN before a parcel's release
    exit_time: np.ndarray  # s at which it first left the polar cap, or NaN
    exit_place: np.ndarray


def carry(flow: Flow, w: np.ndarray, case: np.ndarray, release: np.ndarray, keep: np.ndarray, step: float) -> Paths:
    """Fourth-order Runge-Kutta from each parcel's release to ``keep[-1]``, which may lie earlier.

    The flow reverses at the polar cap's boundary. So a parcel keeps to one side's smooth formula for a whole step, and
    one that has crossed is taken back to the crossing and finishes the step on the other side.
    """
    backward = keep[-1] < release.max()
    marks = np.union1d(release, keep)
    step = float(np.clip(flow.longest_step(marks[0], marks[-1]), step / 10, step))
    counts = np.ceil(np.diff(marks) / step - 1e-9).astype(int)
    stretches = [np.linspace(a, b, n, endpoint=False) for a, b, n in zip(marks, marks[1:], counts, strict=False)]
    times = np.concatenate([*stretches, marks[-1:]])
    if backward:
        times = times[::-1]
    w = w.copy()
    places = np.full((keep.size, w.size), np.nan, w.dtype)
    exit_time = np.full(w.size, np.nan)
    exit_place = np.full(w.size, np.nan, complex)
    end, turns = flow.at(times[0]), np.diff(flow.turned(times))
    for i, now in enumerate(times):
        live = np.flatnonzero(release >= now if backward else release <= now)
        places[np.ix_(keep == now, live)] = w[live]
        if i + 1 < times.size:
            span = float(times[i + 1] - now)
            start = end
            middle = flow.at(now + span / 2)
            end = flow.at(times[i + 1])
            w[live], left, share, spot = _step((start, middle, end), w[live], case[live], span, float(turns[i]))
            leaving = live[left]
            first = np.isnan(exit_time[leaving])
            exit_time[leaving[first]] = now + span * share[first]
            exit_place[leaving[first]] = spot[first]
    return Paths(places, exit_time, exit_place)


def _step(
    moments: tuple[Moment, Moment, Moment], w: np.ndarray, case: np.ndarray, span: float, turn: float
) -> tuple[np.ndarray, ...]:
    """The new places; and of the parcels that left the cap their indices, the share of the step before, and where.

    `turn` is the angle by which the plasma corotates during the step.
    """
    start, middle, end = moments

    def motion(moment: Moment, w: np.ndarray, case: np.ndarray, cap: np.ndarray) -> np.ndarray:
        return moment.motion(w, case, cap) + 1j * turn / span * w

    before = start.beyond(w, case)
    cap = before <= 0
    k1 = motion(start, w, case, cap)
    k2 = motion(middle, w + span / 2 * k1, case, cap)
    k3 = motion(middle, w + span / 2 * k2, case, cap)
    k4 = motion(end, w + span * k3, case, cap)
    new = w + span / 6 * (k1 + 2 * (k2 + k3) + k4)
    beyond = end.beyond(new, case)
    rows = np.flatnonzero((beyond <= 0) != cap)
    own, was_in = case[rows], cap[rows]
    share = before[rows] / (before[rows] - beyond[rows])
    spot = w[rows] + share * (new[rows] - w[rows])
    if rows.size:
        rest = span * (1 - share)
        halfway = spot + rest / 2 * motion(middle, spot, own, ~was_in)
        new[rows] = spot + rest * motion(end, halfway, own, ~was_in)
    return new, rows[was_in], share[was_in], spot[was_in]
