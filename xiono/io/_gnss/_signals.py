"""From RINEX's many observation types to one phase and one code on each frequency."""

from pathlib import Path

import numpy as np
import pandas as pd

from xiono._core import GPS_L1, GPS_L2, LIGHT, XionoError, warn
from xiono.io._files import report_conflicts
from xiono.io._gnss._levelling import Columns
from xiono.io._gnss._rinex_text import Observations

# Each observable's types, best first: RINEX 2, then RINEX 3.
_CHOICES = {
    "L1": "L1 LA L1W L1P L1Y L1C L1L L1X L1S",
    "L2": "L2 L2W L2P L2Y L2D L2L L2X L2S L2C",
    "P1": "P1 C1 CA C1W C1P C1Y C1C C1L C1X C1S",
    "P2": "P2 C2 C2W C2P C2Y C2D C2L C2X C2S C2C",
}
TYPES = frozenset(" ".join(_CHOICES.values()).split())
_METRES = {"L1": LIGHT / GPS_L1, "L2": LIGHT / GPS_L2, "P1": 1.0, "P2": 1.0}
_SAME_VALUE = 0.002  # cycles or m: the last digit that RINEX writes, and no share of these large numbers
_NEARLY_AS_OFTEN = 0.9
_LONGEST_DROPOUT = 5  # records without the usual type, for which no other stands in
_SHORTEST_STEP = np.timedelta64(900, "ms")  # shorter ones are faster than 1 Hz
_CLOCK_JITTER = pd.Timedelta("5ms")


def dual_frequency(parts: dict[Path, Observations]) -> Columns:
    """Complete observations in metres, by satellite and then time. A change of type counts as a loss of lock."""
    for path, part in parts.items():
        _check_types(path, part)
    values = _on_seconds(_joined(parts))
    lost = pd.concat([part.lost for part in parts.values()]).eq(True).groupby(level=["prn", "time"]).any()
    lost = lost.reindex(values.index)
    prn = values.index.get_level_values("prn").to_numpy(int)
    chosen = np.column_stack([_choose(values, types.split(), prn) for types in _CHOICES.values()])
    rows = np.flatnonzero((chosen >= 0).all(axis=1))
    _check_satellites(prn, prn[rows])

    chosen = chosen[rows]
    changed = np.diff(chosen, axis=0, prepend=chosen[:1]).any(axis=1)
    phase_lost = lost[values.columns].to_numpy(bool)[rows[:, None], chosen[:, :2]].any(axis=1)
    metres = values.to_numpy(float)[rows[:, None], chosen] * list(_METRES.values())
    time = values.index.get_level_values("time").to_numpy("datetime64[ns]")
    columns = {"Timestamp": time[rows], "PRN": prn[rows], "lost": phase_lost | changed}
    return columns | dict(zip(_METRES, metres.T, strict=True))


def _check_types(path: Path, part: Observations) -> None:
    filled = set(part.values.dropna(axis=1, how="all"))
    for observable, types in _CHOICES.items():
        if filled.isdisjoint(types.split()):
            listed = " ".join(part.headers[0].types) or "no types"
            raise XionoError(
                f"{path} has no GPS {observable} (it lists {listed}). TEC needs both frequencies' phase and code."
            )


def _check_satellites(seen: np.ndarray, complete: np.ndarray) -> None:
    if not complete.size:
        raise XionoError("No observation has phase and code on both frequencies. TEC needs a dual-frequency receiver.")
    if names := ", ".join(f"G{prn:02d}" for prn in np.setdiff1d(seen, complete)):
        warn(f"No observation of {names} has phase and code on both frequencies, so they are left out.")


def _joined(parts: dict[Path, Observations]) -> pd.DataFrame:
    """The values on `prn` and `time`, less the records whose repeats differ."""
    groups = pd.concat([part.values for part in parts.values()]).groupby(level=["prn", "time"])
    low, high = groups.min(), groups.max()
    differs = high - low > _SAME_VALUE
    conflicts = differs.any(axis=1)
    if conflicts.any():
        prn, time = place = conflicts.idxmax()
        name = differs.loc[place].idxmax()
        files = [str(path) for path, part in parts.items() if part.values.index.isin([(time, prn)]).any()]
        both = f"{low.loc[place, name]:.3f} and {high.loc[place, name]:.3f}"
        example = f"{name} of G{prn:02d} is both {both} at {time.isoformat()}"
        report_conflicts(int(conflicts.sum()), conflicts.size, files, example)
    return low[~conflicts]


def _on_seconds(values: pd.DataFrame) -> pd.DataFrame:
    time = values.index.get_level_values("time")
    if not (np.diff(np.unique(time)) < _SHORTEST_STEP).any():
        return values
    warn("The observations are faster than 1 Hz. Only those on whole seconds are kept.")
    return values[abs(time - time.round("s")) < _CLOCK_JITTER]


def _choose(values: pd.DataFrame, types: list[str], prn: np.ndarray) -> np.ndarray:
    """For each record the column of the type to use, or -1."""
    columns = np.array([values.columns.get_loc(name) for name in types if name in values])
    filled = values.iloc[:, columns].notna().to_numpy()
    choice = np.full(prn.size, -1)
    for satellite in np.unique(prn):
        rows = prn == satellite
        choice[rows] = _choose_for_one(filled[rows])
    return np.where(choice >= 0, columns[choice], -1)


def _choose_for_one(filled: np.ndarray) -> np.ndarray:
    """A satellite's best type among those that it has nearly as often as any, and another where that is long absent."""
    counts = filled.sum(axis=0)
    usual = np.argmax(counts >= _NEARLY_AS_OFTEN * counts.max())
    has_usual = filled[:, usual]
    place = pd.Series(np.arange(has_usual.size)).where(has_usual)
    in_dropout = (place.bfill() - place.ffill() <= _LONGEST_DROPOUT + 1).to_numpy()
    stand_in = np.where(filled.any(axis=1) & ~in_dropout, filled.argmax(axis=1), -1)
    return np.where(has_usual, usual, stand_in)
