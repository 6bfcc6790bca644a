"""How often patches occur, by magnetic latitude and local time."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from xiono._core import (
    XionoError,
    as_one_series,
    as_series,
    cf,
    check_number,
    common,
    require,
    stamp,
    tidy_inputs,
    warn,
)
from xiono.geometry._grids import PolarGrid, grid_of
from xiono.geometry._time import iso
from xiono.tec._climatology import with_checksum
from xiono.tomo._horizontal import NO_PATCHES, SMALLEST_PATCH, Criterion, Search, field_name
from xiono.tomo._series._groups import Groups, groups_of
from xiono.tomo._series._passwise import SERIES, Passwise, Skipped

_OF_A_PASS = 3  # sums in each cell: passes that saw it, those with a patch there, and their densities
_STATISTICS = ("occurrence", "occurrence_std", "density", "passes")


@tidy_inputs
def occurrence(
    series: xr.Dataset,
    by: str | xr.DataArray | None = None,
    *,
    bins: Sequence[float] | None = None,
    factor: float = 2.0,
    background: float | None = None,
    min_area: float = SMALLEST_PATCH,
    max_resolution: float | None = 150.0,
) -> xr.Dataset:
    """Map how often each cell lies in a patch, and its mean density, among the passes that resolved it. It is lazy.

    Parameters
    ----------
    series
        Images on ``time, mlat, mlt``, as from :func:`invert_passes`.
    by
        A further dimension: "month", "year", or "season", which is local, so that winter is December to February in
        the north and June to August in the south. Or an index on ``time``, such as Kp or IMF Bz, which gives the
        dimension ``index``. Each of its values holds until the next, but not across a gap.
    bins
        The edges of the index's bins. Each bin includes its lower edge, and the last one both.
    factor
        How many times denser than the background a cell must be to lie in a patch.
    background
        The background density in m-3. By default it is found in each pass, as in :func:`find_patches`.
    min_area
        The area of the smallest patch that counts, in km2.
    max_resolution
        The coarsest ``resolution``, in km, at which a pass counts in a cell, since a blurred image misses patches. None
        counts all resolved cells, as do images that state no resolution.

    Returns
    -------
    xarray.Dataset
        On ``mlat, mlt``: ``passes`` that counted, ``occurrence`` as the share of them with a patch in the cell, and
        their mean ``density`` (m-3) if the method gives one. ``occurrence_std`` is the error of sampling. It allows
        for passes of one day being alike, and not for patches that the images miss. Cells that no pass saw are NaN.

    Examples
    --------
    >>> import xiono
    >>> series = xiono.synthetic.crossing(receivers="A", cadence=10).tec.tomo.invert_passes()
    >>> series.tomo.occurrence(by="season").occurrence.dims
    ('season', 'mlat', 'mlt')
    """
    criterion = Criterion(factor, background, min_area)
    limit = np.inf if max_resolution is None else check_number("max_resolution", max_resolution, 1, np.inf, "km")
    require(series, ("resolved", "time"), SERIES)
    if series.attrs.get("grid") != "polar" or "time" not in series["resolved"].dims:
        raise XionoError(f"This needs {SERIES}: on time, mlat and mlt, with its attributes. Invert on one Grid.polar.")
    series = as_one_series(as_series(series))
    if series.attrs.get("method") == "bayes" and "resolution" not in series and max_resolution is not None:
        warn(
            "The series has no resolution, so blurred cells count too. Keep that variable, or pass max_resolution=None."
        )
    grid = grid_of(series)
    assert isinstance(grid, PolarGrid)
    hemisphere = "north" if grid.mlat[0] > 0 else "south"
    time = series.indexes["time"].values.astype("datetime64[ns]")
    groups = groups_of(time, by, bins, hemisphere)

    of_pass = functools.partial(_of_pass, criterion, limit, grid.size)
    graph = Passwise(series, of_pass, ("resolution",), (groups.of_pass, groups.size))
    maps = [_of_group(graph, time, groups.of_pass == group, grid.shape) for group in range(groups.size)]
    result = _labelled(_stacked(graph, maps, grid.shape), series, groups)
    result.attrs = {name: series.attrs[name] for name in ("grid", "grid_step")} | {
        "magnetic_coordinates": grid.coordinates,
        "hemisphere": hemisphere,
        "period": f"{iso(time[0])} to {iso(time[-1])}",
        "factor": float(factor),
    }
    result = with_checksum(result)
    split = by if not isinstance(by, xr.DataArray) else str(by.name or "index")
    settings = {"by": split, "bins": None if bins is None else np.asarray(bins).tolist(), **vars(criterion)}
    return stamp(result, "Occurrence of patches", series, **settings, max_resolution=max_resolution)


def _of_pass(criterion: Criterion, limit: float, cells: int, image: xr.Dataset | Skipped) -> np.ndarray:
    """What one pass adds to the sums, on (sum, cell)."""
    if image is Skipped.UNSCALED:
        warn(f"A pass is left out of the occurrence. {NO_PATCHES}")
    if isinstance(image, Skipped):
        return np.zeros((_OF_A_PASS, cells))
    search = Search.of(image, criterion)
    values = search.flat(field_name(image))
    counts = search.flat("resolution") <= limit if "resolution" in image else search.resolved
    in_patch = search.masks(values).any(axis=0)
    return np.where(counts, [counts, in_patch, values], 0.0)


def _of_group(graph: Passwise, time: np.ndarray, chosen: np.ndarray, shape: tuple[int, ...]) -> Any:
    """The key of the statistics of the `chosen` passes: summed over each day, and then over the days."""
    passes = np.flatnonzero(chosen)
    new_day = np.flatnonzero(np.diff(time[passes].astype("datetime64[D]").astype(int))) + 1
    days = [[graph.images[index] for index in day] for day in np.split(passes, new_day) if day.size]
    totals = [graph.merged(_sum, day) for day in days] or [graph.then(np.zeros, (_OF_A_PASS, int(np.prod(shape))))]
    total = graph.merged(_sum, [graph.then(_with_squares, each) for each in totals])
    return graph.then(functools.partial(_statistics, shape), total)


def _sum(*parts: np.ndarray) -> np.ndarray:
    return np.sum(parts, axis=0)


def _with_squares(day: np.ndarray) -> np.ndarray:
    """A day's sums, and the terms from which the scatter between days follows."""
    passes, patches, _ = day
    return np.array([*day, passes > 0, passes**2, passes * patches, patches**2])


