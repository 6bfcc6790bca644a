"""From an event to a fitted layer: a quick fit to long averages, which also judges the arcs, and then the full one."""

import dataclasses
from collections.abc import Set

import numpy as np

from xiono._core import TECU, XionoError
from xiono.geometry._magnetic import main_field
from xiono.geometry._space import LocalMap, dot, normalised, slab_mapping
from xiono.geometry._time import decimal_year
from xiono.tomo._bayes._fitting._evidence import LOG_LIMITS, LOG_MEDIANS, named
from xiono.tomo._bayes._fitting._faults import likeliest_patch
from xiono.tomo._bayes._fitting._fit import Fit, climb
from xiono.tomo._bayes._fitting._noise import Noise
from xiono.tomo._bayes._fitting._prior import mean_numbers
from xiono.tomo._bayes._model import (
    DRIFT,
    GAIN,
    NOMINAL_SLAB,
    PROFILE,
    Layer,
    Spot,
    boxes_around,
    expected_plasmasphere,
)
from xiono.tomo._horizontal import Event
from xiono.tomo._rays import Samples

MAX_RAYS = 3000
_USUAL_RAYS, _MANY_RAYS = 620, 1800
_CROSSING, _FEWEST_USUAL = (
    200.0,
    0.85,
)  # s of tracks that get all the usual rays, and the least share that longer ones get
_LONG_AVERAGE = 10  # s. Longer ones blur what the modes can show, so many rays are borne first.
_AVERAGING = (4, 6, 7, 8, 10, 15, 20, 30)  # s: the first that leaves few enough rays is used
_QUICK_AVERAGING = 2.5  # times as long, in the first fit
_FLAT = 0.5  # flatness beyond which the data choose between field-aligned and upright structures
_QUICK_TOLERANCE, _FULL_TOLERANCE = 20.0, 8.0
_BENEFIT_OF_DOUBT = 8.0  # log odds by which a fault must beat a patch. The trial patches are crude.
_FAINT, _FAINT_BENEFIT = 1.0, 25.0  # TECU rms, and the same below it, where real patches of GRACE-B lose by up to 17
_SLIGHT = 0.15  # of the arcs' usual range. An arc that runs along a sharp edge can be off by as much.
_BULK = 0.1  # of a ray's content that lies above the points at which a lone structure is sought
_LONE_RADIUS, _LONE_CONTRAST = 200.0, 3.0  # km, and times what the even fit shows of it
_LONE_TOLERANCE = 5.0
_CLEARLY_BETTER = 15.0  # log odds. Choosing the place by the data gains about 4 on any real pass.
_ALIKE = 1.5  # times a neighbour's range of TEC, beyond which its sizes would be too small a start
_LEAST_CONTENT = 0.3  # TECU


def full_fit(event: Event, first: Fit, langmuir_error: float, resize: np.ndarray | float = 0.0) -> Fit:
    """For the judged event, with the quick fit as its guide. `resize` is a guess at how its log sizes will change."""
    noise = _noise(event, _averaging(event.rays), langmuir_error)
    sizes = np.minimum(first.log_sizes + resize, LOG_LIMITS)
    return climb(first.layer.refined(), sizes, noise, tolerance=_FULL_TOLERANCE)


def can_judge(event: Event) -> bool:
    """Whether it has arcs that the user does not vouch for, and is small enough to fit."""
    return not event.trusted.issuperset(event.rays.arc.tolist()) and len(event.rays.thinned(_AVERAGING[-1])) <= MAX_RAYS


def quick_fit(event: Event, langmuir_error: float, neighbour: Fit | None) -> tuple[Event, Fit]:
    """The judged event, and a fit to its long averages with even variance, in which bad arcs have no say."""
    fit = _fit_with_faults(event, langmuir_error, neighbour)
    slight = _SLIGHT * fit.noise.rays.typical_range()
    bad, doubtful, spots = dict[int, float](), dict[int, float](), []
    for fault in fit.faults:
        patch = likeliest_patch(fault, fit.signal, fit.posterior.noise, fit.data, fit.views)
        misfits = {arc: fault.rms for arc in fault.arcs if arc not in event.trusted}
        benefit = _FAINT_BENEFIT if fault.rms < _FAINT else _BENEFIT_OF_DOUBT
        if patch.log_odds < -benefit and fault.rms > slight:
            bad |= misfits
        elif patch.log_odds < 0 or not patch.seen_by_others:
            doubtful |= misfits
        if any(arc not in bad for arc in fault.arcs):
            spots.append(patch.spot)
    if not spots:
        return event.judged(bad, {}, contested=False), _with_room_for_a_lone_structure(fit, bad.keys(), neighbour)

    layer = fit.layer.with_spots(spots)
    refit = climb(layer, fit.log_sizes, fit.noise, tolerance=_QUICK_TOLERANCE, suspects=bad.keys())
    contested = bool(doubtful) and fit.log_evidence > refit.log_evidence  # a fault explains them better than plasma
    return event.judged(bad, doubtful, contested=contested), refit


