"""Where the auroral oval is."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xiono._core import XionoError, check_choice, check_number
from xiono.geometry._time import iso, seconds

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
