"""``validate_catalog``: score every image of a store against ground maps."""

import functools
from collections.abc import Callable

import numpy as np
import xarray as xr

from xiono._core.errors import XionoError, reason_of
from xiono._core.safe_writing import as_target
from xiono._core.stacking import Arrays, per_time
from xiono._core.tidying import tidy_inputs
from xiono.geometry._times import Duration, as_seconds
from xiono.io._catalog_store import open_catalog
from xiono.io._files.finding import PathLike
from xiono.tomo._analysis.validate import map_scorers, score_table


@tidy_inputs
def validate_catalog(store: PathLike, maps: xr.Dataset, *, window: Duration = 600) -> xr.Dataset:
    """Compare each crossing or pass of a catalogue with ground maps, lazily and in parallel.

    Parameters
    ----------
    store
        What :func:`xiono.catalog` wrote.
    maps, window
        As in :func:`xiono.tomo.validate`.

    Returns
    -------
    xarray.Dataset
        The scores of :func:`xiono.tomo.validate` on ``time``, in the order of the catalogue's summary, whose row is
        ``event``. ``reason`` says why an event has no verdict.
    """
    summary, width = open_catalog(store), as_seconds(window, "window")
    times = summary["middle" if "middle" in summary else "closest"].values
    if not times.size:
        raise XionoError(f"{store} holds no event. See what xiono.catalog reported when it made it.")
    scorers, vtec = map_scorers(maps, times, width)
    tasks = [functools.partial(_scores, as_target(store), *pair) for pair in zip(times, scorers, strict=True)]
    table = score_table(per_time(tasks, [vtec]), times, summary, maps, width)
    return table.assign_coords(event=("time", np.arange(times.size), {"long_name": "row of the catalogue's summary"}))


def _scores(store: PathLike, time: np.datetime64, score: Callable[..., Arrays], vtec: np.ndarray) -> Arrays:
    try:
        image = open_catalog(store, time)
    except XionoError as error:  # the event failed
        return {"reason": np.array(reason_of(error))}
    return score(image.drop_vars("density_draws", errors="ignore"), vtec)
