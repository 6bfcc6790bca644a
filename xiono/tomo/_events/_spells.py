"""Reduce tracks to their spells over a pole, and to the spells in which two of them are near."""

import functools
import itertools

import numpy as np
import pandas as pd
import xarray as xr

from xiono._core import per_chunk
from xiono.geometry._receivers import POSITION
from xiono.geometry._space import length
from xiono.tomo._events._seconds import LONGEST_STEP, each_second, in_formation, magnetic

NEAR = 800.0  # km within which two receivers' rays share some plasma
_LONGEST_GAP = 1200  # s within one spell. The next pass over the same pole is at least 45 minutes later.

# The columns of a spell, and how its parts are joined. In a spell over a pole, `other` is `receiver` itself.
_KEYS = ["receiver", "other", "sign"]
_JOINED = {
    "first": "min",  # s after 1970
    "last": "max",
    "seconds": "sum",  # without the gaps
    "in_formation": "sum",  # seconds
    "highest": "max",  # degrees from the magnetic equator
    "entry": "first",  # the same, at the first second
    "exit": "last",
}


def find_spells(ds: xr.Dataset, min_mlat: float) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The spells of single receivers poleward of `min_mlat`, and those in which such a receiver has another near."""
    search = functools.partial(_of_chunk, min_mlat=min_mlat)
    parts = per_chunk(search, [ds[name] for name in POSITION], LONGEST_STEP) if ds.sizes["time"] else []
    spells = _joined(parts)
    is_single = spells["receiver"] == spells["other"]
    return spells[is_single].reset_index(drop=True), spells[~is_single]


def _of_chunk(keep: slice, time: np.ndarray, *position: np.ndarray, min_mlat: float) -> np.ndarray:
    if keep.start == keep.stop:
        return _joined([]).to_numpy()
    second, places = each_second(keep, time, *position)
    mlats = [_mlat(place, second) for place in places]
    rows = []
    for receiver, other in itertools.product(range(len(places)), repeat=2):
        own, others, poleward = places[receiver], places[other], abs(mlats[receiver])
        counts = (poleward >= min_mlat) & (length(own - others) <= NEAR)
        keys = receiver, other, np.copysign(1, mlats[receiver])
        columns = np.broadcast_arrays(*keys, second, second, 1, in_formation(own, others), poleward, poleward, poleward)
        rows.append(np.column_stack([column[counts] for column in columns]))
    return _joined(rows).to_numpy()


def _mlat(place: np.ndarray, second: np.ndarray) -> np.ndarray:
    known = np.isfinite(place).all(axis=1)
    mlat = np.full(second.size, np.nan)
    mlat[known] = magnetic(place[known], second[known])[0]
    return mlat


def _joined(parts: list[np.ndarray]) -> pd.DataFrame:
    """One row for the rows that follow each other, whether they are seconds or the spells of neighbouring chunks."""
    columns = [*_KEYS, *_JOINED]
    rows = pd.DataFrame(np.concatenate([np.empty((0, len(columns))), *parts]), columns=columns)
    rows = rows.sort_values([*_KEYS, "first"], ignore_index=True)
    other_keys = (rows[_KEYS].diff() != 0).any(axis=1)
    after_gap = rows["first"] - rows["last"].shift() > _LONGEST_GAP
    return rows.groupby((other_keys | after_gap).cumsum()).agg(dict.fromkeys(_KEYS, "first") | _JOINED)
