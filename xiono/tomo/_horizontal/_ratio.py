"""When the ``ratio`` of a "follestad" image is one of densities.

Subtracting each arc's minimum removes the background, so the recipe's unknown is an enhancement of unknown size over
an unknown level. Its ratio to its own mean passes 2 on any ripple. Probes give both the size and the level.
"""

import numpy as np
import xarray as xr

from xiono._core import RECORD, XionoError
from xiono.tomo._horizontal._image import RATIO

SCALED = {"scaled_to": "probes"}  # attributes of a ratio of densities
UNSCALED = {"long_name": "enhancement over its mean", "comment": "This is a pattern, and not a ratio of densities."}
NO_PATCHES = (
    'This "follestad" image has no background: its ratio is the enhancement over its mean, which passes 2 where there '
    "is no patch. Invert again with langmuir=, whose densities must rise with the enhancement along the tracks, "
    'or with method="bayes".'
)
_FEWEST_CELLS = 8  # with a probe's reading, for a line through them


def scaled_to_probes(enhancement: np.ndarray, measured: np.ndarray) -> tuple[np.ndarray | None, float]:
    """The density from a straight line through the cells with a `measured` one, and the correlation in those cells.

    There is no density if too few cells were measured, or if the line does not rise.
    """
    known = np.isfinite(measured)
    x, y = enhancement[known], measured[known]
    if x.size < _FEWEST_CELLS or not np.ptp(x) or not np.ptp(y):
        return None, np.nan
    correlation = float(np.corrcoef(x, y)[0, 1])
    if correlation <= 0:
        return None, correlation
    slope = correlation * y.std() / x.std()
    density = y.mean() + slope * (enhancement - x.mean())
    # Below the lowest reading the line is a guess, which could reach zero and make all else a patch.
    return np.maximum(density, y.min()), correlation


def lacks_background(image: xr.Dataset) -> bool:
    """Whether ``ratio`` is the enhancement over its mean. So it is in any saved image that does not say otherwise."""
    from_recipe = image.attrs["method"] == "follestad" if "method" in image.attrs else "enhancement" in image
    if not from_recipe or "ratio" not in image:
        return False
    if "probe_correlation" in image and not image["probe_correlation"].ndim and RECORD in image.variables:
        return not float(image["probe_correlation"]) > 0  # after a concat, the ratio's label is the first image's
    return "scaled_to" not in image["ratio"].attrs


def require_background(image: xr.Dataset) -> None:
    """Refuse an image in which twice the background cannot be told."""
    if lacks_background(image):
        raise XionoError(NO_PATCHES)


def with_ratio_named(image: xr.Dataset) -> xr.Dataset:
    """The image, with a ``ratio`` whose label says what it is."""
    if "ratio" not in image:
        return image
    ratio = image["ratio"].copy(deep=False)
    if lacks_background(image):
        ratio.attrs = {key: value for key, value in ratio.attrs.items() if key not in SCALED} | UNSCALED
    elif ratio.attrs.get("comment") == UNSCALED["comment"]:
        ratio.attrs = RATIO | (SCALED if image.attrs.get("method") == "follestad" else {})
    return image.assign(ratio=ratio)
