"""Write ground stations' files, with TEC from a thin shell that has a patch now and then."""

import numpy as np
import pandas as pd
import xarray as xr

from xiono.geometry._frames import from_geodetic

PLACES = {"NYA2": (78.93, 11.86), "TRO2": (69.66, 18.94)}
VERTICAL = 20.0  # TECU


def records(minutes=240, start=0, second=30, patches=0.0):
    """Twelve satellites that each rise or set for hours, under BiScEF's names. Every arc has its own offset."""
    minute, svid = (each.ravel() for each in np.meshgrid(start + np.arange(minutes), np.arange(1, 13), indexing="ij"))
    elevation = 47 + 37 * np.sin(2 * np.pi * (minute / 480 + svid / 12))
    zenith = np.arcsin(6358 / 6721.2 * np.cos(np.radians(elevation)))
    vertical = VERTICAL + patches * np.exp(-(((minute + 3 * svid) % 70 - 35) ** 2) / 50)
    columns = {"GPSWeek": 2245, "TOW": 60 * (minute + 1) + second, "SVID": svid, "Azimuth": 30.0 * svid - 15}
    return pd.DataFrame(columns | {"Elevation": elevation, "TEC": vertical / np.cos(zenith) + 17.0 * svid - 100})


def write_biscef(path, rows, station="NYA2", sign=1):
    columns = rows.drop(columns="TEC").assign(TECtow_uncal=sign * rows["TEC"])
    attrs = {
        "BiScEFVersion": "1.0",
        "ReceiverCode": station,
        "ReceiverCoord": 1e3 * from_geodetic(*PLACES[station], 0.1),
    }
    xr.Dataset({name: ("record", values.to_numpy()) for name, values in columns.items()}, attrs=attrs).to_netcdf(path)
    return path


def write_ismr(path, rows):
    cells = pd.DataFrame(1, rows.index, range(62))
    for place, name in {0: "GPSWeek", 1: "TOW", 2: "SVID", 4: "Azimuth", 5: "Elevation", 22: "TEC"}.items():
        cells[place] = rows[name]
    cells[13] = 0.05
    cells.to_csv(path, header=False, index=False)
    return path
