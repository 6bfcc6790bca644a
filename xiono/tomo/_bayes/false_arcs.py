"""Find mistracked arcs from the other rays (eq. 8).

A false ramp is smooth, so each of its samples agrees with its neighbours. The test therefore leaves out a whole arc,
predicts it from everything else, and asks whether the difference is far likelier if the arc has an error of its own.
Before an arc is blamed, a second test asks whether a patch that the other rays miss would explain it as well.
"""

import dataclasses
import itertools
from collections.abc import Set
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from xiono.tomo._bayes.forward import View
from xiono.tomo._bayes.layer import Spot
from xiono.tomo._bayes.likelihood import Posterior, Signal
from xiono.tomo._bayes.priors import smooth_correlation
from xiono.tomo._rays import Samples

_SUSPECT = 12.0  # log Bayes factor from which an arc is suspected
_FAULT_TIMES = (30.0, 300.0)  # s over which a false signal may vary
_FAULT_SIZES = np.geomspace(0.3, 3000, 25)  # TECU
_LEAST_FAULT = 0.5  # TECU rms. A smaller error is left to the model of the noise.
_MOST_SUSPECTS = 1 / 3  # of the arcs. If more disagree, the model is at fault.

_BLOB_SPACING = 90.0  # km between the Gaussian blobs, of that width too, of which a trial patch is made
_PATCH_RADII = (120.0, 250.0)  # km
_PATCH_CONTRASTS = (1.0, 4.0)  # times the layer's scale
_PATCH_ROUGHNESS = 0.4  # of each blob, as a share of the patch
_PATCH_REACH = 1000.0  # km from the arc's track
_SPOT_PER_PATCH = 1.5  # by which the room given to a patch is wider than the trial, whose range is ill known
_SEEN = 5.0  # log odds from which the other rays show a patch
_TRIAL_PLACES = 40


@dataclass(frozen=True)
class Fault:
    """An error of their own that some arcs seem to have."""

    arcs: tuple[int, ...]
    rows: np.ndarray
    covariance: np.ndarray  # on those rows
    log_odds: float  # for the fault, against none
    rms: float  # TECU by which the arcs depart from the others' prediction, about their means

    def add_to(self, noise: np.ndarray, sign: float = 1.0) -> np.ndarray:
        out = noise.copy()
        out[np.ix_(self.rows, self.rows)] += sign * self.covariance
        return out


def find_faults(
    signal: Signal, noise: np.ndarray, data: np.ndarray, rays: Samples, suspects: Set[int]
) -> tuple[Posterior, list[Fault]]:
    """The faults, and the posterior that allows for them. The worst goes first, as it makes good arcs look bad."""
    faults: list[Fault] = []
    arcs = np.unique(rays.arc)
    while True:
        posterior = Posterior(signal, noise)
        blamed = {arc for fault in faults for arc in fault.arcs}
        worst = _worst_fault(posterior, data, rays, suspects - blamed)
        if worst is None or len(blamed) + len(worst.arcs) > max(_MOST_SUSPECTS * arcs.size, 1) or arcs.size < 3:
            return posterior, faults
        for fault in _guilty_members(worst, signal, noise, data, rays) if len(worst.arcs) > 1 else [worst]:
            faults.append(fault)
            noise = fault.add_to(noise)


def _guilty_members(group: Fault, signal: Signal, noise: np.ndarray, data: np.ndarray, rays: Samples) -> list[Fault]:
    """Those arcs of a group that still stand out when the others of it have no say. If none does, it stays whole."""
    faults = []
    for arc in group.arcs:
        others = rays.arc[group.rows] != arc
        without_others = dataclasses.replace(group, covariance=group.covariance * np.outer(others, others))
        fault = _worst_fault(Posterior(signal, without_others.add_to(noise)), data, rays, {arc}, usual_misfit=1.0)
        faults += [fault] if fault else []
    return faults or [group]


def _worst_fault(
    posterior: Posterior, data: np.ndarray, rays: Samples, suspects: Set[int], usual_misfit: float | None = None
) -> Fault | None:
    """Tries each arc, and all arcs to one satellite together: receivers side by side can share a fault."""
    weights, free = posterior.weights(data), np.isin(rays.arc, list(suspects))
    singles = [np.flatnonzero(rays.arc == arc) for arc in np.unique(rays.arc[free])]
    groups = [np.flatnonzero((rays.prn == prn) & free) for prn in np.unique(rays.prn[free])]
    groups = [rows for rows in groups if np.ptp(rays.receiver[rows])]
    trials = [(rows, posterior.precision[np.ix_(rows, rows)]) for rows in singles + groups if rows.size > 1]
    if not trials:
        return None
    residuals = [np.linalg.solve(precision, weights[rows]) for rows, precision in trials]
    # While the fit is still poor, every arc is badly predicted. Only what stands out from the rest counts.
    misfits = [residual @ weights[rows] / rows.size for (rows, _), residual in zip(trials, residuals, strict=True)]
    usual_misfit = usual_misfit or max(float(np.median(misfits)), 1.0)
    faults = []
    for (rows, precision), residual in zip(trials, residuals, strict=True):
        rms = float(np.std(rays[rows].less_arc_means(residual)))
        if rms > _LEAST_FAULT and residual @ weights[rows] > 2 * _SUSPECT * usual_misfit:
            covariance, log_odds = _likeliest_fault(rays[rows], precision / usual_misfit, weights[rows] / usual_misfit)
            arcs = tuple(np.unique(rays.arc[rows]).tolist())
            faults.append(Fault(arcs, rows, covariance, log_odds - _SUSPECT * (len(arcs) - 1) / 2, rms))
    return max((f for f in faults if f.log_odds > _SUSPECT), key=lambda fault: fault.log_odds, default=None)


