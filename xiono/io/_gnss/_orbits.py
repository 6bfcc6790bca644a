"""Satellite orbits from SP3 files, netCDF files or Datasets, interpolated to any time."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import scipy
import xarray as xr

from xiono._core import XionoError
from xiono.geometry._space import unit_vector
from xiono.geometry._time import seconds
from xiono.io._files import Paths, find_files, merged, open_netcdf, sniff
from xiono.io._gnss._sp3 import AXES, positions, read_sp3, to_gps

_DEGREE = 7  # of the spline: centimetres for GNSS orbits at 15 minutes
_GAP_STEPS = 2.5  # usual steps, beyond which samples have a gap between them
_SAME_ORBIT = dict.fromkeys(AXES, 10.0)  # m, within which two solutions agree
_NAME = re.compile(r"(\.(sp3|eph)(\.(gz|z|bz2|zip))?|_SP3[ABC]\w+\.(zip|dbl))$", re.I)


@dataclass(frozen=True)
class Track:
    """Earth-fixed metres at GPS times."""

    time: np.ndarray
    position: np.ndarray

    def at(self, time: np.ndarray) -> np.ndarray:
        """NaN more than one step from the samples. A gap is never bridged."""
        known = np.isfinite(self.position).all(axis=1)
        own, first = np.unique(self.time[known], return_index=True)
        out = np.full((time.size, 3), np.nan)
        if own.size < 2:
            return out
        sampled = seconds(own, own[0])
        wanted = seconds(time, own[0])
        position = self.position[known][first]
        step = np.median(np.diff(sampled))
        after_gaps = np.flatnonzero(np.diff(sampled) > _GAP_STEPS * step) + 1
        for run in np.split(np.arange(sampled.size), after_gaps):
            inside = (wanted >= sampled[run[0]] - step) & (wanted <= sampled[run[-1]] + step)
            if run.size > 2 and inside.any():
                degree = min(_DEGREE, run.size - 1)
                spline = scipy.interpolate.make_interp_spline(sampled[run], position[run], degree)
                out[inside] = spline(wanted[inside])
        return out


def orbit_files(orbits: Paths | xr.Dataset) -> list[Path]:
    return [] if isinstance(orbits, xr.Dataset) else find_files(orbits, lambda path: bool(_NAME.search(path.name)))


def read_tracks(orbits: Paths | xr.Dataset) -> dict[str, Track]:
    if isinstance(orbits, xr.Dataset):
        parts = {"the orbit Dataset": _positions_of(orbits, "The orbit Dataset")}
    else:
        parts = {str(path): _read(path) for path in orbit_files(orbits)}
    joined = merged(list(parts.values()), list(parts), _SAME_ORBIT)
    return {
        str(name): Track(own.index.get_level_values("time").to_numpy("datetime64[ns]"), own.to_numpy())
        for name, own in joined.groupby(level="satellite")
    }


def _read(path: Path) -> pd.DataFrame:
    if sniff(path) not in ("netcdf", "hdf5"):
        return read_sp3(path)
    with open_netcdf(path) as stored:
        ds = xr.decode_cf(stored).load()
    if "time_system" not in ds.attrs:
        raise XionoError(
            f'{path} does not state its time scale. Save the orbit with the attribute time_system, as "GPS" or "UTC".'
        )
    return _positions_of(ds, str(path))


def _positions_of(ds: xr.Dataset, source: str) -> pd.DataFrame:
    if "position" in ds:
        position = ds["position"]
    elif {"x", "y", "z"} <= set(ds.variables):
        position = xr.concat([ds[axis] for axis in "xyz"], "axis")
    elif {"lat", "lon", "radius"} <= set(ds.variables):
        up = xr.apply_ufunc(unit_vector, ds["lat"].compute(), ds["lon"].compute(), output_core_dims=[["axis"]])
        position = up * ds["radius"]
    else:
        position = xr.DataArray()
    names = next((dim for dim in ("sv", "prn", "receiver") if dim in position.dims), None)
    others = [size for dim, size in position.sizes.items() if dim not in ("time", names)]
    if "time" not in position.dims or position["time"].dtype.kind != "M" or others != [len(AXES)]:
        raise XionoError(
            f"{source} needs Earth-fixed 'position' on (time, 3), or x, y and z on time, with dates as times. "
            "For several satellites, add a dimension 'sv'."
        )
    system = str(ds.attrs.get("time_system", "GPS")).upper()
    time = to_gps(position["time"].values.astype("datetime64[ns]"), system, source)
    each = {str(name): position.sel({names: name}) for name in position[names].values} if names else {"": position}
    parts = []
    for name, own in each.items():
        label = f"G{int(name):02d}" if name.isdigit() else name
        parts.append(positions(time, [label] * time.size, np.asarray(own.transpose("time", ...), float)))
    return pd.concat(parts)
