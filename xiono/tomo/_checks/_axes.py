"""Whether an image still has the cells that it was made with, after a user's selections."""

import numpy as np
import xarray as xr

from xiono._core import XionoError, record_of, warn
from xiono.geometry._grids import volume_of


def with_regular_axes(image: xr.Dataset) -> xr.Dataset:
    """A volume with its axes in rising order. One whose cells no longer adjoin is refused."""
    dims = volume_of(image).dims
    if unsorted := [dim for dim in dims if not image.indexes[dim].is_monotonic_increasing]:
        image = image.sortby(unsorted)
    for dim in dims:
        centres = image[dim].values
        steps = np.diff(centres)
        sizes = image["thickness"].values if dim == "altitude" else np.full(centres.size, steps.min(initial=np.inf))
        if not np.allclose(steps, (sizes[1:] + sizes[:-1]) / 2, rtol=1e-4):
            raise XionoError(f"The volume has gaps in its {dim}. Slice it without a stride, or use image.tomo.regrid.")
    if "lon" in dims and abs(image["lon"].values).max() > 180:
        raise XionoError("The volume's lon runs beyond 180 degrees. Use it with its own, from -180 to 180.")
    return image


def warn_if_cut(image: xr.Dataset) -> None:
    """For TEC that is summed over an image's cells, and so needs them all."""
    made = record_of(image).get("sizes", {})
    cut = [dim for dim, size in made.items() if dim != "phase" and image.sizes.get(dim, size) < size]
    if cut:
        warn(
            f"The image was cut along {' and '.join(cut)}, so its TEC is wrong on rays that crossed the missing cells. "
            "Use the whole image."
        )