def _with_room_for_a_lone_structure(fit: Fit, bad: Set[int], neighbour: Fit | None) -> Fit:
    """The fit, or a clearly better one that has a spot on the pattern's strongest feature.

    Three receivers see the layer's height well enough without.
    """
    if np.unique(fit.noise.rays.receiver).size > 2:
        return fit
    view = fit.views[0]
    share_above = np.cumsum(view.weights[:, ::-1], axis=1)[:, ::-1] / view.weights.sum(axis=1, keepdims=True)
    pattern = view.pattern(fit.layer.state)
    excess = np.abs(pattern - np.median(pattern[:, 0])) * (share_above > _BULK)
    x, y = view.place.reshape(2, -1)[:, excess.argmax()]
    spot = Spot(x, y, _LONE_RADIUS, _LONE_CONTRAST * excess.max())
    layer = dataclasses.replace(fit.layer.with_spots([spot]), numbers=mean_numbers(fit.layer))
    if neighbour is not None:
        layer = dataclasses.replace(layer, numbers=_carried_over(neighbour.layer, layer))
    needed = fit.log_evidence + _CLEARLY_BETTER
    rival = climb(
        layer,
        fit.log_sizes,
        fit.noise,
        tolerance=_LONE_TOLERANCE,
        suspects=bad,
        needed=needed if neighbour else -np.inf,
    )
    return rival if rival.log_evidence > needed else fit


def _fit_with_faults(event: Event, langmuir_error: float, neighbour: Fit | None) -> Fit:
    """The first fit, in which any arc may have a fault. Its search starts from the sizes of a `neighbour`, if it has one."""
    width = _averaging(event.rays)
    if width < _LONG_AVERAGE:
        width *= _QUICK_AVERAGING
    noise = _noise(event, width, langmuir_error)
    arcs = set(noise.rays.arc.tolist())
    suspects = set() if arcs <= event.trusted else arcs  # a false arc that is trusted must not get good ones blamed
    sizes = _first_sizes(noise.rays)
    if neighbour is not None and noise.rays.typical_range() < _ALIKE * neighbour.noise.rays.typical_range():
        sizes = neighbour.log_sizes

    def fitted(layer: Layer) -> Fit:
        return climb(layer, sizes, dataclasses.replace(noise), tolerance=_QUICK_TOLERANCE, suspects=suspects)

    aligned = _first_layer(event, noise)
    if neighbour is not None:
        aligned = dataclasses.replace(aligned, numbers=_carried_over(neighbour.layer, aligned))
    if aligned.flatness <= _FLAT:
        return fitted(aligned)
    upright = dataclasses.replace(aligned, year=None)
    return max(fitted(aligned), fitted(upright), key=lambda fit: fit.log_evidence)


def _carried_over(neighbour: Layer, layer: Layer) -> np.ndarray:
    """Numbers from which to start: the neighbour's profile and gain, and half its drift, which is less sure to hold here."""
    numbers = layer.numbers.copy()
    numbers[PROFILE], numbers[GAIN] = neighbour.numbers[PROFILE], neighbour.numbers[GAIN]
    numbers[DRIFT] = layer.shell.axes[:2] @ (neighbour.numbers[DRIFT] @ neighbour.shell.axes[:2]) / 2
    return numbers


def _averaging(rays: Samples) -> float:
    """Seconds over which to average: few enough to lose nothing that the modes can show, if the size allows.

    Longer tracks have coarser modes, and so bear longer averages.
    """
    usual = _USUAL_RAYS * np.clip(_CROSSING / max(np.ptp(rays.time), 1), _FEWEST_USUAL, 1)
    for width in _AVERAGING:
        count = len(rays.thinned(width))
        if count <= (usual if width < _LONG_AVERAGE else _MANY_RAYS):
            break
    if count > MAX_RAYS:
        raise XionoError(
            f"The event has {count:,} rays after averaging over {width} s, and the limit for memory is {MAX_RAYS:,}. "
            "Select a shorter time span or fewer receivers, or a smaller grid."
        )
    return width


def _noise(event: Event, width: float, langmuir_error: float) -> Noise:
    """For the data averaged over `width` seconds."""
    seconds_of_probe = np.ptp(event.rays.time) * np.unique(event.probes.arc).size
    probes = event.probes.averaged(max(width / 2, seconds_of_probe / _USUAL_RAYS))
    return Noise(event.rays.averaged(width), probes, event.absolute, langmuir_error)


def _first_layer(event: Event, noise: Noise) -> Layer:
    """A uniform layer, on a map whose y axis lies along the tracks, so that a single pass fits a narrow box."""
    track = normalised(np.concatenate([noise.rays.position, noise.probes.position]))
    centre = track.mean(axis=0)
    along_track = np.linalg.svd(track - centre, full_matrices=False)[2][0]
    shell, year = LocalMap.centred(centre, along_track, event.radius), decimal_year(event.time)
    up = shell.axes[2]
    flatness = 1 - float(dot(normalised(main_field(up * event.radius, year)), up)) ** 2
    scale = _typical_density(event, noise, expected_plasmasphere(flatness))
    layer = Layer(shell, boxes_around(*shell.project(track)), np.empty(0), np.empty(0), scale, flatness, year)
    return dataclasses.replace(layer, numbers=mean_numbers(layer))


def _first_sizes(rays: Samples) -> np.ndarray:
    """Logarithms of the sizes from which the search starts."""
    swing = rays.typical_range()
    guesses = {
        "tec_noise": 0.01 * swing + 0.003,
        "tec_wander": 0.02 * swing + 0.003,
        "arc_offset": max(float(np.std(rays.value[rays.arc_starts()])), 1.0),
    }
    return np.log(list((named(LOG_MEDIANS) | guesses).values()))


def _typical_density(event: Event, noise: Noise, plasmasphere: float) -> float:
    """S: from the probes, from calibrated TEC, or else from how much the arcs vary."""
    rays = noise.rays
    calibrated = float(np.median(rays.value)) - plasmasphere if event.absolute else 0.0
    content = max(1.5 * rays.typical_range(), calibrated, _LEAST_CONTENT)
    path = NOMINAL_SLAB * 1e3 * float(np.mean(slab_mapping(event.radius, rays.elevation)))
    from_tec = content * TECU / path
    return float(np.sqrt(from_tec * np.median(noise.probes.value))) if len(noise.probes) else from_tec
