"""Write simulated observations as RINEX, and their orbits as SP3."""

import numpy as np
import pandas as pd

from xiono import synthetic
from xiono._core.constants import TECU_PER_METRE
from xiono.geometry._frames import elevation_angle, from_geodetic, length, slab_mapping

C, F = 299792458.0, np.array([1575.42e6, 1227.6e6])
START = np.datetime64("2015-11-01T06:00", "ns")  # GPS time, 17 s ahead of UTC
TIME = START + np.arange(90) * np.timedelta64(10, "s")
LOW, GPS = synthetic.Orbit.through(50, 0, altitude=500, heading=0, time=START), synthetic.gps_constellation(START)
BIASES, RECEIVER_BIAS = {name: 3 * np.sin(i) for i, name in enumerate(GPS)}, -4.0  # ns


STATION = from_geodetic(69.66, 18.94, 0.1)  # km


def truth(name, station=None):
    """Slant TEC at the orbiter, or at a `station` beneath a thin shell 350 km up."""
    if station is not None:
        elevation = elevation_angle(station, GPS[name].position(TIME))
        zenith = np.arcsin(length(station) / 6721.2 * np.cos(np.radians(elevation)))
        return np.where(elevation > 15, 20 / np.cos(zenith), np.nan)
    elevation = elevation_angle(LOW.position(TIME), GPS[name].position(TIME))
    return np.where(elevation > 15, (6 + np.sin(np.arange(90) / 9)) * slab_mapping(LOW.radius, elevation), np.nan)


def rinex_text(version, faults=None, station=None):
    """Every satellite slips one cycle of L1 at the 50th epoch, unflagged.

    `faults` maps satellites to the TECU that are falsely added at each epoch to their phase and to their code.
    """
    types = (
        {"SYS / # / OBS TYPES": "G    4 L1C L2W C1W C2W"}
        if version == 3
        else {"# / TYPES OF OBSERV": "     4    L1    L2    P1    P2"}
    )
    header = {"RINEX VERSION / TYPE": f"{version + 0.02:9.2f}           OBSERVATION DATA    G", "MARKER NAME": "SAT-1"}
    if station is not None:
        header |= {"MARKER NAME": "TRO1", "APPROX POSITION XYZ": "".join(f"{1e3 * km:14.4f}" for km in station)}
    receiver = LOW.position(TIME) if station is None else station
    lines, fields = [f"{text:60}{label}" for label, text in (header | types | {"END OF HEADER": ""}).items()], {}
    for name in GPS:
        distance, delay = (
            1e3 * length(GPS[name].position(TIME) - receiver)[:, None],
            40.3e16 * truth(name, station)[:, None] / F**2,
        )
        phase = (distance - delay) * F / C + [100, -70] + np.outer(np.arange(90) >= 50, [1, 0])
        fields[name] = np.hstack([phase, distance + delay + np.array([1e-9 * C * (BIASES[name] + RECEIVER_BIAS), 0])])
    for name, (in_phase, in_code) in (faults or {}).items():
        fields[name][:, 1] -= in_phase / TECU_PER_METRE * F[1] / C
        fields[name][:, 3] += in_code / TECU_PER_METRE
    for i, time in enumerate(pd.DatetimeIndex(TIME)):
        seen = {
            name: "".join(f"{v:14.3f}  " for v in values[i])
            for name, values in fields.items()
            if np.isfinite(values[i, 0])
        }
        clock = f"{time:%m %d %H %M}{time.second:11.7f}  0{len(seen):3d}"
        lines += (
            [f"> {time:%Y} {clock}", *(n + f for n, f in seen.items())]
            if version == 3
            else [f" {time:%y} {clock}{''.join(seen)}", *seen.values()]
        )
    return "\n".join(lines) + "\n"


def sp3_text(orbits=GPS, minutes=15, count=12):
    times, names = START + np.arange(-5, count - 5) * np.timedelta64(minutes, "m"), list(orbits)
    lines = [
        f"#cP{pd.Timestamp(times[0]):%Y %m %d %H %M}  0.00000000 {count:7d} ORBIT IGS08 FIT  SIM",
        "##",
        f"+  {len(names):3d}   {''.join(names[:17])}",
        f"+        {''.join(names[17:])}",
    ]
    for time in times:
        lines += [f"*  {pd.Timestamp(time):%Y %m %d %H %M}  0.00000000"]
        lines += [f"P{name}{''.join(f'{v:14.6f}' for v in (*o.position(time), 0))}" for name, o in orbits.items()]
    return "\n".join([*lines, "EOF\n"])
