"""From an event to its fitted windows."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xiono._core import check_number, one_blas_thread
from xiono.tomo._bayes._fitting import Fit, can_judge, full_fit, kept_positive, quick_fit, warn_of_limits
from xiono.tomo._bayes._passes._draws import Draws
from xiono.tomo._bayes._passes._seams import Seams
from xiono.tomo._bayes._passes._windows import Window, split
from xiono.tomo._horizontal import Event
from xiono.tomo._rays import LANGMUIR_ERROR, ArcNote, joined_notes


@dataclass(frozen=True)
class Piece:
    window: Window
    fit: Fit
    draws: Draws
    doubtful: list[int]  # arcs that are used, but may be false


@dataclass(frozen=True)
class Fitted:
    event: Event  # without the arcs that the other rays contradict
    pieces: list[Piece]

    @property
    def windows(self) -> list[Window]:
        return [piece.window for piece in self.pieces]


def fit_event(event: Event, langmuir_error: float) -> Fitted:
    langmuir_error = check_number("langmuir_error", langmuir_error, 0, 1)
    windows, parts = zip(*split(event), strict=True)
    with one_blas_thread():
        parts, guides = zip(*_quick_fits(parts, langmuir_error), strict=True)
        event = _judged(event, parts)
        fits = [kept_positive(fit) for fit in _full_fits(parts, guides, langmuir_error)]
        seams = Seams(windows, parts, fits)
        fits = seams.closed(seams.closed(fits, with_numbers=True), with_numbers=False)
        draws = seams.draws(np.random.default_rng(0))
    warn_of_limits(fits)
    doubtful = [list(part.doubtful) for part in parts]
    return Fitted(event, [Piece(*each) for each in zip(windows, fits, draws, doubtful, strict=True)])


def judge_arcs(event: Event) -> Event:
    """The event without the arcs that the other rays contradict. A window that is too large to fit is not judged."""
    parts = [part for _, part in split(event) if can_judge(part)]
    with one_blas_thread():
        return _judged(event, [part for part, _ in _quick_fits(parts, LANGMUIR_ERROR)])


def _quick_fits(parts: Sequence[Event], langmuir_error: float) -> list[tuple[Event, Fit]]:
    """Each window's judged event and first fit. The search starts from where that of the last window ended."""
    out: list[tuple[Event, Fit]] = []
    for part in parts:
        judged, fit = quick_fit(part, langmuir_error, out[-1][1] if out else None)
        out.append((judged, fit))
    return out


def _full_fits(parts: Sequence[Event], guides: Sequence[Fit], langmuir_error: float) -> list[Fit]:
    """Shorter averages change the sizes much alike in all windows, so each search starts with the usual change so far."""
    fits: list[Fit] = []
    for part, guide in zip(parts, guides, strict=True):
        changes = [fit.log_sizes - own.log_sizes for fit, own in zip(fits, guides, strict=False)]
        usual_change = np.sum(changes, axis=0) / (len(changes) + 0.5)
        fits.append(full_fit(part, guide, langmuir_error, usual_change))
    return fits


def _judged(event: Event, parts: Sequence[Event]) -> Event:
    """With the verdicts of all its windows. Each window keeps to its own, since it may see a patch only from afar."""
    found = joined_notes([note for part in parts for note in part.left_out[len(event.left_out) :]])
    doubtful: dict[int, ArcNote] = {}
    for part in parts:
        for arc, note in part.doubtful.items():
            doubtful[arc] = dataclasses.replace(doubtful.get(arc, note), stop=note.stop)
    return dataclasses.replace(
        event,
        rays=event.rays[~event.rays_in(found)],
        left_out=(*event.left_out, *found),
        doubtful=doubtful,
        contested=any(part.contested for part in parts),
    )
