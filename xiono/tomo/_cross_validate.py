"""Test an inversion on rays that it was not given."""

from typing import Any

import xarray as xr

from xiono._errors import XionoError, check_count, require
from xiono._metadata import cf, stamp
from xiono.geometry._grid import Grid
from xiono.geometry._tracks import TEC_DATA, check_span
from xiono.geometry._volumes import VoxelGrid
from xiono.tec._arcs import arcs_of
from xiono.tomo._event import MAX_MINUTES
from xiono.tomo._invert import invert
from xiono.tomo._predict import predict


def cross_validate(ds: xr.Dataset, grid: Grid, *, folds: int = 5, **options: Any) -> xr.Dataset:
    """Invert without some arcs, and predict them, until each has been left out once.

    All arcs to one GNSS satellite are left out together, since receivers that fly side by side see nearly the same.

    Parameters
    ----------
    folds
        The number of inversions.
    **options
        As in :func:`invert`, such as ``method`` and ``langmuir``.

    Returns
    -------
    xarray.Dataset
        ``residual``, the measured less the predicted TEC about each arc's mean; its ``rms`` (TECU); and ``skill``, the
        share of the variance about the arc means that was predicted: 1 is perfect, and 0 no better than a flat line.
        ``prn_skill`` gives it for each satellite.
    """
    require(ds, ("stec", "prn", "time"), TEC_DATA)
    check_span(ds, 26 * 60 if isinstance(grid, VoxelGrid) else MAX_MINUTES, "one image")
    ds, count = ds.compute(), check_count("folds", folds, 2)
    ds = ds.assign(arc=arcs_of(ds))
    samples = ds["stec"].count([dim for dim in ds["stec"].dims if dim != "prn"]).to_series()
    prns = samples[samples > 0].sort_values(ascending=False, kind="stable").index.tolist()
    if len(prns) < 2:
        raise XionoError(
            f"Leaving out arcs needs at least two GNSS satellites, and the data have {len(prns)}. Widen the selection."
        )
    groups = [prns[i::count] for i in range(min(count, len(prns)))]
    parts = [predict(invert(ds.drop_sel(prn=group), grid, **options), ds.sel(prn=group)) for group in groups]
    result = skill_of(ds, xr.concat(parts, "prn").reindex(prn=ds["prn"]))
    return stamp(result, "Cross-validation", ds, folds=count, **{k: v for k, v in options.items() if k != "langmuir"})


def about_arc_means(values: xr.DataArray, arc: xr.DataArray) -> xr.DataArray:
    frame = xr.Dataset({"value": values, "arc": arc}).reset_coords(drop=True).to_dataframe(dim_order=values.dims)
    keys = [*(dim for dim in values.dims if dim != "time"), "arc"]
    return values - frame.groupby(keys)["value"].transform("mean").to_numpy().reshape(values.shape)


def skill_of(ds: xr.Dataset, predicted: xr.DataArray) -> xr.Dataset:
    arc = arcs_of(ds)
    residual = about_arc_means(ds["stec"] - predicted, arc)
    miss, signal = residual**2, about_arc_means(ds["stec"].where(residual.notnull()), arc) ** 2
    others = [dim for dim in residual.dims if dim != "prn"]
    variables = {
        "skill": (
            1 - miss.sum() / signal.sum(),
            cf("1", "share of the variance about the arc means that was predicted"),
        ),
        "rms": (miss.mean() ** 0.5, cf("TECU", "rms of the residual")),
        "prn_skill": (
            1 - miss.sum(others) / signal.sum(others).where(lambda v: v > 0),
            cf("1", "skill for each satellite"),
        ),
        "residual": (residual, cf("TECU", "measured less predicted slant TEC, about each arc's mean")),
    }
    return xr.Dataset(
        {name: values.drop_attrs(deep=False).assign_attrs(attrs) for name, (values, attrs) in variables.items()}
    )
