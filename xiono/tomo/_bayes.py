"""Fit the layer to TEC and probe data: the fields exactly; the profile, motion and noise by marginal likelihood."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from xiono._errors import XionoError
from xiono.geometry._frames import TECU, LocalMap, dot, normalised, slab_mapping
from xiono.geometry._igrf import main_field
from xiono.geometry._times import decimal_year
from xiono.tomo._event import Event
from xiono.tomo._evidence import SIZES, Linearised, Noise, Solution, improve_sizes, prior_mean, prior_variance
from xiono.tomo._field_lines import along_rays, at_points
from xiono.tomo._layer import (
    GLOBALS,
    LEVEL,
    NONLINEAR,
    PLASMASPHERE,
    Layer,
    View,
    boxes_around,
    expected_plasmasphere,
    in_tecu,
    plasmasphere_columns,
)
from xiono.tomo._observations import Samples

MAX_RAYS = 3000
_USUAL_RAYS = 620
_AVERAGING = (4, 6, 8, 10, 15, 20, 30)  # s: the first that leaves few enough rays is used
_MAX_STEPS = 25
_FLAT = 0.5  # flatness beyond which the data choose between field-aligned and upright structures


@dataclass(frozen=True)
class Fit:
    layer: Layer
    posterior: Linearised
    sizes: np.ndarray
    rays: Samples
    view: View
    misfit: float  # TECU rms, once each arc's offset is out
    evidence: float
    steps: int
    converged: bool


def solve(event: Event) -> Fit:
    """A quick fit to long averages with even variance, then the full one, with more variance where that found more plasma."""
    width = _averaging(event.rays)
    rays, probes = _averaged(event, 2.5 * width if width < 10 else width)
    layer = _first_layer(event, rays, probes)
    rivals = [layer, dataclasses.replace(layer, year=None)] if layer.flatness > _FLAT else [layer]
    fits = (_fit(rival, _first_sizes(rays), Noise(rays, probes, event.absolute), tolerance=20.0) for rival in rivals)
    first = max(fits, key=lambda fit: fit.evidence)
    layer = dataclasses.replace(first.layer, guide=first.layer)
    return _fit(layer, first.sizes, Noise(*_averaged(event, width), event.absolute), tolerance=4.0)


def _fit(layer: Layer, sizes: np.ndarray, noise: Noise, tolerance: float) -> Fit:
    """Climb the marginal likelihood until a step's squared length, in standard errors, is below `tolerance`."""
    rays, probes = noise.rays, noise.probes
    relative = dataclasses.replace(at_points(probes, layer.shell, layer.year), path=1 / probes.value[:, None])
    sites = [
        (nodes, layer.modulation(nodes)) for nodes in (in_tecu(along_rays(rays, layer.shell, layer.year)), relative)
    ]
    brake = _Brake()
    for step in range(1, _MAX_STEPS + 1):
        views = [View(layer, *site) for site in sites]
        free = step > 1 or layer.guide is not None  # a uniform layer says nothing of its profile or motion
        linear, solution = _linear_step(views, sizes, noise, free)
        better, covariance = improve_sizes(sizes, linear, solution, layer, noise)
        state, spread = prior_mean(layer) + linear.spread * solution.standard, linear.spread[NONLINEAR]
        wanted = (state - layer.state)[NONLINEAR] / spread
        move, change = np.split(brake(np.concatenate([wanted / max(np.abs(wanted).max(), 1), better - sizes])), [LEVEL])
        distance = move @ np.linalg.solve(linear.covariance(NONLINEAR), move) + change @ np.linalg.solve(
            covariance, change
        )
        if (converged := free and distance < tolerance) or step == _MAX_STEPS:
            break
        state[NONLINEAR] = layer.state[NONLINEAR] + move * spread
        layer, sizes = dataclasses.replace(layer, state=state), sizes + change
        noise.distrust(linear.surprise(solution))
    solution = linear.solve(_residual(views, noise, linear), _holding(linear, views, noise))
    state = prior_mean(layer) + linear.spread * solution.standard
    misfit = float(np.std(rays.less_arc_means((linear.noise @ solution.weights)[: len(rays)])))
    return Fit(
        dataclasses.replace(layer, state=state),
        linear,
        sizes,
        rays,
        views[0],
        misfit,
        linear.evidence(_residual(views, noise, linear)),
        step,
        converged,
    )


def _linear_step(views: list[View], sizes: np.ndarray, noise: Noise, free: bool) -> tuple[Linearised, Solution]:
    """Solve for the fields, and for the Gauss-Newton step of the profile and the motion."""
    layer, count = views[0].layer, len(noise.rays)
    jacobian = np.concatenate([view.jacobian() for view in views])
    jacobian[:count, PLASMASPHERE] = plasmasphere_columns(layer, noise.rays)
    jacobian[:, NONLINEAR] *= free
    linear = Linearised(jacobian, prior_variance(layer, sizes), noise.covariance(sizes), layer.parts[1])
    pull = np.zeros(layer.state.size)
    if free:  # the gradient of the likelihood's log determinant, without which flexible geometries would win
        gains = np.split(linear.gain(), [count])
        pull[NONLINEAR] = sum(view.by_nonlinear(gain).sum(axis=0) for view, gain in zip(views, gains, strict=True))
    return linear, linear.solve(_residual(views, noise, linear), pull)


