"""Close approaches of receivers, where the tomography works best."""

import functools
import itertools

import numpy as np
import pandas as pd
import xarray as xr

from xiono._core import XionoError, cf, check_number, common, per_chunk, require, stamp, tidy_inputs
from xiono.geometry._grids import hemisphere_sign
from xiono.geometry._receivers import POSITION, with_dims
from xiono.geometry._space import lat_lon, length
from xiono.geometry._time import SECOND, Duration, as_seconds
from xiono.tomo._events._seconds import LONGEST_STEP, each_second, in_formation, magnetic

_COLUMNS = ["pair", "second", "distance", "mlat", "mlt", "lat", "lon"]


@tidy_inputs
def find_events(
    ds: xr.Dataset,
    *,
    max_distance: float = 580.0,
    min_mlat: float = 70.0,
    min_duration: Duration = 90,
    hemisphere: str = "both",
    window: Duration = 170,
) -> xr.Dataset:
    """Find where two receivers' tracks meet. The defaults are those of Follestad et al. (2020, section 4.4).

    Only positions are read, chunk by chunk. Receivers that fly together, like Swarm A and C, make no event with each
    other. Where both meet a third, the event describes the first pair in the order of ``ds.receiver``.

    Parameters
    ----------
    ds
        The positions of two or more receivers, as from :func:`xiono.open_tec` or :func:`xiono.open_tle`.
    max_distance
        The greatest distance between the two receivers, in km.
    min_mlat
        The lowest magnetic latitude that counts, in degrees from the equator. With 0, all latitudes count.
    min_duration
        The time for which both conditions must hold, in seconds or as in "2min".
    hemisphere
        Where to search: "north", "south" or "both".
    window
        The seconds from each event's ``start`` to its ``stop``, centred on the closest approach.

    Returns
    -------
    xarray.Dataset
        On ``event``: ``start``, ``stop``, ``closest``, ``distance`` (km), ``duration`` (s), the ``pair``, and the place.

    Examples
    --------
    >>> import xiono
    >>> ds = xiono.synthetic.crossing(receivers="AB", cadence=10, angle=60).tec
    >>> events = ds.tomo.find_events()
    >>> events.pair.values.tolist(), float(events.distance[0].round())
    (['A+B'], 49.0)
    """
    require(ds, (*POSITION, "time"), "positions, as from xiono.open_tec or xiono.open_tle")
    ds = with_dims(ds, [])
    if ds.sizes["receiver"] < 2:
        raise XionoError(
            "A crossing needs two receivers, and the Dataset has one. Open another satellite's files with it, "
            "or image this one's polar passes: see ds.tomo.find_passes, ds.tomo.invert_passes and 'xiono passes'."
        )
    settings: dict = {
        "max_distance": check_number("max_distance", max_distance, 0, 5000, "km"),
        "min_mlat": check_number("min_mlat", min_mlat, 0, 90, "degrees"),
        "sign": 0 if hemisphere == "both" else hemisphere_sign(hemisphere),
    }
    least = min_duration and as_seconds(min_duration, "min_duration")
    half = as_seconds(window, "window") / 2
    search = functools.partial(_near_seconds, **settings)
    parts = per_chunk(search, [ds[name] for name in POSITION], LONGEST_STEP) if ds.sizes["time"] else []
    rows = np.concatenate([np.empty((0, len(_COLUMNS))), *parts])
    spells = _spells(pd.DataFrame(rows, columns=_COLUMNS))
    lasting = spells[spells["duration"] >= least]
    events = _labelled(_merged(lasting), ds["receiver"].values, half)
    return stamp(
        events,
        "Close approaches",
        ds,
        max_distance=max_distance,
        min_mlat=min_mlat,
        min_duration=least,
        hemisphere=hemisphere,
        window=2 * half,
    )


def _near_seconds(
    keep: slice,
    time: np.ndarray,
    lat: np.ndarray,
    lon: np.ndarray,
    radius: np.ndarray,
    *,
    max_distance: float,
    min_mlat: float,
    sign: int,
) -> np.ndarray:
    """A row of `_COLUMNS` for each whole second and pair that meets the conditions."""
    second, places = each_second(keep, time, lat, lon, radius)
    rows = [np.empty((0, len(_COLUMNS)))]
    for pair, (a, b) in enumerate(itertools.combinations(places, 2)):
        distance = length(a - b)
        near = np.flatnonzero((distance <= max_distance) & ~in_formation(a, b))
        middle = (a[near] + b[near]) / 2
        mlat, mlt = magnetic(middle, second[near])
        table = np.column_stack([np.full(near.size, pair), second[near], distance[near], mlat, mlt, *lat_lon(middle)])
        poleward = sign * mlat if sign else abs(mlat)
        rows.append(table[poleward >= min_mlat])
    return np.concatenate(rows)


def _spells(near: pd.DataFrame) -> pd.DataFrame:
    """The closest second of each unbroken run, with the run's extent."""
    near = near.sort_values(["pair", "second"], ignore_index=True)
    starts = (near["pair"].diff() != 0) | (near["second"].diff() > 1)
    runs = near.groupby(starts.cumsum())
    closest = near.loc[runs["distance"].idxmin()]
    spells = closest.assign(first=runs["second"].min().values, last=runs["second"].max().values)
    return spells.assign(duration=spells["last"] - spells["first"] + 1)


def _merged(spells: pd.DataFrame) -> pd.DataFrame:
    """One event for spells that overlap in time and lie in the same place."""
    spells = spells.assign(north=spells["mlat"] > 0).sort_values(["north", "first"])
    busy_until = spells.groupby("north")["last"].cummax().shift()
    other_hemisphere = spells["north"] != spells["north"].shift()
    starts = (spells["first"] > busy_until) | other_hemisphere
    by_preference = spells.assign(event=starts.cumsum()).sort_values(["pair", "distance"])
    return by_preference.drop_duplicates("event").sort_values("second")


def _labelled(events: pd.DataFrame, receivers: np.ndarray, half: float) -> xr.Dataset:
    closest = events["second"].to_numpy("i8").astype("datetime64[s]").astype("datetime64[ns]")
    pairs = np.array([f"{a}+{b}" for a, b in itertools.combinations(receivers, 2)])
    columns = {
        "start": (closest - round(half) * SECOND, {"long_name": "start of the window to invert"}),
        "stop": (closest + round(half) * SECOND, {"long_name": "end of the window to invert"}),
        "closest": (closest, {"long_name": "time of the closest approach"}),
        "distance": (events["distance"].to_numpy(), cf("km", "least distance between the pair")),
        "duration": (events["duration"].to_numpy(), cf("s", "time for which the pair is near")),
        "pair": (pairs[events["pair"].to_numpy(int)], cf("1", "the two receivers")),
    } | {name: (events[name].to_numpy(), common(name)) for name in _COLUMNS[3:]}
    return xr.Dataset({name: ("event", *column) for name, column in columns.items()})
