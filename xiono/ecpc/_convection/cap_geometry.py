"""The plane in which plasma is moved, with the polar cap's circle and the auroral oval on it.

A place is w = tan(colatitude / 2) exp(i theta), with theta from midnight towards dawn. The map is conformal, and the
flow is regular at the pole.
"""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xiono._core.errors import XionoError, check_choice, check_number
from xiono.geometry._frames import wrap
from xiono.geometry._times import iso, seconds

RADIUS = 6371e3  # m
EQUATORIAL_FIELD = 31000e-9  # T
_WHOLE_FLUX = 2 * np.pi * RADIUS**2 * EQUATORIAL_FIELD / 1e9  # GWb through a hemisphere

# Starkov (1994): rows b0 to b3 of the amplitudes A0 to A3 (degrees) and the phases a1 to a3 (h).
_STARKOV = {
    "poleward": (
        (-0.07, -10.06, -4.44, -3.77, -6.61, 6.37, -4.48),
        (24.54, 19.83, 7.47, 7.90, 10.17, -1.10, 10.16),
        (-12.53, -9.33, -3.01, -4.73, -5.80, 0.34, -5.87),
        (2.15, 1.24, 0.25, 0.91, 1.19, -0.38, 0.98),
    ),
    "equatorward": (
        (1.61, -9.59, -12.07, -6.56, -2.22, -23.98, -20.07),  # one published code has 1.16 for the first
        (23.21, 17.78, 17.49, 11.44, 1.50, 42.79, 36.67),
        (-10.97, -7.20, -7.96, -6.73, -0.58, -26.96, -24.20),
        (2.03, 0.96, 1.15, 1.31, 0.08, 5.56, 5.11),
    ),
}
_AL_FROM_KP = (18, -12.3, 27.2, -2)  # nT, by rising powers
_STALEST = 3600  # s by which a user's oval may end before the forecast


def starkov_oval(mlt: ArrayLike, kp: float, *, edge: str = "poleward") -> np.ndarray:
    """Give the magnetic latitude of an edge of the auroral oval, by the model of Starkov (1994).

    Parameters
    ----------
    mlt
        The magnetic local times, in hours.
    kp
        The index of geomagnetic activity Kp, from 0 to 9.
    edge
        The edge that is wanted: "poleward" or "equatorward".

    Returns
    -------
    numpy.ndarray
        The edge's degrees from the magnetic equator, in the shape of `mlt`.

    Examples
    --------
    >>> starkov_oval([0, 12], kp=3).round()
    array([72., 76.])
    """
    check_choice("edge", edge, _STARKOV)
    al_index = np.polynomial.polynomial.polyval(check_number("kp", kp, 0, 9), _AL_FROM_KP)
    terms = np.polynomial.polynomial.polyval(np.log10(al_index), np.array(_STARKOV[edge]))
    mean_colatitude, amplitudes, phases = terms[0], terms[1:4], terms[4:]
    waves = [
        amplitude * np.cos(np.radians(15 * (order * np.asarray(mlt) + phase)))
        for order, amplitude, phase in zip((1, 2, 3), amplitudes, phases, strict=True)
    ]
    return 90 - mean_colatitude - sum(waves)


def oval_edges(
    oval: Any, kp: float | None, time: np.ndarray, mlt: np.ndarray, boundary: np.ndarray, width: float
) -> tuple[np.ndarray, np.ndarray]:
    """The sizes of the poleward and the equatorward edge's MLAT, for places on (time, ...).

    The oval is as wide as Starkov's if there is a `kp`, and otherwise `width` degrees.
    """
    poleward = _poleward_edge(oval, kp, time, mlt, boundary)
    if kp is None:
        return poleward, poleward - width
    return poleward, poleward - starkov_oval(mlt, kp) + starkov_oval(mlt, kp, edge="equatorward")


