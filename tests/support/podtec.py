"""Small files in CDAAC's podTec format."""

import numpy as np
import xarray as xr

START = np.datetime64("2013-01-14T06:00:00")


def write_arc(path, engine="scipy", frame="ECF", **attrs):
    gps_seconds = (START - np.datetime64("1980-01-06")).astype(float) + 16
    columns = {
        "TEC": [5.0, -0.5, -999],
        "x_LEO": 7170.0,
        "y_LEO": 0.0,
        "z_LEO": 0.0,
        "x_GPS": 22170.0,
        "y_GPS": 15000.0,
        "z_GPS": 0.0,
    }
    ds = xr.Dataset(
        {name: ("time", np.broadcast_to(v, 3), {"long_name": frame}) for name, v in columns.items()}, attrs=attrs
    )
    ds.assign_coords(time=("time", [0.0, 1, 2], {"add_offset": gps_seconds})).to_netcdf(path, engine=engine)
    return path
