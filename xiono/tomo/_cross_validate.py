"""Test an inversion on rays that it was not given."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from xiono._core import XionoError, check_count, require, stamp, tidy_inputs
from xiono.geometry import Grid
from xiono.geometry._grids import ShellGrid, VoxelGrid
from xiono.geometry._receivers import TEC_DATA, check_span
from xiono.geometry._time import seconds
from xiono.tec._arcs import arcs_of
from xiono.tomo._bayes import judge_arcs, predict_left_out
from xiono.tomo._checks import scores_of, without_tomography
from xiono.tomo._horizontal import MAX_MINUTES, gather
from xiono.tomo._invert import chosen_solver, invert
from xiono.tomo._predict import predict
from xiono.tomo._rays import kept_arcs, rays_of, report, sight_lines, without, without_mistracked

_DAY_MINUTES = 26 * 60  # a day, with room for files that overlap its ends


@tidy_inputs
def cross_validate(
    ds: xr.Dataset, grid: Grid, *, folds: int = 5, keep_arcs: str | Iterable[str] = (), **options: Any
) -> xr.Dataset:
    """Test an inversion on its own data: invert without some arcs and predict them, until each has been left out.

    All arcs to one GNSS satellite are left out together, since receivers that fly side by side see nearly the same.
    Arcs that :func:`invert` would leave out as mistracked are neither used nor predicted.

    Parameters
    ----------
    ds
        The TEC of one image, as for :func:`invert`.
    grid
        The cells to invert on, from :class:`xiono.Grid`.
    folds
        The number of inversions, each of which leaves out another group of satellites. It is at least 2.
    keep_arcs, **options
        As in :func:`invert`, such as ``method`` and ``langmuir``.

    Returns
    -------
    xarray.Dataset
        ``residual``, the measured less the predicted TEC about each arc's mean; its ``rms`` (TECU); and ``skill``, the
        share of the variance about the arc means that was predicted: 1 is perfect, and 0 no better than a flat line.
        ``prn_skill`` gives it for each satellite. ``baseline_skill`` is the skill of a prediction with no tomography:
        that vertical TEC changes as it does on average along the other arcs.

        Horizontal "bayes" images also get ``residual_std``, the error that the fit expects of each residual, and
        ``cover``, the share of the residuals within two of those. It is about 0.95 if the error bars are honest.
    """
    require(ds, ("stec", "prn", "time"), TEC_DATA)
    check_span(ds, _DAY_MINUTES if isinstance(grid, VoxelGrid) else MAX_MINUTES, "one image")
    folds = check_count("folds", folds, 2)
    langmuir = options.pop("langmuir", None)
    method = chosen_solver(grid, options.pop("method", None), options)[0]
    ds = ds.compute()
    ds, notes = _screened(ds.assign(arc=arcs_of(ds)), grid, langmuir, keep_arcs)

    parts = []
    for group in _groups_of_satellites(ds, folds):
        used, left_out = ds.drop_sel(prn=group), ds.sel(prn=group)
        if method == "bayes" and isinstance(grid, ShellGrid):
            part = _with_errors(used, left_out, grid, langmuir, options)
        else:
            image = invert(used, grid, method=method, langmuir=langmuir, keep_arcs="all", **options)
            part = xr.Dataset({"predicted": predict(image, left_out)})
        parts.append(part.assign(baseline=without_tomography(used, left_out)))
    predictions = xr.concat(parts, "prn", data_vars="all").reindex(prn=ds["prn"])
    result = scores_of(ds, predictions).assign_attrs(notes)
    return stamp(result, "Cross-validation", ds, folds=folds, method=method, **options)


def _groups_of_satellites(ds: xr.Dataset, folds: int) -> list[list[str]]:
    """Dealt out in turn from the most tracked, so that the groups hold about as many samples."""
    samples = ds["stec"].count([dim for dim in ds["stec"].dims if dim != "prn"]).to_series()
    prns = samples[samples > 0].sort_values(ascending=False, kind="stable").index.tolist()
    if len(prns) < 2:
        raise XionoError(
            f"Leaving out arcs needs at least two GNSS satellites, and the data have {len(prns)}. Widen the selection."
        )
    return [prns[first::folds] for first in range(min(folds, len(prns)))]


def _screened(
    ds: xr.Dataset, grid: Grid, langmuir: xr.Dataset | None, keep_arcs: str | Iterable[str]
) -> tuple[xr.Dataset, dict[str, str]]:
    """The data less their mistracked arcs, and the attributes that name those. All rays have a say, once."""
    if not isinstance(grid, ShellGrid):
        ds, left_out = without_mistracked(ds, kept_arcs(ds, keep_arcs))
        return ds, report(left_out)
    event = judge_arcs(gather(ds, grid, langmuir, "stec", keep_arcs))
    return without(ds, event.left_out), event.report()


def _with_errors(
    used: xr.Dataset, left_out: xr.Dataset, grid: ShellGrid, langmuir: xr.Dataset | None, options: dict[str, Any]
) -> xr.Dataset:
    """The ``predicted`` TEC of the left-out rays, and its ``std``."""
    event = gather(used, grid, langmuir, "stec", "all")
    lines = sight_lines(left_out, ("stec", "arc"))
    rays = rays_of(lines, "stec", event.time)
    rays = rays[rays.elevation >= 0]
    columns = np.full((2, *lines["stec"].shape), np.nan)
    if len(rays):
        step = np.searchsorted(seconds(lines["time"].values, event.time), rays.time)
        columns[:, rays.receiver, step, rays.prn] = predict_left_out(event, rays, **options)
    out = xr.Dataset(
        {"predicted": (lines["stec"].dims, columns[0]), "std": (lines["stec"].dims, columns[1])}, lines["stec"].coords
    )
    return out.squeeze([dim for dim in out.dims if dim not in left_out.dims]).transpose(*left_out["stec"].dims)
