"""Constant drivers, and the convection in spherical coordinates, written apart from the package's."""

import numpy as np
import scipy.integrate
import xarray as xr

START = np.datetime64("2011-09-26T18:00", "ns")


def constant(dayside, nightside, minutes=240):
    time = START + np.array([0, minutes], "timedelta64[m]")
    return xr.Dataset(
        {"dayside": ("time", [float(dayside)] * 2), "nightside": ("time", [float(nightside)] * 2)}, {"time": time}
    )


def wind(bz, **attrs):
    """Made-up solar wind, a sample a minute."""
    time = START + np.arange(len(bz)) * np.timedelta64(60, "s")
    columns = {"speed": 470.0, "by": 0.0, "bz": ("time", np.asarray(bz, float)), "density": 5.0}
    return xr.Dataset(columns, {"time": time}, {"location": "bow shock"} | attrs)


def integrate(dayside, nightside, mlat, mlt, duration, rtol=1e-8):
    """Where a tracer that stays in the polar cap is after `duration` seconds, by scipy."""
    m, radius, gap = np.arange(1, 21), 6371e3, np.pi / 6
    series = -1e3 * ((-1.0) ** m * dayside - nightside) * np.sin(m * gap) / (gap * np.pi * m**2)

    def motion(time, place):
        colatitude, theta = place
        edge = np.arcsin(np.sqrt((0.5e9 + 1e3 * (dayside - nightside) * time) / (2 * np.pi * radius**2 * 31e-6)))
        terms = m * series * (np.tan(colatitude / 2) / np.tan(edge / 2)) ** m
        scale = radius**2 * np.sin(colatitude) * 62e-6 * np.cos(colatitude)
        return terms @ np.cos(m * theta) / scale, -terms @ np.sin(m * theta) / (scale * np.sin(colatitude))

    end = scipy.integrate.solve_ivp(
        motion, (0, duration), np.radians([90 - mlat, 15 * mlt]), rtol=rtol, atol=rtol / 100
    ).y[:, -1]
    return 90 - np.degrees(end[0]), np.degrees(end[1]) / 15
