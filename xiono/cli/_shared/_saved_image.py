"""The image that a forecast starts from: a saved one, or one out of a catalogue."""

from pathlib import Path

import numpy as np
import xarray as xr

from xiono._core import XionoError
from xiono.geometry._time import iso
from xiono.io import open_catalog
from xiono.io._files import find_files, open_netcdf
from xiono.io._stores import is_catalog, is_zarr, open_result

_PASSES = "passes.zarr"  # in the folder that ``xiono passes`` writes


def catalog_at(name: str) -> Path | None:
    path = Path(name).expanduser()
    return next((store for store in (path, path / _PASSES) if is_catalog(store)), None)


def latest_image(store: Path, hemisphere: str, until: np.datetime64 | None) -> xr.Dataset:
    """The last pass or crossing that has an image. It prints which that is."""
    summary = open_catalog(store)
    if "middle" in summary:
        kind, time, poles = "pass", summary["middle"].values, summary["hemisphere"].values
    else:
        kind, time, poles = "crossing", summary["closest"].values, np.where(summary["mlat"] < 0, "south", "north")
    is_usable = (summary["status"].values == "done") & (poles == hemisphere)
    times = np.sort(time[is_usable])
    if not times.size:
        raise XionoError(
            f"{store} has no image of a {kind} in the {hemisphere}. Give a --site in the other hemisphere."
        )
    earlier = times if until is None else times[times.astype("datetime64[s]") <= until]
    if not earlier.size:
        raise XionoError(
            f"The first {kind} of {store} in the {hemisphere} is at {iso(times[0])}. Give a later --start."
        )
    print(f"Starting from the {kind} of {iso(earlier[-1])} in the {hemisphere}, out of {store}.")
    return open_catalog(store, earlier[-1]).load()


def saved_image(name: str) -> xr.Dataset:
    path = Path(name).expanduser()
    image = open_result(path) if is_zarr(path) else None
    if image is None:
        with open_netcdf(find_files(name)[0]) as raw:
            image = xr.decode_cf(raw).load()
    if "passes" in image:
        raise XionoError(
            f"{name} is a mosaic. Its cells were seen at different times, so no forecast can start from it. "
            f"Give the {_PASSES} that it was made from, and choose a pass with --start."
        )
    if image.sizes.get("time", 1) != 1:
        raise XionoError(f"{name} holds {image.sizes['time']} times. Give one image, or a catalogue of them.")
    return image.load()
