"""Cut an event into windows, and say how much each has to say at a place."""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from xiono.geometry._space import EARTH_RADIUS, length, normalised
from xiono.geometry._time import after
from xiono.tomo._horizontal import Event
from xiono.tomo._rays import Samples, has_enough_rays

_WHOLE = 270.0  # s up to which a stretch of data is one window
_STRIDE, _OVERLAP = 170.0, 55.0  # s, about, from one window to the next; and for which two share their data
_GAP = 60.0  # s without a ray, after which a new stretch begins
_TOGETHER = 900.0  # km that two receivers may be apart, on average, and still share a layer
_SPEED = 7.1  # km/s of a low orbiter's track on the ground, where distances are measured here
_CELL_BLEND, _RAY_BLEND = 50.0, 25.0  # s of flight to either side of a seam in which both windows count
_CARRIED, _NOT_CARRIED = 110.0, 300.0  # s from the image's time
_TRACK_STEP = 10.0  # s
_TIME_BLUR = 150.0  # km
_BLOCK = 5000  # places handled at once


@dataclass(frozen=True)
class Window:
    time: float  # s from the image's time to its middle
    half: float  # s from there to its ends
    centres: np.ndarray  # directions to the middle of its receivers' tracks, on (receiver, 3)

    def own(self, samples: Samples) -> Samples:
        """The samples on the window's clock."""
        return dataclasses.replace(samples, time=samples.time - self.time)

    def on_image_clock(self, samples: Samples) -> Samples:
        return dataclasses.replace(samples, time=samples.time + self.time)


def split(event: Event) -> list[tuple[Window, Event]]:
    """The windows in order of time, each with its own data. A crossing of a few minutes is one."""
    rays = event.rays
    if np.ptp(rays.time) > _WHOLE:
        in_time = [rays[(rays.time >= first) & (rays.time <= last)] for first, last in _spans(rays.time)]
        parts = [part for each in in_time for part in _formations(each) if has_enough_rays(part)]
        if parts:
            return [_cut(event, part, _probes_beside(event.probes, part)) for part in parts]
    return [_cut(event, rays, event.probes)]


def _spans(time: np.ndarray) -> Iterator[tuple[float, float]]:
    time = np.unique(time)
    for stretch in np.split(time, np.flatnonzero(np.diff(time) > _GAP) + 1):
        free = np.ptp(stretch) - _OVERLAP
        count = 1 if np.ptp(stretch) <= _WHOLE else max(round(free / _STRIDE), 2)
        starts = stretch[0] + free * np.arange(count + 1) / count
        yield from zip(starts[:-1] - 1e-6, starts[1:] + _OVERLAP + 1e-6, strict=True)


def _track(rays: Samples, receiver: int) -> tuple[np.ndarray, np.ndarray]:
    """Its times, and its directions from the Earth's centre."""
    own = rays[rays.receiver == receiver]
    time, first = np.unique(own.time, return_index=True)
    return time, normalised(own.position[first])


def _formations(rays: Samples) -> list[Samples]:
    """The rays of each group of receivers that fly near each other."""
    receivers = np.unique(rays.receiver)
    tracks = [_track(rays, receiver) for receiver in receivers]
    near = np.array([[_mean_distance(*a, *b) < _TOGETHER for b in tracks] for a in tracks]).reshape(2 * receivers.shape)
    count, group = scipy.sparse.csgraph.connected_components(near, directed=False)
    return [rays[np.isin(rays.receiver, receivers[group == each])] for each in range(count)]


def _mean_distance(time: np.ndarray, places: np.ndarray, other_time: np.ndarray, other_places: np.ndarray) -> float:
    other = np.column_stack([np.interp(time, other_time, column) for column in other_places.T])
    return float(EARTH_RADIUS * length(places - other).mean())


def _probes_beside(probes: Samples, rays: Samples) -> Samples:
    probes = probes[(probes.time >= rays.time.min() - 1) & (probes.time <= rays.time.max() + 1)]
    distance = scipy.spatial.KDTree(normalised(rays.position)).query(normalised(probes.position))[0]
    return probes[EARTH_RADIUS * distance < _TOGETHER]


def _cut(event: Event, rays: Samples, probes: Samples) -> tuple[Window, Event]:
    tracks = [_track(rays, receiver) for receiver in np.unique(rays.receiver)]
    longest = max(np.ptp(time) for time, _ in tracks)
    centres = [places.mean(axis=0) for time, places in tracks if np.ptp(time) >= longest / 2]
    middle = round(float(rays.time.min() + rays.time.max()) / 2, 3)
    window = Window(middle, float(np.ptp(rays.time)) / 2, normalised(np.array(centres)))
    labels = event.labels.assign_coords(time=after(event.time, middle))
    return window, dataclasses.replace(event, rays=window.own(rays), probes=window.own(probes), labels=labels)


def shares_of_cells(windows: Sequence[Window], directions: np.ndarray) -> np.ndarray:
    """On (window, cell). They sum to 1, and pass smoothly from each window to the next."""
    return _shares(_squared_distances(windows, directions), _CELL_BLEND)


def shares_of_rays(windows: Sequence[Window], rays: Samples) -> np.ndarray:
    """The same for rays, whose time counts as much as their place."""
    lags = np.array([rays.time - window.time for window in windows])
    return _shares((_squared_distances(windows, normalised(rays.position)) + (_SPEED * lags) ** 2) / 2, _RAY_BLEND)


def _squared_distances(windows: Sequence[Window], directions: np.ndarray) -> np.ndarray:
    nearest = np.array([(directions @ window.centres.T).max(axis=1) for window in windows])
    return 2 * EARTH_RADIUS**2 * (1 - nearest)


def _shares(squares: np.ndarray, blend: float) -> np.ndarray:
    """The excess of a squared distance over the least one grows evenly from a seam, wherever along it one starts."""
    excess = (squares - squares.min(axis=0)) / (2 * _SPEED**2 * _STRIDE * blend)
    taper = np.sin(np.pi / 4 * np.maximum(1 - excess, 0)) ** 2
    odds = taper / (1 - taper)
    return odds / odds.sum(axis=0)


def times_shown(rays: Samples, directions: np.ndarray) -> np.ndarray:
    """For which time each place is imaged.

    Plasma that was seen near the image's time is carried to it by the fitted drift, as in a crossing. The rest is shown
    as it was seen, since the drift's error would blur it.
    """
    seen = _times_seen(rays, directions)
    return seen - np.sign(seen) * np.interp(abs(seen), (0, _CARRIED, _NOT_CARRIED), (0, _CARRIED, 0))


def _times_seen(rays: Samples, directions: np.ndarray) -> np.ndarray:
    """The time at which a receiver passed closest to each place, blurred so that it has no jumps."""
    tracks = [_track(rays.thinned(_TRACK_STEP), receiver) for receiver in np.unique(rays.receiver)]
    time, places = (np.concatenate(column) for column in zip(*tracks, strict=True))
    out = []
    for start in range(0, len(directions), _BLOCK):
        nearness = directions[start : start + _BLOCK] @ places.T
        exponent = (nearness - nearness.max(axis=1, keepdims=True)) * (EARTH_RADIUS / _TIME_BLUR) ** 2
        weights = np.exp(np.maximum(exponent, -30).astype("f4"))
        out.append(weights @ time / weights.sum(axis=1))
    return np.concatenate(out)
