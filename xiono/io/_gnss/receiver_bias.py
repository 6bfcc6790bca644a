"""The receiver's own code bias, from rays that it tracks at the same time."""

from typing import NamedTuple

import numpy as np

from xiono._core.errors import warn
from xiono._core.packed_series import CODE_RMS_LIMIT
from xiono.geometry._frames import lat_lon, length, usual_mapping
from xiono.io._gnss.levelling import Columns

_HIGH_ELEVATION = 30  # degrees
_POLAR_LATITUDE = 45  # degrees
_LEAST_POLAR_SHARE = 0.2  # of the high rays, or else all latitudes are used
_FEWEST_SAMPLES = 5  # of an arc, for its rms to tell whether its code is sound
_FARTHEST_LEVEL = 3 * CODE_RMS_LIMIT  # TECU, from what the other arcs imply. Multipath causes less.
_SATELLITE_SPAN = 35.0  # TECU, or 12 ns, by which a satellite's bias may differ from the usual one


class _Fit(NamedTuple):
    bias: float
    error: float
    departure: np.ndarray  # TECU by which each arc's level differs from what the others imply


def calibrated(columns: Columns, satellite: np.ndarray | None) -> Columns:
    """The receiver's bias that best makes simultaneous high rays agree on vertical TEC, where the ionosphere is thin.

    With the `satellite` biases there is absolute TEC too. Without them they are fitted, with a mean of zero.
    A code that is wrong throughout its arc has a small rms, so such arcs are told by their level, the worst first.
    """
    is_known = satellite is not None
    stec = columns["Relative_STEC"] - (0 if satellite is None else satellite)
    farthest = _FARTHEST_LEVEL + (0 if is_known else _SATELLITE_SPAN)
    rows = _bias_rows(columns, stec)
    while (fit := _fit(columns, stec, rows, is_known)) and fit.departure.max() > farthest:
        rows = rows[columns["arc"][rows] != fit.departure.argmax()]
    if fit is None:
        warn(
            f"Too few simultaneous rays above {_HIGH_ELEVATION} degrees to estimate the receiver's bias, "
            "so the TEC is relative."
        )
        return {"DCB": np.array([np.nan]), "DCB_Error": np.array([np.nan])}
    absolute = {"Absolute_STEC": stec - fit.bias} if is_known else {}
    return {"DCB": np.array([fit.bias]), "DCB_Error": np.array([fit.error])} | absolute


def _bias_rows(columns: Columns, stec: np.ndarray) -> np.ndarray:
    """The high rays of arcs that are seen to be well tracked, and of those the polar ones if they are enough."""
    samples = np.bincount(columns["arc"])[columns["arc"]]
    well_tracked = (columns["Relative_STEC_RMS"] <= CODE_RMS_LIMIT) & (samples >= _FEWEST_SAMPLES)
    usable = np.isfinite(stec) & well_tracked & (columns["Elevation_Angle"] > _HIGH_ELEVATION)
    lat, _ = lat_lon(columns["LEO_Position"])
    polar = usable & (abs(lat) > _POLAR_LATITUDE)
    enough_polar = polar.sum() > _LEAST_POLAR_SHARE * usable.sum()
    rows = np.flatnonzero(polar if enough_polar else usable)
    _, epoch, rays = np.unique(columns["Timestamp"][rows], return_inverse=True, return_counts=True)
    return rows[rays[epoch] > 1]


def _fit(columns: Columns, stec: np.ndarray, rows: np.ndarray, is_known: bool) -> _Fit | None:
    """None if the `rows` do not tell the bias. The error treats arcs as independent."""
    slant = usual_mapping(length(columns["LEO_Position"][rows]) / 1e3, columns["Elevation_Angle"][rows])
    unknown = np.zeros(rows.size, int) if is_known else np.unique(columns["PRN"][rows], return_inverse=True)[1]
    _, epoch = np.unique(columns["Timestamp"][rows], return_inverse=True)

    # stec / slant = bias / slant + the epoch's vertical TEC, which drops out with the epoch's mean.
    selector = np.eye(unknown.max(initial=0) + 1)[unknown]
    system = np.column_stack([selector, stec[rows]]) / slant[:, None]
    epoch_means = np.column_stack([np.bincount(epoch, column) / np.bincount(epoch) for column in system.T])
    system -= epoch_means[epoch]
    design, observed = system[:, :-1], system[:, -1]
    if not design.any():
        return None

    inverse = np.linalg.pinv(design.T @ design)
    biases = inverse @ design.T @ observed
    residual = observed - design @ biases
    influence = design @ inverse.mean(axis=0) * residual  # of each ray on the mean bias
    arc = columns["arc"][rows]
    by_arc = np.bincount(arc, influence)
    off_level = residual * slant + biases[unknown] - np.median(biases)
    departure = abs(np.bincount(arc, off_level)) / np.bincount(arc).clip(1)
    return _Fit(bias=biases.mean(), error=np.sqrt(by_arc @ by_arc), departure=departure)
