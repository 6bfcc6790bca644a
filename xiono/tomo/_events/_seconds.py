"""Each receiver's place at every whole second of a chunk, which is what both searches work on."""

import numpy as np

from xiono.geometry import to_magnetic
from xiono.geometry._space import EARTH_RADIUS, lat_lon, length, normalised, unit_vector

LONGEST_STEP = 65  # s between positions that are still interpolated
_FORMATION_SPEED, _FORMATION_HEIGHT = 0.5, 20.0  # km/s and km, within which two receivers fly together


def each_second(
    keep: slice, time: np.ndarray, lat: np.ndarray, lon: np.ndarray, radius: np.ndarray
) -> tuple[np.ndarray, list[np.ndarray]]:
    """The seconds after 1970 of a chunk from `per_chunk`, and each receiver's Earth-fixed km then."""
    sampled = time.view("i8") / 1e9
    second = _whole_seconds(sampled, keep)
    tracks = unit_vector(lat, lon) * radius[..., None] / 1e3
    return second, [interpolated(second, sampled, track) for track in tracks]


def _whole_seconds(sampled: np.ndarray, keep: slice) -> np.ndarray:
    """The seconds for which the samples `keep` answer: each for those up to the next, unless a long gap follows."""
    edges = np.ceil(sampled[keep.start : keep.stop + 1])
    ends_the_data = keep.stop >= sampled.size
    gaps = np.diff(edges, append=edges[-1] + ends_the_data)
    counts = np.minimum(gaps, LONGEST_STEP).astype(int)
    earlier = np.cumsum(counts) - counts
    return np.repeat(edges - earlier, counts) + np.arange(counts.sum())


def in_formation(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Whether two receivers fly together, from their positions at each second."""
    relative_speed = length(np.diff(a - b, axis=0, prepend=np.nan, append=np.nan))
    parting = np.fmin(relative_speed[1:], relative_speed[:-1]) > _FORMATION_SPEED
    same_height = abs(length(a) - length(b)) < _FORMATION_HEIGHT
    return same_height & ~parting


def magnetic(position: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """MLAT and MLT by AACGM, and by the dipole where that is undefined."""
    lat, lon = lat_lon(position)
    altitude = length(position) - EARTH_RADIUS
    time = second.astype("i8").astype("datetime64[s]")
    mlat, mlt = to_magnetic(lat, lon, altitude, time)
    undefined = np.isnan(mlat)
    if undefined.any():
        dipole = to_magnetic(lat, lon, altitude, time, coordinates="dipole")
        mlat, mlt = np.where(undefined, dipole, (mlat, mlt))
    return mlat, mlt


def interpolated(second: np.ndarray, time: np.ndarray, place: np.ndarray) -> np.ndarray:
    """The places at other seconds. They are NaN in a long gap."""
    known = np.isfinite(place).all(axis=1)
    time, place = time[known], place[known]
    if time.size < 2:
        return np.full((second.size, 3), np.nan)
    following = np.clip(np.searchsorted(time, second), 1, time.size - 1)
    bridged = (time[following] - time[following - 1] <= LONGEST_STEP) | (time[following] == second)
    *chord, radius = (np.interp(second, time, column, np.nan, np.nan) for column in (*place.T, length(place)))
    return normalised(np.column_stack(chord)) * np.where(bridged, radius, np.nan)[:, None]
