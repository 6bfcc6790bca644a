"""Where scintillation occurs."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from xiono._core import XionoError, cf, check_number, record, require, tidy_inputs, utc_inputs
from xiono.geometry._magnetic import to_blended
from xiono.geometry._space import (
    EARTH_RADIUS,
    distance_to_shell,
    elevation_angle,
    from_geodetic,
    lat_lon,
    length,
    look_direction,
)
from xiono.tec import climatology

SCINTILLATION = "scintillation indices, as from xiono.open_scintillation"
_SETTLED = 240.0  # s after lock, until which the phase's high-pass filter still rings


def trusted(ds: xr.Dataset, name: str, min_elevation: float) -> xr.DataArray:
    """An index where neither multipath nor a fresh lock can have raised it."""
    require(ds, (name, "elevation", "time", "prn"), SCINTILLATION)
    good = ds["elevation"] >= check_number("min_elevation", min_elevation, 0, 90, "degrees")
    if "lock_time" in ds:
        good = good & ~(ds["lock_time"] < _SETTLED)
    return ds[name].where(good)


@utc_inputs
def add_pierce_points(ds: xr.Dataset, *, altitude: float = 350.0) -> xr.Dataset:
    """Add the places where a ground station's lines of sight cross the ionosphere.

    Parameters
    ----------
    ds
        One station's data from :func:`xiono.open_scintillation`. The station's place must be known.
    altitude
        The height at which the rays are placed, in km, from 80 to 2000.

    Returns
    -------
    xarray.Dataset
        `ds` with each ray's ``pierce_lat`` and ``pierce_lon`` (geocentric degrees), and the ``mlat`` (degrees) and
        ``mlt`` (hours) there.
    """
    require(ds, ("elevation", "azimuth", "time"), SCINTILLATION)
    if "receiver" in ds.coords:
        raise XionoError(f"Expected {SCINTILLATION}. For a satellite's TEC, use ds.tec.add_pierce_points.")
    if "lat" not in ds.variables:
        raise XionoError("The station's place is not known. Pass site= to open_scintillation.")
    altitude = check_number("altitude", altitude, 80, 2000, "km")
    lat, lon = float(ds["lat"]), float(ds["lon"])
    elevation, azimuth, time = xr.broadcast(ds["elevation"], ds["azimuth"], ds["time"])
    station = from_geodetic(lat, lon, 0.0)
    sight = look_direction(lat, lon, elevation.values, azimuth.values)
    geocentric = elevation_angle(station, station + sight)
    path = distance_to_shell(length(station), geocentric, EARTH_RADIUS + altitude)
    place = lat_lon(station + sight * path[..., None])
    mlat, mlt = to_blended(*place, np.full(time.shape, altitude), time.values, "blended")
    added = {
        "pierce_lat": (place[0], "degrees_north", "geocentric latitude"),
        "pierce_lon": (place[1], "degrees_east", "longitude"),
        "mlat": (mlat, "degree", "magnetic latitude"),
        "mlt": (mlt, "h", "magnetic local time"),
    }
    ds = ds.assign(
        {name: (time.dims, v, cf(units, f"{what} of the pierce point")) for name, (v, units, what) in added.items()}
    )
    return record(ds.assign_attrs(magnetic_coordinates="blended"), "add_pierce_points", altitude=altitude)


@tidy_inputs
def scintillation_occurrence(
    ds: xr.Dataset,
    name: str = "sigma_phi",
    *,
    thresholds: Sequence[float] = (0.1, 0.25, 0.5),
    min_elevation: float = 20.0,
    by: str | Sequence[str] = (),
    mlat_step: float = 1.0,
    mlt_step: float = 1.0,
) -> xr.Dataset:
    """Map how often a station sees each class of scintillation, at the places where its rays cross the ionosphere.

    A class reaches from its ``threshold``, included, to the next. Samples within 240 s of a lock are left out.

    Parameters
    ----------
    ds
        One station's data from :func:`xiono.open_scintillation`.
    name
        The index to use: "sigma_phi" for the phase, or "s4" for the amplitude.
    thresholds
        The classes' lower edges. By default weak, moderate and strong phase scintillation, in rad.
    min_elevation
        The lowest elevation to use, in degrees.
    by, mlat_step, mlt_step
        As in :func:`xiono.tec.climatology`.

    Returns
    -------
    xarray.Dataset
        A computed climatology on ``mlat, mlt``. Its ``occurrence`` is the share of the samples in each class, on
        ``threshold``.
    """
    values = trusted(ds, name, min_elevation)
    edges = np.array([check_number("thresholds", edge, 0, np.inf) for edge in np.ravel(thresholds)])
    if not edges.size or (np.diff(edges) <= 0).any():
        raise XionoError(f"thresholds={thresholds!r} do not rise. Give the classes' lower edges in order.")
    ds = (ds if "mlat" in ds else add_pierce_points(ds)).assign({name: values})
    just_below = list(edges * (1 - 1e-7))  # so that a class includes its threshold
    table = climatology(ds, name, by=by, thresholds=just_below, mlat_step=mlat_step, mlt_step=mlt_step).compute()
    share = table["occurrence"] - table["occurrence"].shift(threshold=-1, fill_value=0)
    table["occurrence"] = share.assign_attrs(cf("1", "share of samples in the class"))
    return table.assign_coords(threshold=("threshold", edges, table["threshold"].attrs, table["threshold"].encoding))
