"""A simulated topside and plasmasphere that shares no formula with the package's background."""

import numpy as np

from xiono import synthetic
from xiono.geometry._frames import lat_lon, length

DAY = np.datetime64("2013-01-14", "ns")


def density(position, time):
    """An O+ layer with equatorial crests that follows the Sun, under a plasmasphere with a bulge."""
    (lat, lon), radius = lat_lon(position), length(position) / 6371.2
    mlat = lat + 9 * np.cos(np.radians(lon + 70))
    daylight = np.cos(2 * np.pi * ((time - DAY) / np.timedelta64(24, "h") + lon / 360 - 0.6))
    shape = 0.25 + np.exp(-(((abs(mlat) - 12) / 14) ** 2)) * (1 + 0.25 * np.cos(np.radians(4 * lon)))
    oxygen = 7e10 * shape * (1 + 0.6 * daylight) * np.exp((1.1256 - radius) * 6371.2 / (230 + 50 * daylight))
    shell = radius / np.maximum(np.cos(np.radians(mlat)) ** 2, 0.01)
    return oxygen + 9e9 * radius**-3.5 * (0.1 + (1 + 0.2 * daylight) / (1 + (shell / 3.8) ** 8))


def times(seconds, step, start=DAY):
    return start + np.arange(0, seconds, step) * np.timedelta64(1, "s")


def orbit(altitude=800, inclination=72, node=215, phase=0):
    return synthetic.Orbit.from_elements(altitude=altitude, inclination=inclination, node=node, phase=phase, time=DAY)


def day(step, source=density):
    """A day of one receiver like COSMIC-1's, with 0.1 TECU of noise and arc biases of 1 TECU."""
    return synthetic.observe_tec(
        source,
        {"C001": orbit()},
        synthetic.gps_constellation(DAY),
        times(86400, step),
        min_elevation=20,
        noise=0.1,
        offset=1.0,
    )


def probe(source=density):
    """A satellite like DMSP's, at 800 km in nearly the same local time, half an orbit apart."""
    return synthetic.observe_langmuir(source, {"F16": orbit(800, 81, 210, 170)}, times(86400, 20))
