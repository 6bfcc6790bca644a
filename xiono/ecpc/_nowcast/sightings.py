"""From ground stations' TEC to a flat list of the places at which sound arcs pierce the shell."""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from xiono._core.errors import TooFewRaysError, XionoError, require, warn
from xiono._core.packed_series import row_median
from xiono.geometry._frames import POSITION, length, on_ground, with_dims
from xiono.geometry._times import SECOND, iso, seconds
from xiono.tomo._shell_maps import through_shell

PAST = 3600 * SECOND  # of rays that a nowcast reads
_EPOCHS = -60.0 * np.array([40, 32, 25, 19, 14, 10, 7, 4, 2, 0])  # s at which the rays are fitted
_STEP = 60.0  # s to which the rays are thinned first
_LOWEST = 25.0  # degrees. Lower rays are long, and a thin shell describes them poorly.
_JUMP = 20.0  # TECU in one step, which is more than the edge of any patch
_NOISY = 2.0  # TECU: the median second difference above which a satellite's TEC is noise
_FEWEST_BENDS = 10  # second differences, so that one patch's edges are not taken for noise
_SILENCE = 600.0  # s without a ray, after which a station has dropped out
_FEWEST_ARCS, _SHORTEST = 4, 600.0  # that last for so many seconds
_MOST_SAMPLES = 2000
_MOST_NAMED = 6
_GROUND_TEC = "the TEC of ground stations, as from xiono.open_tec"


class Sightings(NamedTuple):
    """Each is one ray at one time."""

    place: np.ndarray  # unit vectors, on (sighting, 3)
    time: np.ndarray  # s after the nowcast's start
    slant: np.ndarray  # slant over vertical TEC
    tec: np.ndarray
    arc: np.ndarray

    def take(self, rows: np.ndarray) -> Self:
        return type(self)(*(column[rows] for column in self))


def ground_rays(rays: xr.Dataset) -> xr.Dataset:
    """What a nowcast needs, on (receiver, time, prn) and still lazy."""
    require(rays, ("stec", "elevation", "azimuth", *POSITION, "time", "prn"), _GROUND_TEC)
    rays = rays.expand_dims([dim for dim in ("time", "prn") if dim not in rays.dims])
    rays = with_dims(rays, ["stec", "elevation", "azimuth", *(["arc"] if "arc" in rays else [])])
    if not rays.sizes["time"]:
        raise XionoError("The Dataset has no times. Check that the slice you selected lies within the data's period.")
    return rays


def check_on_ground(radius: xr.DataArray) -> None:
    if (radius.notnull() & ~on_ground(radius)).any():
        raise XionoError("A nowcast needs stations on the ground, and some of these receivers fly. Use ds.tomo.invert.")


def last_ray(rays: xr.Dataset) -> np.datetime64:
    is_tracked = (rays["stec"] + rays["elevation"]).notnull().any(["receiver", "prn"]).values
    if not is_tracked.any():
        raise TooFewRaysError(f"There is no ray in the hour up to {iso(rays['time'].values[-1])}. Select another time.")
    return rays["time"].values[is_tracked][-1]


def fitted_sightings(rays: xr.Dataset, start: np.datetime64) -> Sightings:
    """Those of `rays`, which are in memory and end by `start`, that a nowcast fits. It warns of what is amiss."""
    sightings, faults, silent = sightings_at(rays, start, _EPOCHS)
    if faults:
        more = f", and {len(faults) - _MOST_NAMED} more" if len(faults) > _MOST_NAMED else ""
        warn(f"Some arcs are cut at a jump, or left out as noise: {', '.join(faults[:_MOST_NAMED])}{more}.")
    if silent:
        warn(f"{', '.join(silent)} has no ray in the last {_SILENCE / 60:g} minutes. The errors are larger around it.")
    arcs, counts = np.unique(sightings.arc, return_counts=True)
    lasting = sum(np.ptp(sightings.time[sightings.arc == arc]) >= _SHORTEST for arc in arcs)
    if lasting < _FEWEST_ARCS:
        raise TooFewRaysError(
            f"Too few rays for a nowcast: up to {iso(start)}, {lasting} sound arcs above {_LOWEST:g} degrees last for "
            f"{_SHORTEST / 60:g} minutes, and {_FEWEST_ARCS} are needed. Give the last 40 minutes, or more stations."
        )
    return sightings.take(np.isin(sightings.arc, _spread_out(sightings, arcs[counts > 1])))


