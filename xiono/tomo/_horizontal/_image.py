"""The variables that every image has."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np
import xarray as xr

from xiono._core import RECORD, TooFewRaysError, XionoError, cf, record_of, require, warn
from xiono.geometry import to_magnetic
from xiono.geometry._space import lat_lon
from xiono.geometry._time import after, as_time
from xiono.tomo._horizontal._event import Event
from xiono.tomo._horizontal._format_one import check_own

IMAGE = "an image, as from ds.tomo.invert"
_TRACK_POINTS = 40
_TRACK_COLUMNS = ("seconds", "lat", "lon", "mlat", "mlt")
NO_MLAT = -999.0  # stands for NaN, which JSON lacks

RATIO = cf("1", "density over its mean in the resolved cells")
RESOLVED = cf("1", "whether the data constrain the cell")
RAYS = cf("1", "rays that cross the cell")
TRACKS = cf("1", "receivers used")


def require_one_image(image: xr.Dataset, names: Collection[str]) -> None:
    """Refuse anything but one horizontal image that holds `names` and has resolved cells."""
    require(image, (*names, "resolved"), IMAGE)
    if image["resolved"].ndim > 2:
        raise XionoError(f"This needs one image, and got several on {image['resolved'].dims[0]}. Select one with isel.")
    if not image["resolved"].any():
        raise XionoError("The image has no resolved cell. Check the mask or slice that was applied to it.")


def warn_if_used(probes: list[str]) -> None:
    """Of a reference's satellites that went into the image."""
    if probes:
        warn(
            f"The probes of {', '.join(probes)} went into this image, so agreement with them proves little. Invert without them."
        )


def count_rays(ray: np.ndarray, cell: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """How many different rays touch each cell, from pairs of indices. A negative cell is outside."""
    size = math.prod(shape)
    pairs = np.unique(ray[cell >= 0].astype("i8") * size + cell[cell >= 0])
    return np.bincount(pairs % size, minlength=size).reshape(shape).astype("i4")


def label_image(event: Event, field: np.ndarray, resolved: np.ndarray, rays: np.ndarray) -> xr.Dataset:
    """`ratio`, `resolved` and `rays` of a field, on the event's coordinates. It warns of the arcs left out."""
    arcs = event.report()
    if not resolved.any():
        raise TooFewRaysError(
            "Too few rays for an image: the data constrain no cell of the grid, so it would show only the prior. "
            "Use Grid.around(ds), a longer pass or more receivers."
        )
    dims, ratio = event.grid.dims, np.where(resolved, field / field[resolved].mean(), np.nan)
    return event.labels.assign_attrs(arcs).assign(
        ratio=(dims, ratio, RATIO),
        resolved=(dims, resolved, RESOLVED),
        rays=(dims, rays, RAYS),
    )


def tracks(event: Event) -> xr.Variable:
    """The receivers' paths, as attributes that `with_record` puts away."""
    receivers = np.unique(event.rays.receiver)
    paths = [_path(event, receiver) for receiver in receivers]
    columns = dict(zip(_TRACK_COLUMNS, np.concatenate(paths, axis=1), strict=True))
    names = "\n".join(event.receivers[receiver] for receiver in receivers)
    return xr.Variable((), receivers.size, TRACKS | {"names": names} | columns)


def _path(event: Event, receiver: int) -> np.ndarray:
    """Evenly spaced points of one receiver's track, on (column, point)."""
    rays = event.rays[event.rays.receiver == receiver]
    epochs = np.unique(rays.time, return_index=True)[1]
    evenly = np.linspace(0, epochs.size - 1, _TRACK_POINTS).round().astype(int)
    points = rays[epochs[evenly]]
    lat, lon = lat_lon(points.position)
    mlat, mlt = to_magnetic(lat, lon, event.labels["altitude"], event.time, coordinates=event.grid.coordinates)
    return np.array([points.time, lat, lon, np.nan_to_num(mlat, nan=NO_MLAT), np.nan_to_num(mlt)]).round(4)


def entry_of(image: xr.Dataset, name: str) -> dict[str, Any]:
    """The ``model`` or the ``tracks`` of one image of any format."""
    record = record_of(image)
    if name not in record:
        raise XionoError(f"This needs {IMAGE}: a single one, with its {RECORD}, which holds its {name}.")
    if record.get("format") == 1:
        check_own(image, record, name)
    return dict(record[name])


def tracks_of(image: xr.Dataset) -> xr.Dataset:
    """The tracks that an image carries, on (receiver, point)."""
    attrs = entry_of(image, "tracks")
    names = str(attrs["names"]).split("\n")
    columns = {name: np.reshape(attrs[name], (len(names), -1)) for name in _TRACK_COLUMNS}
    columns["mlat"] = np.where(columns["mlat"] == NO_MLAT, np.nan, columns["mlat"])
    columns["time"] = after(as_time(image["time"]), columns.pop("seconds"))
    return xr.Dataset({name: (("receiver", "point"), values) for name, values in columns.items()}, {"receiver": names})
