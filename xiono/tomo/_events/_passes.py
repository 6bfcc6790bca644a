"""Passes over a magnetic pole, of one receiver or of several that fly together."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import scipy
import xarray as xr

from xiono._core import cf, check_number, common, require, stamp, tidy_inputs
from xiono.geometry._grids import hemisphere_sign
from xiono.geometry._receivers import POSITION, positions, with_dims
from xiono.geometry._space import length
from xiono.geometry._time import SECOND, Duration, as_seconds, seconds
from xiono.tomo._events._seconds import interpolated
from xiono.tomo._events._spells import NEAR, find_spells

_IN_FORMATION = 0.5  # of the shorter spell, for which two receivers must fly in formation to make one pass
_ALONGSIDE = 0.9  # of the longer spell, for which any other two must be near
_AT_RIM = 0.3  # degrees from min_mlat, which is a few seconds of flight

PASS_LABELS: dict[str, dict[str, object]] = {
    "start": {"long_name": "first sample of the pass"},
    "stop": {"long_name": "last sample of the pass"},
    "middle": {"long_name": "time of the pass's image"},
    "hemisphere": cf("1", "north or south"),
    "receivers": cf("1", "receivers that make the pass"),
    "joined_by": cf("1", "other receivers that come near"),
    "mlat": common("mlat", long_name="magnetic latitude nearest to the pole"),
    "duration": cf("s", "time from start to stop"),
    "whole": cf("1", "whether a track runs from rim to rim without a gap"),
}


@tidy_inputs
def find_passes(
    ds: xr.Dataset, *, min_mlat: float = 60.0, hemisphere: str = "both", min_duration: Duration = 120
) -> xr.Dataset:
    """Find each pass over a magnetic pole. Only positions are read, chunk by chunk.

    Receivers that fly together, like Swarm A and C, make one pass, and any other makes its own. A gap in the data does
    not split a pass, and neither does midnight.

    Parameters
    ----------
    ds
        The positions of one or more receivers, as from :func:`xiono.open_tec` or :func:`xiono.open_tle`.
    min_mlat
        The magnetic latitude at which a pass begins and ends, in degrees from the equator.
    hemisphere
        Where to search: "north", "south" or "both".
    min_duration
        Seconds for which a receiver must be known to be poleward of `min_mlat`. It keeps out passes that only graze.

    Returns
    -------
    xarray.Dataset
        On ``event``, in order of time: ``start``, ``stop``, ``middle``, ``duration`` (s), ``hemisphere``, and the
        ``mlat`` nearest to the pole. ``receivers`` reads like "A+C", and ``joined_by`` names others that come within
        800 km. ``whole`` is false for a pass with a gap of over 65 s, or one that the data's ends cut short.

    Examples
    --------
    >>> import xiono
    >>> ds = xiono.synthetic.crossing(duration=600, cadence=30, angle=60).tec
    >>> passes = ds.tomo.find_passes()
    >>> passes.receivers.values.tolist(), passes.joined_by.values.tolist()
    (['A+C', 'B'], ['B', 'A+C'])
    """
    require(ds, (*POSITION, "time"), "positions, as from xiono.open_tec or xiono.open_tle")
    ds = with_dims(ds, [])
    min_mlat = check_number("min_mlat", min_mlat, 0, 90, "degrees")
    signs = [1, -1] if hemisphere == "both" else [hemisphere_sign(hemisphere)]
    least = min_duration and as_seconds(min_duration, "min_duration")

    spells, meetings = find_spells(ds, min_mlat)
    meetings = _with_their_spells(meetings, spells)
    passes = _passes(spells, meetings, ds["receiver"].values.astype(str), min_mlat)
    passes = _timed(passes[passes["seconds"] >= least], ds["time"].values.astype("datetime64[ns]"))
    table = _labelled(passes[passes["sign"].isin(signs)])
    return stamp(table, "Polar passes", ds, min_mlat=min_mlat, hemisphere=hemisphere, min_duration=least)


def named_in(text: str, receivers: Iterable[object]) -> list[str]:
    """Those of the receivers that a text like "A+C" names."""
    return [str(name) for name in receivers if f"+{name}+" in f"+{text}+"]


def is_beside(guest: xr.Dataset, hosts: xr.Dataset) -> xr.DataArray:
    """Whether, at each of its times, one receiver is near enough to any of the `hosts` to join their pass."""
    guest, hosts = with_dims(guest, []), with_dims(hosts, [])
    epoch = hosts["time"].values[0]
    own_time, their_time = (seconds(ds["time"].values, epoch) for ds in (guest, hosts))
    place = positions(guest)[0]
    near = [length(place - interpolated(own_time, their_time, track)) <= NEAR for track in positions(hosts)]
    return xr.DataArray(np.any(near, axis=0), {"time": guest["time"].values}, "time")


def _with_their_spells(meetings: pd.DataFrame, spells: pd.DataFrame) -> pd.DataFrame:
    """With the number of the receiver's spell as `own`, and as `theirs` that of the other's, or -1 if it has none."""
    own, theirs = np.full((2, len(meetings)), -1)
    for (receiver, sign), its in spells.groupby(["receiver", "sign"]):
        latest = np.maximum(its["first"].searchsorted(meetings["last"], side="right") - 1, 0)
        candidate = its.iloc[latest]
        overlaps = (candidate["first"].values <= meetings["last"]) & (candidate["last"].values >= meetings["first"])
        for numbers, role in ((own, "receiver"), (theirs, "other")):
            fits = (overlaps & (meetings[role] == receiver) & (meetings["sign"] == sign)).to_numpy()
            numbers[fits] = candidate.index[fits]
    return meetings.assign(own=own, theirs=theirs)


def _formations(spells: pd.DataFrame, meetings: pd.DataFrame) -> np.ndarray:
    """A number for each spell, which the spells of one pass share."""
    meetings = meetings[meetings["theirs"] >= 0]
    lengths = spells["seconds"].to_numpy()[meetings[["own", "theirs"]].to_numpy()]
    in_formation = meetings["in_formation"] >= _IN_FORMATION * lengths.min(axis=1)
    alongside = meetings["seconds"] >= _ALONGSIDE * lengths.max(axis=1)
    links = meetings[in_formation | alongside]
    graph = scipy.sparse.coo_array((np.ones(len(links)), (links["own"], links["theirs"])), (len(spells), len(spells)))
    return scipy.sparse.csgraph.connected_components(graph, directed=False)[1]


def _passes(spells: pd.DataFrame, meetings: pd.DataFrame, names: np.ndarray, min_mlat: float) -> pd.DataFrame:
    number = _formations(spells, meetings)
    unbroken = spells["seconds"] > spells["last"] - spells["first"]
    rim_to_rim = spells[["entry", "exit"]].max(axis=1) < min_mlat + _AT_RIM
    joined = {"sign": "first", "first": "min", "last": "max", "seconds": "max", "highest": "max", "whole": "any"}
    passes = spells.assign(whole=unbroken & rim_to_rim).groupby(number).agg(joined)

    makes, meets = np.zeros((2, len(passes), names.size), bool)
    makes[number, spells["receiver"].to_numpy(int)] = True
    meets[number[meetings["own"]], meetings["other"].to_numpy(int)] = True
    return passes.assign(
        receivers=["+".join(names[row]) for row in makes],
        joined_by=["+".join(names[row]) for row in meets & ~makes],
    )


def _timed(passes: pd.DataFrame, time: np.ndarray) -> pd.DataFrame:
    """With the first and last sample, and their middle. That is put off where two passes would share its second."""
    first, last = (passes[end].to_numpy("i8").astype("datetime64[s]").astype(time.dtype) for end in ("first", "last"))
    begins, ends = np.searchsorted(time, first), np.searchsorted(time, last, side="right") - 1
    start, stop = time[begins], time[ends]
    passes = passes.assign(start=start, stop=stop, middle=(start + (stop - start) / 2).astype("datetime64[ms]"))
    passes = passes[ends >= begins].sort_values(["middle", "receivers"])

    middle = passes["middle"].to_numpy("datetime64[ns]")
    beyond_rank = middle.astype("datetime64[s]").astype("i8") - np.arange(middle.size)
    delay = np.maximum.accumulate(beyond_rank) - beyond_rank
    return passes.assign(middle=middle + delay * SECOND)


def _labelled(passes: pd.DataFrame) -> xr.Dataset:
    columns = {name: passes[name].to_numpy("datetime64[ns]") for name in ("start", "stop", "middle")}
    columns |= {name: np.array(passes[name].tolist(), str) for name in ("receivers", "joined_by")}
    columns["hemisphere"] = np.where(passes["sign"] > 0, "north", "south")
    columns["mlat"] = (passes["sign"] * passes["highest"]).to_numpy(float)
    columns["duration"] = (columns["stop"] - columns["start"]) / SECOND
    columns["whole"] = passes["whole"].to_numpy(bool)
    return xr.Dataset({name: ("event", columns[name], attrs) for name, attrs in PASS_LABELS.items()})
