"""The slant TEC that the fitted layers imply, and how far a measurement should lie from it."""

import numpy as np
import xarray as xr

from xiono._core import one_blas_thread
from xiono.geometry._space import dot
from xiono.tomo._bayes._fitting import slant_factor
from xiono.tomo._bayes._model import Layer, Sight, View, first_version_tec
from xiono.tomo._bayes._passes import DRAWS, Piece, Window, fit_event, shares_of_rays
from xiono.tomo._horizontal import Event, entry_of
from xiono.tomo._rays import LANGMUIR_ERROR, Samples

_BLOCK = 2000  # rays handled at once


def predict_bayes(image: xr.Dataset, rays: Samples) -> np.ndarray:
    model = entry_of(image, "model")
    if "windows" in model:
        windows = [Window(each["time"], each["half"], np.array(each["centres"])) for each in model["windows"]]
        layers = [Layer.from_record(each) for each in model["windows"]]
    elif "layer_version" in model:
        windows, layers = [Window(0.0, 0.0, np.eye(3))], [Layer.from_record(model)]
    else:
        return np.concatenate([first_version_tec(model, rays[block]) for block in _blocks(np.arange(len(rays)))])
    out = np.zeros(len(rays))
    for window, layer, share in zip(windows, layers, shares_of_rays(windows, rays), strict=True):
        for block in _blocks(np.flatnonzero(share)):
            out[block] += share[block] * View(layer, Sight.of_rays(layer, window.own(rays[block]))).values()
    return out


def _blocks(rows: np.ndarray) -> list[np.ndarray]:
    return [rows[start : start + _BLOCK] for start in range(0, rows.size, _BLOCK)]


def predict_left_out(
    event: Event, rays: Samples, *, langmuir_error: float = LANGMUIR_ERROR
) -> tuple[np.ndarray, np.ndarray]:
    """Fit the event, and predict `rays` that are not in it.

    Returns their TEC, and the standard deviation of the measurements about it once each arc's mean is out.
    """
    fitted = fit_event(event, langmuir_error)
    scatter = _scatter_within_averages(fitted.event.rays, fitted.pieces)
    with one_blas_thread():
        arcs = [_predicted_arc(fitted.pieces, rays[rays.arc == arc], scatter) for arc in np.unique(rays.arc)]
    tec, std = (np.concatenate(column) for column in zip(*arcs, strict=True))
    return tec, std


def _predicted_arc(pieces: list[Piece], arc: Samples, scatter: float) -> tuple[np.ndarray, np.ndarray]:
    shares = shares_of_rays([piece.window for piece in pieces], arc)
    nearest = pieces[shares.sum(axis=1).argmax()]
    tec, from_layer = _in_one_window(nearest, arc) if len(pieces) == 1 else _in_several(pieces, shares, arc)
    noise = nearest.fit.noise.of_raw_arc(arc, nearest.fit.size, scatter)
    from_noise = np.diag(noise) - 2 * noise.mean(axis=1) + noise.mean()
    return tec, np.sqrt(from_layer + np.maximum(from_noise, 0))


def _linearised(piece: Piece, rays: Samples) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rays' TEC, and its derivatives by the standardised state and by the independent errors."""
    fit = piece.fit
    view = View(fit.layer, Sight.of_rays(fit.layer, piece.window.own(rays)))
    design = view.jacobian() * fit.posterior.spread
    return view.values(), design, fit.nonlinear_errors(view, design)


def _in_one_window(piece: Piece, arc: Samples) -> tuple[np.ndarray, np.ndarray]:
    """The TEC, and the variance of its error about the arc's mean."""
    tec, design, nonlinear = _linearised(piece, arc)
    design, nonlinear = design - design.mean(axis=0), nonlinear - nonlinear.mean(axis=0)
    seen = design @ piece.fit.posterior.whitened.T
    linear = piece.fit.widening**2 * np.maximum(dot(design, design) - dot(seen, seen), 0)
    return tec, linear + dot(nonlinear, nonlinear)


def _in_several(pieces: list[Piece], shares: np.ndarray, arc: Samples) -> tuple[np.ndarray, np.ndarray]:
    """The same from the draws, which know how the windows' errors are tied."""
    tec, errors = np.zeros(len(arc)), np.zeros((DRAWS, len(arc)))
    for piece, share in zip(pieces, shares, strict=True):
        own = np.flatnonzero(share)
        if own.size:
            values, design, nonlinear = _linearised(piece, arc[own])
            tec[own] += share[own] * values
            errors[:, own] += share[own] * piece.draws.at(design, nonlinear)
    return tec, np.mean((errors - errors.mean(axis=1, keepdims=True)) ** 2, axis=0)


def _scatter_within_averages(raw: Samples, pieces: list[Piece]) -> float:
    """TECU at 30 degrees of white noise that the fit did not see, from second differences along the arcs."""
    inner = raw.arc[2:] == raw.arc[:-2]
    if not inner.any():
        return 0.0
    variance = np.mean((np.diff(raw.value, 2) ** 2 / 6 / slant_factor(raw)[1:-1])[inner])
    per_average = np.concatenate([piece.fit.noise.rays.count for piece in pieces]).mean() / raw.count.mean()
    return float(np.sqrt(variance * max(1 - 1 / per_average, 0)))
