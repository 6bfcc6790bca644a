"""Whether an image of format 1 holds its own model and tracks.

That format kept them in attributes, so joined images all have the first one's. An image's coordinates and scalars stay
its own, and can be compared with them.
"""

from typing import Any

import numpy as np
import xarray as xr

from xiono._core import XionoError
from xiono.geometry import to_magnetic
from xiono.geometry._space import EARTH_RADIUS, signed
from xiono.geometry._time import as_time

_SAME_MLT = 0.002  # h
_SAME_RADIUS = 1e-3  # km
_SAME_DECAY = 1e-3
_STEPS = 200  # of the integral over height


def check_own(image: xr.Dataset, record: dict[str, Any], wanted: str) -> None:
    """Refuse a record that is plainly another's. `wanted` is the entry that is about to be used."""
    model = record.get("model", {})
    if "tracks" in record and _is_of_another_time(image, record["tracks"]):
        _refuse("time")
    if "shell" in model and abs(model["shell"][-1] - EARTH_RADIUS - float(image["altitude"])) > _SAME_RADIUS:
        _refuse("altitude")
    if wanted == "model" and "state" in model and _has_another_profile(image, model):
        _refuse("fit")


def _refuse(what: str) -> None:
    raise XionoError(
        f"This image of format 1 holds the model and tracks of another {what}, as after a concat, which keeps the first "
        "image's. Open each one's original file with xr.open_dataset(path, engine='xiono') before you join them."
    )


def _is_of_another_time(image: xr.Dataset, tracks: dict[str, Any]) -> bool:
    """The tracks' MLT tells for which time they are."""
    system = image.attrs.get("magnetic_coordinates", "aacgm")
    lat, lon, mlat, mlt = (np.asarray(tracks[name], float) for name in ("lat", "lon", "mlat", "mlt"))
    now = to_magnetic(lat, lon, float(image["altitude"]), as_time(image["time"]), coordinates=system)[1]
    shift = abs(signed(now - mlt, 24.0))[abs(mlat) <= 90]
    return bool(shift.size and np.median(shift) > _SAME_MLT)


def _has_another_profile(image: xr.Dataset, model: dict[str, Any]) -> bool:
    """Over the image's ``scale_height`` its own model's density falls by e. The state starts with the terms of ln H."""
    if "scale_height" not in image or image["scale_height"].ndim:
        return False
    heights = np.linspace(0, float(image["scale_height"]), _STEPS)
    terms = [np.ones(_STEPS), np.log1p(heights / 500), np.exp(-heights / 100)]
    decay = np.trapezoid(np.exp(-np.asarray(model["state"][:3], float) @ terms), heights)
    return bool(abs(decay - 1) > _SAME_DECAY)
