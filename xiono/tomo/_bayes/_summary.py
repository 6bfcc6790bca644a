"""The profile, the drift and the probes' gain: at each cell, and for the whole image."""

from typing import NamedTuple

import numpy as np

from xiono._core import cf
from xiono.geometry._space import dot, east_north, lat_lon, normalised
from xiono.tomo._bayes._cells import DRIFT_ERROR
from xiono.tomo._bayes._fitting import MOST_OFFSET, Fit
from xiono.tomo._bayes._labels import OF_FIT, OF_LAYER, OF_PROBES
from xiono.tomo._bayes._model import DRIFT, GAIN, OWN_NUMBERS, OWN_PROFILE, PROBE_OFFSET, PROFILE
from xiono.tomo._bayes._passes import Piece

_LABELS = OF_LAYER | OF_PROBES


class _Estimate(NamedTuple):
    value: np.ndarray | float
    std: np.ndarray | float


def local_fields(pieces: list[Piece], directions: np.ndarray, shares: np.ndarray) -> dict[str, tuple]:
    """The values and attributes of variables on the cells."""
    estimates = _at([piece.fit for piece in pieces], directions, shares)
    labelled = _labelled(estimates)
    return {f"local_{name}": (values.astype("f4"), attrs) for name, (values, attrs) in labelled.items()}


def summary(pieces: list[Piece]) -> dict[str, tuple]:
    """Scalars. For a pass they are means over its windows, and their errors hold the spread among those."""
    fits = [piece.fit for piece in pieces]
    middle = normalised(np.mean([fit.layer.shell.axes[2] for fit in fits], axis=0))
    estimates = _at(fits, middle[None], np.full((len(fits), 1), 1 / len(fits)))
    if gains := [_gain(fit) for fit in fits if len(fit.noise.probes)]:
        estimates["langmuir_gain"] = _mixed(gains, np.full((len(gains), 1), 1 / len(gains)))
    scalars = {name: ((), values.item(), attrs) for name, (values, attrs) in _labelled(estimates).items()}
    misfit = np.sqrt(np.mean([fit.misfit**2 for fit in fits]))
    at_bound = any(fit.at_bound for fit in fits)
    model = cf("1", "steps of the fit", windows=[_record(piece) for piece in pieces])
    return scalars | {
        "misfit": ((), misfit, OF_FIT["misfit"]),
        "converged": ((), all(fit.converged for fit in fits), OF_FIT["converged"]),
        "at_bound": ((), at_bound, OF_FIT["at_bound"]),
        "model": ((), sum(fit.steps for fit in fits), model),
    }


def _record(piece: Piece) -> dict[str, object]:
    return vars(piece.window) | {"sizes": piece.fit.size} | piece.fit.layer.to_record()


def _labelled(estimates: dict[str, _Estimate]) -> dict[str, tuple[np.ndarray, dict[str, object]]]:
    out = {}
    for name, (value, std) in estimates.items():
        out[name] = np.asarray(value), _LABELS[name]
        out[f"{name}_std"] = np.asarray(std), _LABELS[f"{name}_std"]
    return out


def _at(fits: list[Fit], directions: np.ndarray, shares: np.ndarray) -> dict[str, _Estimate]:
    east, north = east_north(*lat_lon(directions))
    return {
        "scale_height": _mixed([_scale_height(fit) for fit in fits], shares),
        "drift_east": _mixed([_drift(fit, directions, east) for fit in fits], shares),
        "drift_north": _mixed([_drift(fit, directions, north) for fit in fits], shares),
    }


def _mixed(estimates: list[_Estimate], shares: np.ndarray) -> _Estimate:
    pairs = list(zip(estimates, shares, strict=True))
    mean = sum(share * each.value for each, share in pairs)
    variance = sum(share * (each.std**2 + (each.value - mean) ** 2) for each, share in pairs)
    return _Estimate(mean, np.sqrt(variance))


def _scale_height(fit: Fit) -> _Estimate:
    profile, errors = fit.layer.structures, fit.number_errors.T
    slopes = profile.scale_height_slopes
    independent = slopes @ errors[PROFILE] + slopes[OWN_NUMBERS] @ errors[OWN_PROFILE]
    return _Estimate(profile.scale_height, float(np.linalg.norm(independent)))


def _drift(fit: Fit, places: np.ndarray, towards: np.ndarray) -> _Estimate:
    """The map's axes are carried to each place along a great circle."""
    *axes, centre = fit.layer.shell.axes
    bend = dot(towards, centre) / np.maximum(1 + dot(places, centre), 1e-9)
    along = 1e3 * np.column_stack([dot(towards, axis) - dot(places, axis) * bend for axis in axes])
    formal = np.linalg.norm(along @ fit.number_errors.T[DRIFT], axis=1)
    return _Estimate(along @ fit.layer.numbers[DRIFT], np.hypot(formal, DRIFT_ERROR))


def _gain(fit: Fit) -> _Estimate:
    layer, posterior = fit.layer, fit.posterior
    offset, spread = min(layer.state[PROBE_OFFSET], MOST_OFFSET), posterior.spread[PROBE_OFFSET]
    offset_errors = spread * fit.state_errors[:, PROBE_OFFSET]
    own_error = spread * np.sqrt(max(1 - np.sum(posterior.whitened[:, PROBE_OFFSET] ** 2), 0))
    gain = np.exp(layer.numbers[GAIN]) / (1 - offset)
    log_errors = np.append(fit.number_errors[:, GAIN] + offset_errors / (1 - offset), own_error / (1 - offset))
    return _Estimate(gain, gain * np.linalg.norm(log_errors))