def _statistics(shape: tuple[int, ...], sums: np.ndarray) -> np.ndarray:
    """On (statistic, mlat, mlt). The error is the larger of that for independent passes and that for independent days."""
    passes, patches, density, days, passes_squared, product, patches_squared = sums
    count = np.where(passes > 0, passes, np.nan)
    share = patches / count
    cautious = (patches + 2) / (count + 4)  # Agresti and Coull's share, whose error is not zero if no patch was seen
    by_pass = cautious * (1 - cautious) / (count + 4)
    scatter = patches_squared - 2 * share * product + share**2 * passes_squared
    by_day = scatter / count**2 * days / np.maximum(days - 1, 1)
    return np.reshape([share, np.sqrt(np.maximum(by_pass, by_day)), density / count, passes], (-1, *shape))


def _stacked(graph: Passwise, keys: list[Any], shape: tuple[int, ...]) -> Any:
    """A dask array on (group, statistic, mlat, mlt)."""
    import dask.array

    last = graph.delayed(graph.then(np.stack, keys))
    return dask.array.from_delayed(last, (len(keys), len(_STATISTICS), *shape), float)


def _labelled(table: Any, series: xr.Dataset, groups: Groups) -> xr.Dataset:
    dims = (*list(groups.coords)[:1], "mlat", "mlt")
    share, error, density, passes = (table[slice(None) if groups.coords else 0, row] for row in range(len(_STATISTICS)))
    variables = {
        "occurrence": (dims, share, cf("1", "share of passes with a patch")),
        "occurrence_std": (dims, error, cf("1", "standard error of the occurrence")),
        "density": (dims, density, common("density", long_name="mean electron density")),
        "passes": (dims, passes.astype("i8"), cf("1", "passes that resolved the cell")),
    }
    if "density" not in series:
        del variables["density"]
    return xr.Dataset(variables, groups.coords | {dim: (dim, series[dim].values, common(dim)) for dim in dims[-2:]})
