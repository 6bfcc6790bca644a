"""Many passes as one map."""

import numpy as np
import xarray as xr

from xiono._core.errors import XionoError, check_choice, require
from xiono._core.fit_record import as_one_series
from xiono._core.metadata import cf, stamp, with_checksum
from xiono._core.tidying import as_series, tidy_inputs
from xiono.geometry._grids import PolarGrid, grid_of
from xiono.geometry._times import SECOND, iso
from xiono.tomo._image import with_ratio_named

_SERIES = "a series of images, as from ds.tomo.invert_passes"
_GRID_ATTRS = ("grid", "grid_step", "magnetic_coordinates", "method")
_TIME_LABELS = {"latest": "time at which the cell was seen (UTC)", "mean": "mean time at which the cell was seen (UTC)"}


@tidy_inputs
def mosaic(series: xr.Dataset, *, how: str = "latest") -> xr.Dataset:
    """Lay the passes of a series on one map of magnetic latitude and local time. It is lazy if the series is.

    A mosaic is no snapshot: plasma crosses the polar cap in about the time between two passes.

    Parameters
    ----------
    series
        Images on ``time, mlat, mlt``, from :func:`invert_passes` or joined with ``xr.concat``.
    how
        "latest" takes each cell from the last pass that resolved it. "mean" averages all the passes that did.

    Returns
    -------
    xarray.Dataset
        On ``mlat, mlt``: ``density`` and ``density_std`` (m-3), or ``ratio`` where the method gives no density;
        ``time_seen``; ``passes``, the number that resolved the cell; and ``resolved``. Other cells hold NaN.
        The error of "latest" is for the moment ``time_seen``. That of "mean" takes the passes' errors as shared, and
        adds the standard error that their scatter implies.

    Examples
    --------
    >>> import xiono
    >>> series = xiono.synthetic.crossing(receivers="A", cadence=10).tec.tomo.invert_passes()
    >>> series.tomo.mosaic(how="mean").density.dims
    ('mlat', 'mlt')
    """
    check_choice("how", how, tuple(_TIME_LABELS))
    name = "density" if "density" in series else "ratio"
    require(series, (name, "resolved", "time"), _SERIES)
    series = with_ratio_named(as_one_series(as_series(series)))
    grid = _polar_grid(series)
    fields = _fields(series, name)
    seen = series["resolved"].variable.astype(bool) & fields[name].notnull()
    passes = seen.sum("time").astype("i4")
    joined = _latest(fields, seen) if how == "latest" else _mean(fields, seen, name)
    joined = {key: field.where(passes > 0) for key, field in joined.items()}

    first, last = series["time"].values[[0, -1]]
    out = xr.Dataset(coords={dim: series[dim].variable for dim in grid.dims})
    out[name] = _labelled(joined[name], series[name].attrs)
    if "density_std" in joined:
        out["density_std"] = _labelled(joined["density_std"], cf("m-3", "standard error of the electron density"))
    time_seen = first + joined["seconds"].round().astype("timedelta64[s]")
    out["time_seen"] = _labelled(time_seen, {"long_name": _TIME_LABELS[how]})
    out["passes"] = _labelled(passes, cf("1", "passes that resolved the cell"))
    out["resolved"] = _labelled(passes > 0, cf("1", "whether any pass resolved the cell"))
    out = out.assign_attrs({key: series.attrs[key] for key in _GRID_ATTRS if key in series.attrs})
    hemisphere = "north" if grid.mlat[0] > 0 else "south"
    out = out.assign_attrs(hemisphere=hemisphere, period=f"{iso(first)} to {iso(last)}", how=how)
    return stamp(with_checksum(out), "Mosaic of passes", series, how=how)


def _polar_grid(series: xr.Dataset) -> PolarGrid:
    if "mlat" not in series.dims or series.attrs.get("grid") != "polar":
        raise XionoError(
            f"A mosaic needs {_SERIES}, all on one Grid.polar. Put each image on it with image.tomo.regrid(grid), "
            "and join them with xr.concat(images, 'time')."
        )
    grid = grid_of(series)
    assert isinstance(grid, PolarGrid)
    return grid


def _fields(series: xr.Dataset, name: str) -> dict[str, xr.Variable]:
    """The value, its error, and the seconds after the first pass at which it was seen."""
    seconds = xr.Variable("time", (series["time"].values - series["time"].values[0]) / SECOND)
    if "time_offset" in series:
        seconds = series["time_offset"].variable.fillna(0) + seconds
    fields = {name: series[name].variable, "seconds": seconds}
    if "density_std" in series:
        error = series["density_std"].variable
        fields["density_std"] = series["swath_std"].variable.fillna(error) if "swath_std" in series else error
    return fields


def _latest(fields: dict[str, xr.Variable], seen: xr.Variable) -> dict[str, xr.Variable]:
    """Complex numbers are ordered by their real part. So one maximum finds the latest value, and holds no pass back."""
    order = fields["seconds"].where(seen, -np.inf)
    latest = {key: (order + 1j * field.where(seen, 0)).max("time", skipna=False) for key, field in fields.items()}
    return {key: pair.imag for key, pair in latest.items()}


def _mean(fields: dict[str, xr.Variable], seen: xr.Variable, name: str) -> dict[str, xr.Variable]:
    count = seen.sum("time").clip(1)

    def mean_of(field: xr.Variable) -> xr.Variable:
        return field.astype(float).where(seen, 0).sum("time") / count

    means = {key: mean_of(field) for key, field in fields.items()}
    if "density_std" in means:
        scatter = (mean_of(fields[name].astype(float) ** 2) - means[name] ** 2).clip(0)
        means["density_std"] = (means["density_std"] ** 2 + scatter / (count - 1).clip(1)) ** 0.5
    return means


def _labelled(field: xr.Variable, attrs: dict) -> xr.Variable:
    return xr.Variable(PolarGrid.dims, field.transpose(*PolarGrid.dims).data, attrs)
