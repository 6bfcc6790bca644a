"""Whether files are of one station, by the places that they state."""

from collections.abc import Mapping

import numpy as np

from xiono.geometry._space import from_geodetic, length
from xiono.io._files import check_same

Place = tuple[float, float]  # geodetic latitude and longitude in degrees
NOWHERE = (np.nan, np.nan)
_SAME_PLACE = 25.0  # km. Headers round their degrees, and a geocentric latitude is up to 21 km off.


def one_place(by_file: Mapping[str, Place]) -> Place:
    """The first place that is known. Files that lie elsewhere are refused."""
    known = {name: place for name, place in by_file.items() if np.isfinite(place).all()}
    first = next(iter(known.values()), NOWHERE)
    distinct = {name: first if _distance(place, first) < _SAME_PLACE else place for name, place in known.items()}
    check_same("station's place", {name: f"{lat:g}°, {lon:g}°" for name, (lat, lon) in distinct.items()})
    return first


def _distance(one: Place, other: Place) -> float:
    return float(length(from_geodetic(*one, 0.0) - from_geodetic(*other, 0.0)))