def _residual(views: list[View], noise: Noise, linear: Linearised) -> np.ndarray:
    """The data less the linearised model at the prior's mean. Probe data are in units of themselves."""
    layer = views[0].layer
    mean = prior_mean(layer)[: len(GLOBALS)]
    mean[NONLINEAR] -= layer.state[NONLINEAR]
    data = np.concatenate([noise.rays.value, np.ones(len(noise.probes))])
    return data - linear.scaled[:, : mean.size] @ (mean / linear.spread[: mean.size])


def _holding(linear: Linearised, views: list[View], noise: Noise) -> np.ndarray:
    """The pull under which the profile and the motion stay where the model was linearised, so that the fit is exact."""
    layer, pull = views[0].layer, np.zeros(linear.spread.size)
    held = ((layer.state - prior_mean(layer)) / linear.spread)[NONLINEAR]
    loose = linear.solve(_residual(views, noise, linear), pull).standard[NONLINEAR]
    pull[NONLINEAR] = np.linalg.solve(linear.covariance(NONLINEAR), loose - held) / linear.spread[NONLINEAR]
    return pull


class _Brake:
    """Shortens the steps of numbers that swing to and fro, as they do where the data are few and curvature is underrated."""

    def __init__(self) -> None:
        self.last: np.ndarray | float = 0.0
        self.factor: np.ndarray | float = 1.0

    def __call__(self, step: np.ndarray) -> np.ndarray:
        swings = (step * self.last < 0) & (np.abs(step) > 0.5 * np.abs(self.last))
        self.last, self.factor = step, self.factor * np.where(swings, 0.5, 1.0)
        return step * self.factor


def _averaging(rays: Samples) -> float:
    """Seconds over which to average: few enough to lose nothing that the modes can show, if the size allows."""
    for width in _AVERAGING:
        if (count := len(rays.thinned(width))) <= (_USUAL_RAYS if width < 10 else MAX_RAYS * 0.6):
            break
    if count > MAX_RAYS:
        raise XionoError(
            f"The event has {count:,} rays after averaging over {width} s, and the limit for memory is {MAX_RAYS:,}. "
            "Select a shorter time span or fewer receivers, or a smaller grid."
        )
    return width


def _averaged(event: Event, width: float) -> tuple[Samples, Samples]:
    rays, seconds_of_probe = event.rays.averaged(width), np.ptp(event.rays.time) * np.unique(event.probes.arc).size
    return rays, event.probes.averaged(max(width / 2, seconds_of_probe / _USUAL_RAYS))


def _first_layer(event: Event, rays: Samples, probes: Samples) -> Layer:
    """A uniform layer, on a map whose y axis lies along the tracks, so that a single pass fits a narrow box."""
    track = normalised(np.concatenate([rays.position, probes.position]))
    centre = track.mean(axis=0)
    shell = LocalMap.centred(centre, np.linalg.svd(track - centre, full_matrices=False)[2][0], event.radius)
    boxes = boxes_around(*shell.project(track))
    year = decimal_year(event.time)
    flatness = 1 - float(dot(normalised(main_field(shell.axes[2] * event.radius, year)), shell.axes[2])) ** 2
    scale = _typical_density(event, rays, probes, expected_plasmasphere(flatness))
    layer = Layer(shell, boxes, np.empty(0), scale, flatness, year, fixed_content=not len(probes))
    return dataclasses.replace(layer, state=prior_mean(layer))


def _swing(rays: Samples) -> float:
    """The mean range of TEC along an arc."""
    starts = np.flatnonzero(np.diff(rays.arc, prepend=-1))
    return float(
        np.average(
            np.maximum.reduceat(rays.value, starts) - np.minimum.reduceat(rays.value, starts),
            weights=np.diff(starts, append=len(rays)),
        )
    )


def _typical_density(event: Event, rays: Samples, probes: Samples, plasmasphere: float) -> float:
    """The scale of the prior: from the probes, from calibrated TEC, or else from how much the arcs vary."""
    if len(probes):
        return float(np.median(probes.value))
    content = max(1.5 * _swing(rays), rays.value.mean() - plasmasphere if event.absolute else 0, 0.3)
    return content * TECU / (200e3 * float(np.mean(slab_mapping(event.radius, rays.elevation))))


def _first_sizes(rays: Samples) -> np.ndarray:
    sizes = {name: guess for name, guess, _, _ in SIZES}
    sizes |= {"tec_noise": 0.01 * _swing(rays) + 0.003, "tec_wander": 0.02 * _swing(rays) + 0.003}
    sizes["arc_offset"] = max(float(np.std(rays.value[np.diff(rays.arc, prepend=-1) != 0])), 1.0)
    return np.log(list(sizes.values()))
