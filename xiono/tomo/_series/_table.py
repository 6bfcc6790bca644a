"""The patches of an image, or of a whole series as one table."""

import functools
from typing import NamedTuple

import numpy as np
import xarray as xr

from xiono._core import TIME, XionoError, as_one_series, cf, compute, stamp, tidy_inputs, warn
from xiono.tomo._horizontal import NO_PATCHES, SMALLEST_PATCH, Criterion, column_attrs, patches_in
from xiono.tomo._series._passwise import Passwise, Skipped

_TIMES = ("time", "time_seen")


class _Rows(NamedTuple):
    columns: dict[str, np.ndarray]
    searched: int  # images
    unscaled: int  # images that have no background


@tidy_inputs
def find_patches(
    image: xr.Dataset, *, factor: float = 2.0, background: float | None = None, min_area: float = SMALLEST_PATCH
) -> xr.Dataset:
    """Find connected resolved regions of at least `factor` times the background (Crowley 1996).

    Parameters
    ----------
    image
        One image, or a series of them on ``time``. A lazy series is computed here, once and pass by pass.
    factor
        How many times denser than the background a cell must be to lie in a patch.
    background
        The background density in m-3, or for an image without ``density`` a value of its ``ratio``. By default it is
        the 35th percentile of the resolved area. Where that area is over 3500 km long, as in a whole pass, the
        percentile is taken within 1000 km to either side along it. A "follestad" image that was not scaled to probes
        has no background, and is refused.
    min_area
        The area of the smallest patch that counts, in km2.

    Returns
    -------
    xarray.Dataset
        On ``patch``, largest first: the centre, ``time_seen``, ``area``, ``peak``, ``edge_gradient`` (the steepest, per
        km, at the grid's resolution), ``open_rim`` (the share of the rim at which the image ends, so that the patch may
        go on) and ``probability``: the share of posterior draws in which a quarter of the patch passes the threshold.
        ``background`` is one number for a crossing, and for a pass that at each patch's peak. On the image's cells are
        ``local_background`` and ``label``, which numbers them by patch, with 0 for none. Drop the cells for a table with a
        row for each patch, as in the example, since ``to_dataframe`` would repeat each patch for every cell.

        A series gives a table on ``patch`` alone, for ``to_dataframe``. It also has the ``time`` of each patch's image,
        and its ``number`` in that image.

    Examples
    --------
    >>> import xiono
    >>> patch = xiono.synthetic.Patch(factor=3)
    >>> scene = xiono.synthetic.crossing(receivers="A", cadence=10, patches=[patch])
    >>> image = scene.tec.tomo.invert(xiono.Grid.around(scene.tec), langmuir=scene.langmuir)
    >>> table = image.tomo.find_patches().drop_dims(image.resolved.dims).to_dataframe()
    >>> len(table)
    1
    """
    criterion = Criterion(factor, background, min_area)
    is_series = isinstance(image, xr.Dataset) and "resolved" in image and "time" in image["resolved"].dims
    return _table(as_one_series(image), criterion) if is_series else patches_in(image, criterion)


def _table(series: xr.Dataset, criterion: Criterion) -> xr.Dataset:
    graph = Passwise(series, functools.partial(_rows, criterion), ("density_draws", "time_offset"))
    last = graph.merged(_joined, graph.images or [graph.then(_joined)])
    rows = compute([graph.delayed(last)], "Finding patches", True)[0]
    _report_unscaled(rows)

    attrs = {"time": TIME, "number": cf("1", "number of the patch in its image"), **column_attrs(series)}
    variables = {name: ("patch", rows.columns.get(name, _no_rows(name)), each) for name, each in attrs.items()}
    table = xr.Dataset(variables)
    table = table.assign_coords(patch=("patch", np.arange(1, table.sizes["patch"] + 1), cf("1", "patch")))
    table.attrs = {"magnetic_coordinates": series.attrs.get("magnetic_coordinates", "aacgm"), "images": rows.searched}
    return stamp(table, "Patches in a series of images", series, **vars(criterion))


def _rows(criterion: Criterion, image: xr.Dataset | Skipped) -> _Rows:
    if isinstance(image, Skipped):
        return _Rows({}, 0, int(image is Skipped.UNSCALED))
    found = patches_in(image, criterion)
    own = {name: found[name] for name in ("time", *column_attrs(image))} | {"number": found["patch"]}
    return _Rows({name: np.full(found.sizes["patch"], each.values) for name, each in own.items()}, 1, 0)


def _joined(*parts: _Rows) -> _Rows:
    filled = [part.columns for part in parts if part.columns]
    columns = {name: np.concatenate([each[name] for each in filled]) for name in (filled[0] if filled else ())}
    return _Rows(columns, sum(part.searched for part in parts), sum(part.unscaled for part in parts))


def _no_rows(name: str) -> np.ndarray:
    if name in _TIMES:
        return np.zeros(0, "datetime64[ns]")
    return np.zeros(0, int if name == "number" else float)


def _report_unscaled(rows: _Rows) -> None:
    if rows.unscaled and not rows.searched:
        raise XionoError(NO_PATCHES)
    if rows.unscaled:
        warn(
            f'{rows.unscaled} of the "follestad" images were not scaled to probes and have no background, so the table '
            'lacks their patches. method="bayes" needs no probes.'
        )