def sightings_at(rays: xr.Dataset, start: np.datetime64, epochs: np.ndarray) -> tuple[Sightings, list[str], list[str]]:
    """Each station's samples nearest to the `epochs`, the lines of sight that have faults, and the silent stations."""
    check_on_ground(rays["radius"])
    parts, faults, silent = [], [], []
    for number, (name, station) in enumerate(_stations(rays, start)):
        clock = seconds(station["time"].values, start)
        if not clock.size or clock[-1] < -_SILENCE:
            silent.append(name)
        if not clock.size:
            continue
        tec, elevation = station["stec"].values, station["elevation"].values
        arc, is_noisy, has_jump = _arcs(station, clock)
        is_used = (elevation >= _LOWEST) & np.isfinite(tec + station["azimuth"].values)
        faults += [f"{name}:{prn}" for prn in station["prn"].values[is_used.any(axis=0) & (is_noisy | has_jump)]]
        lag = abs(clock[:, None] - epochs)
        is_epoch = np.isin(np.arange(clock.size), lag.argmin(axis=0)[lag.min(axis=0) < _SILENCE / 2])
        row, column = np.nonzero(is_used & ~is_noisy & is_epoch[:, None])
        geometry = [station[key].values[row] for key in POSITION] + [elevation[row, column]]
        place, slant = through_shell(*geometry, station["azimuth"].values[row, column])
        label = (arc[row, column] * tec.shape[1] + column) * rays.sizes["receiver"] + number
        parts.append(Sightings(place, clock[row], slant, tec[row, column], label))
    if not parts:
        raise TooFewRaysError(f"There is no ray in the hour around {iso(start)}. Select another time.")
    joined = Sightings(*map(np.concatenate, zip(*parts, strict=True)))
    return joined.take(np.isfinite(joined.slant)), faults, silent


def _stations(rays: xr.Dataset, start: np.datetime64) -> Iterator[tuple[str, xr.Dataset]]:
    """Each at its own times, with the last sample of each minute counted from `start`."""
    minute = np.ceil(seconds(rays["time"].values, start) / _STEP)
    is_tracked = rays["stec"].notnull().any("prn").values
    for index, name in enumerate(rays["receiver"].values):
        own = np.flatnonzero(is_tracked[index])
        yield str(name), rays.isel(receiver=index, time=own[np.diff(minute[own], append=np.inf) > 0])


def _arcs(station: xr.Dataset, clock: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The number of each sample's arc, on (time, prn), and whether each satellite is noisy, or has a jump."""
    tec = station["stec"].values
    change = abs(np.diff(tec, axis=0, prepend=np.nan))
    goes_on = (change <= _JUMP) & (np.diff(clock, prepend=np.nan) <= _SILENCE)[:, None]
    if "arc" in station:
        goes_on &= np.diff(station["arc"].values, axis=0, prepend=np.nan) == 0
    bends = abs(np.diff(tec, 2, axis=0, prepend=np.nan, append=np.nan))
    least = np.maximum(_NOISY, row_median(change.T))  # noise bends more than it climbs, and a patch does not
    is_noisy = (row_median(bends.T) > least) & (np.isfinite(bends).sum(axis=0) >= _FEWEST_BENDS)
    return np.cumsum(~goes_on, axis=0), is_noisy, (change > _JUMP).sum(axis=0) > 0


def _spread_out(sightings: Sightings, arcs: np.ndarray) -> np.ndarray:
    """As many arcs as can be fitted, each the farthest from those before it. A dense network sees much twice."""
    members = sightings.arc == arcs[:, None]
    sizes = members.sum(axis=1)
    if sizes.sum() <= _MOST_SAMPLES:
        return arcs
    centres = members @ sightings.place / sizes[:, None]
    chosen, gap = [int(sizes.argmax())], np.full(arcs.size, np.inf)
    while sizes[chosen].sum() < _MOST_SAMPLES:
        gap = np.minimum(gap, length(centres - centres[chosen[-1]]))
        chosen.append(int((gap * sizes).argmax()))
    return arcs[chosen]
