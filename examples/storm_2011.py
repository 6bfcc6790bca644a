"""The patch of 2011-09-26, from the paper's four potentials and from ACE's solar wind. Nothing is tuned.

python examples/storm_2011.py [ACE_FILE ...]
"""

import sys

import numpy as np
import xarray as xr

import xiono

RELEASE = "2011-09-26T18:30"


def clock(times: np.ndarray) -> str:
    return ", ".join(str(time)[11:16] for time in times)


def report(name: str, drivers: xr.Dataset) -> None:
    tracks = drivers.ecpc.trace(start=RELEASE, tec=15.2)
    exits = np.sort(tracks.exit_time.values)[[0, -1]]
    window = drivers.ecpc.arrival("Ny-Ålesund", start=RELEASE).oval_window.values
    edge = tracks.boundary.sel(time=[f"2011-09-26T{time}" for time in ("18:30", "19:00", "19:30", "20:00", "20:30")])
    print(f"{name}: first and last exit {clock(exits)}, with {float(tracks.exit_vtec.mean()):.1f} TECU")
    print(
        f"  ensemble 10, 50, 90%: {clock(window)}; boundary's colatitude each half hour: {(90 - edge.values).round(1)}"
    )


if __name__ == "__main__":
    times = np.array(
        [f"2011-09-26T{time}" for time in ("18:30", "18:40", "19:30", "19:40", "20:30", "22:30")], "datetime64[ns]"
    )
    potential = xr.Dataset({"potential": ("time", [68.0, 68, 94, 95, 60, 60])}, {"time": times})  # the ends are held
    report("Potentials", potential.ecpc.reconnection(onset="2011-09-26T19:00"))  # when the AE index began to grow
    if sys.argv[1:]:
        wind = xiono.open_solar_wind(sys.argv[1:]).sel(time=slice("2011-09-26T15:00", "2011-09-26T22:00"))
        report("ACE", wind.ecpc.reconnection())
