"""Where the receivers of a TEC or Langmuir Dataset are."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from xiono._core import XionoError
from xiono.geometry._space import unit_vector
from xiono.geometry._time import SECOND, iso

POSITION = ("lat", "lon", "radius")
TEC_DATA = "TEC data, as from xiono.open_tec"
PROBE_DATA = "Langmuir data, as from xiono.open_langmuir"


def with_dims(ds: xr.Dataset, names: Sequence[str]) -> xr.Dataset:
    """The variables `names` and the positions, in standard order, whatever `sel` or `where` did to their dimensions."""
    ds = ds.reset_coords([name for name in (*names, *POSITION) if name in ds.coords])[[*names, *POSITION]]
    for dim in ("receiver", "time"):
        if dim not in ds.dims:
            ds = ds.expand_dims(dim if dim in ds.coords else {dim: ["unnamed"]})
    for name in POSITION:
        if "prn" in ds[name].dims and ds.sizes["prn"]:
            ds[name] = ds[name].reduce(np.fmax.reduce, "prn") if ds[name].chunks is None else ds[name].max("prn")
    if "prn" in ds.coords and "prn" not in ds.dims:
        ds = ds.drop_vars("prn").assign({name: ds[name].expand_dims("prn") for name in names})
    return ds.transpose("receiver", "time", ...)


def positions(ds: xr.Dataset) -> np.ndarray:
    """Earth-fixed km, shaped as `ds.lat` with one more axis."""
    return unit_vector(ds["lat"].values, ds["lon"].values) * ds["radius"].values[..., None] / 1e3


def check_span(ds: xr.Dataset, minutes: float, what: str) -> None:
    """Refuse, without reading any data, a Dataset that is empty or longer than one event."""
    time = np.atleast_1d(ds["time"].values)
    if not time.size:
        raise XionoError("The Dataset has no times. Check that the slice you selected lies within the files' period.")
    span = (time.max() - time.min()) / SECOND / 60
    if span > minutes:
        start = time.min()
        raise XionoError(
            f"The data span {span:,.0f} minutes, and the limit of {what} is {minutes:g} minutes. Select one pass, as in "
            f"ds.sel(time=slice('{iso(start)}', '{iso(start + 180 * SECOND)}')), "
            "or image every polar pass with ds.tomo.invert_passes."
        )


def lowest_radius(position: np.ndarray) -> float:
    """Mean radius of the lowest receiver, from positions on (receiver, time, 3)."""
    radii = np.linalg.norm(position, axis=-1)
    return float(min(np.nanmean(radius) for radius in radii if np.isfinite(radius).any()))