def _likeliest_fault(rays: Samples, precision: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, float]:
    """The covariance of the false signal that best explains these rays, and the log odds for it."""
    lag, same_arc = rays.time[:, None] - rays.time, rays.arc[:, None] == rays.arc
    shapes = [smooth_correlation(lag, time) for time in _FAULT_TIMES]
    shapes.append(np.exp(-np.abs(lag) / _FAULT_TIMES[-1]))  # jumps
    root = np.linalg.cholesky(precision)
    whitened = scipy.linalg.solve_triangular(root, weights, lower=True)
    trials = []
    for shape in shapes:
        powers, directions = np.linalg.eigh(root.T @ (shape * same_arc) @ root)
        ratios = np.maximum(powers, 0) * _FAULT_SIZES[:, None] ** 2
        log_odds = (ratios / (1 + ratios) @ (whitened @ directions) ** 2 - np.log1p(ratios).sum(axis=1)) / 2
        trials.append((shape * same_arc * _FAULT_SIZES[log_odds.argmax()] ** 2, float(log_odds.max())))
    return max(trials, key=lambda trial: trial[1])


class Patch(NamedTuple):
    """The patch that would best explain a fault's signal."""

    spot: Spot
    log_odds: float  # that it made the signal, against the fault
    seen_by_others: bool  # whether the other rays show it without that signal


def likeliest_patch(fault: Fault, signal: Signal, noise: np.ndarray, data: np.ndarray, views: list[View]) -> Patch:
    """`noise` holds the fault."""
    centres, columns = _blobs(fault, views)
    with_fault, without_fault = Posterior(signal, noise), Posterior(signal, fault.add_to(noise, -1.0))
    trials, by_others = (
        _Trials(centres, each.whitener @ columns, each.whitener @ data) for each in (without_fault, with_fault)
    )
    shapes = itertools.product(trials.promising_places(), _PATCH_RADII, _PATCH_CONTRASTS)
    best = max((Spot(x, y, radius, contrast) for (x, y), radius, contrast in shapes), key=trials.log_odds)
    log_odds = without_fault.evidence(data) + trials.log_odds(best) - with_fault.evidence(data)
    return Patch(best._replace(radius=_SPOT_PER_PATCH * best.radius), log_odds, by_others.log_odds(best) > _SEEN)


class _Trials:
    """Patches made of blobs at `centres`, tried against the data. `columns` and `data` are whitened."""

    def __init__(self, centres: np.ndarray, columns: np.ndarray, data: np.ndarray) -> None:
        self.centres, self.overlap, self.projection = centres, columns.T @ columns, columns.T @ data

    def promising_places(self) -> np.ndarray:
        return self.centres[np.argsort(-(self.projection**2) / (1 + np.diag(self.overlap)))[:_TRIAL_PLACES]]

    def log_odds(self, spot: Spot) -> float:
        """For a patch there, against none."""
        envelope = np.exp(-np.sum((self.centres - (spot.x, spot.y)) ** 2, axis=1) / (2 * spot.radius**2))
        near = np.flatnonzero(envelope > 0.05)
        smooth, rough = envelope[near] / (2 * np.pi), np.diag(_PATCH_ROUGHNESS * envelope[near])  # blobs sum to 2 pi
        basis = spot.contrast * np.column_stack([smooth, rough])
        root = np.linalg.cholesky(np.eye(near.size + 1) + basis.T @ self.overlap[np.ix_(near, near)] @ basis)
        explained = scipy.linalg.solve_triangular(root, basis.T @ self.projection[near], lower=True)
        return float(explained @ explained / 2 - np.log(np.diag(root)).sum())


def _blobs(fault: Fault, views: list[View]) -> tuple[np.ndarray, np.ndarray]:
    """Centres of blobs on a lattice about the fault's rays, and what each adds to every sample, on (sample, blob)."""
    track = views[0].place[:, fault.rows, 0]
    axes = [np.arange(each.min() - _PATCH_REACH, each.max() + _PATCH_REACH, _BLOB_SPACING) for each in track]
    centres = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2)
    columns = []
    for view in views:
        along_x, along_y = (
            np.exp(-(((place[..., None] - axis) / _BLOB_SPACING).astype("f4") ** 2) / 2)
            for place, axis in zip(view.place, axes, strict=True)
        )
        sums = (along_x * view.weights[..., None]).transpose(0, 2, 1) @ along_y
        columns.append(sums.reshape(len(sums), len(centres)))
    return centres, np.concatenate(columns)
