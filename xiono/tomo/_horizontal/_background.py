"""The background against which patches are judged."""

import numpy as np

from xiono.geometry._space import length, normalised

_QUANTILE = 0.35  # as Spicher et al. (2017) use along the track ...
_WINDOW = 2000.0  # km ... over about this length
_STEP = 200.0  # km between the windows' centres
_CROSSING = 3500.0  # km of resolved length up to which an image has one background


def is_swath(places: np.ndarray, resolved: np.ndarray) -> bool:
    """Whether the resolved area is longer than a crossing's, so that its background runs."""
    return bool(np.ptp(_along(places[resolved])) > _CROSSING)


def background_of(values: np.ndarray, resolved: np.ndarray, area: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The background in each cell, of fields whose cells lie on the last axis. It is NaN where not `resolved`.

    `places` are the cells' positions in km, on (cell, 3).
    """
    level = np.full(values.shape, np.nan)
    known, weights = values[..., resolved], area[resolved]
    if is_swath(places, resolved):
        level[..., resolved] = _running(known, weights, _along(places[resolved]))
    else:
        level[..., resolved] = _quantile(known, weights)[..., None]
    return level


def _quantile(values: np.ndarray, area: np.ndarray) -> np.ndarray:
    return np.quantile(values, _QUANTILE, axis=-1, weights=area, method="inverted_cdf")


def _running(values: np.ndarray, area: np.ndarray, along: np.ndarray) -> np.ndarray:
    """The quantile in windows along the swath, and linear between their centres. Windows are cut short at the ends."""
    below, share = np.divmod((along - along.min()) / _STEP, 1)
    steps, step_of = np.unique([below, below + 1], return_inverse=True)
    before, after = step_of.reshape(2, -1)
    windows = abs(along - along.min() - _STEP * steps[:, None]) <= _WINDOW / 2
    levels = np.stack([_quantile(values[..., window], area[window]) for window in windows], axis=-1)
    return (1 - share) * levels[..., before] + share * levels[..., after]


def _along(places: np.ndarray) -> np.ndarray:
    """km along the great circle that fits the places best, from their middle."""
    normal = np.linalg.eigh(places.T @ places)[1][:, 0]
    middle = places.mean(axis=0)
    middle = normalised(middle - (middle @ normal) * normal)
    return length(places[0]) * np.arctan2(places @ np.cross(normal, middle), places @ middle)