def _poleward_edge(oval: Any, kp: float | None, time: np.ndarray, mlt: np.ndarray, boundary: np.ndarray) -> np.ndarray:
    """From the model's `boundary`, Starkov or the user."""
    if isinstance(oval, str):
        check_choice("oval", oval, ("boundary", "starkov"))
        if oval == "starkov" and kp is None:
            raise XionoError("Starkov's oval needs the activity. Pass kp=, from 0 to 9.")
        return boundary if kp is None or oval == "boundary" else starkov_oval(mlt, kp)
    if not isinstance(oval, xr.DataArray) or not oval.ndim:
        return np.array(abs(check_number("oval", oval, -90, 90, "degrees MLAT")))
    if set(oval.dims) - {"time", "mlt"} or not oval.notnull().any():
        raise XionoError(f"The oval has the dimensions {oval.dims}, or no values. Give its MLAT on time, mlt or both.")
    absent = {dim: [first] for dim, first in (("time", time[0]), ("mlt", 0.0)) if dim not in oval.dims}
    oval = abs(oval).expand_dims(absent)
    oval = oval.sortby("time").dropna("time").transpose("time", "mlt")
    own, wanted = seconds(oval["time"].values, time[0]), seconds(time, time[0])
    if not own.size or own[0] > wanted[-1] or own[-1] < -_STALEST:
        raise XionoError(
            f"The oval has no values near the forecast, {iso(time[0])} to {iso(time[-1])}. Give it for those times."
        )
    rows = np.column_stack([np.interp(wanted, own, column) for column in oval.values.T])
    return np.array(
        [np.interp(where, oval["mlt"].values, row, period=24) for where, row in zip(mlt, rows, strict=True)]
    )


# Places in the plane, and the polar cap's circle.


def to_plane(mlat: ArrayLike, mlt: ArrayLike) -> np.ndarray:
    return np.tan(np.radians(90 - np.abs(mlat)) / 2) * np.exp(1j * np.radians(15 * np.asarray(mlt)))


def from_plane(w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The size of the MLAT, and the MLT."""
    colatitude = 2 * np.degrees(np.arctan(np.abs(w), dtype=float))
    return 90 - colatitude, wrap(np.angle(w, deg=True) / 15, 24.0)


def size_in_plane(colatitude: np.ndarray | float) -> np.ndarray:
    return np.tan(np.radians(colatitude) / 2)


def cap_radius(flux: np.ndarray) -> np.ndarray:
    """Degrees, from GWb (eq. 6)."""
    return np.degrees(np.arcsin(np.sqrt(flux / _WHOLE_FLUX)))


def cap_flux(radius: np.ndarray | float) -> np.ndarray:
    """GWb, from degrees."""
    return _WHOLE_FLUX * np.sin(np.radians(radius)) ** 2


def rim_colatitude(radius: np.ndarray, offset: float, mlt: np.ndarray | float) -> np.ndarray:
    """Degrees from the pole to a circle whose centre lies `offset` degrees towards midnight."""
    if not offset:
        return radius
    along, up = np.sin(np.radians(offset)) * np.cos(np.radians(15 * mlt)), np.cos(np.radians(offset))
    half_chord = np.arccos(np.minimum(np.cos(np.radians(radius)) / np.hypot(along, up), 1))
    return np.degrees(np.arctan2(along, up) + half_chord)


def centred_on_cap(w: np.ndarray, offset: float) -> np.ndarray:
    """Places on a sphere that is turned until the polar cap's centre is its pole."""
    if not offset:
        return w
    centre = float(size_in_plane(offset))
    return (w - centre) / (1 + centre * w)


def centring_slope(w: np.ndarray, offset: float) -> np.ndarray:
    """The derivative of `centred_on_cap`."""
    centre = float(size_in_plane(offset))
    return (1 + centre**2) / (1 + centre * w) ** 2


def radial_field(square: np.ndarray) -> np.ndarray:
    """T, from |w|^2. It is kept from zero at the equator, where nothing flows."""
    return 2 * EQUATORIAL_FIELD * np.maximum(1 - square, 1e-6) / (1 + square)


def as_drift(motion: np.ndarray, w: np.ndarray) -> np.ndarray:
    """m/s along the plane's axes, from dw/dt."""
    return motion * 2 * RADIUS / (1 + abs(w) ** 2)


def motion_per_slope(w: np.ndarray) -> np.ndarray:
    """dw/dt for a potential that slopes by 1 kV over a unit of the plane (eq. 12)."""
    square = w.real**2 + w.imag**2
    return 1e3 / (2 * RADIUS) ** 2 * (1 + square) ** 2 / radial_field(square)
