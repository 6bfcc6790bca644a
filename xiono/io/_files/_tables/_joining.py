"""The one rule for joining records and files, and for bad records.

Equal repeats merge, and a gap never hides a value. Values that differ at one time are never merged in silence. A reader
that has a documented preference applies it first. Otherwise a few such records are left out with a warning, and many
are refused. Files that say that they are of different stations, centres or objects are kept apart, or refused.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from xiono._core import XionoError, warn

_MOST_CONFLICTS = 0.1  # of the records. More are not mishaps: the times are too coarse, or the sources differ.
_MOST_BAD = 0.5  # of a file's records. More mean that the file is misread.
_ROUNDING = 1e-6  # relative, as between single and double precision


def merged(
    frames: Sequence[pd.DataFrame], names: Sequence[str], tolerance: Mapping[str, float] | None = None
) -> pd.DataFrame:
    """Frames of numbers as one, sorted and with a unique index. That is the time, or has the time as its first level.

    `names` are the frames' files, for messages. Values within a column's `tolerance` count as equal.
    """
    frame = pd.concat(list(frames))
    repeated = frame.index.duplicated(keep=False)
    if not repeated.any():
        return frame.sort_index()

    groups = frame[repeated].groupby(level=list(range(frame.index.nlevels)))
    low, high = groups.min(), groups.max()
    allowed = _ROUNDING * high.abs() + pd.Series(tolerance, high.columns, dtype=float).fillna(0.0)
    differs = high - low > allowed
    conflicts = differs.any(axis=1)
    repeats = groups.first()
    repeats.loc[conflicts] = np.nan
    result = pd.concat([frame[~repeated], repeats]).sort_index()
    if conflicts.any():
        place = conflicts.idxmax()
        column = differs.loc[place].idxmax()
        files = [name for name, own in zip(names, frames, strict=True) if place in own.index]
        example = f"{column} is both {low.loc[place, column]:.8g} and {high.loc[place, column]:.8g} at {_text(place)}"
        report_conflicts(int(conflicts.sum()), len(result), files, example)
    return result


def _text(place: object) -> str:
    parts = place if isinstance(place, tuple) else (place,)
    return ", ".join(part.isoformat() if isinstance(part, pd.Timestamp) else str(part) for part in parts)


def report_conflicts(count: int, total: int, files: Sequence[str], example: str) -> None:
    """Warn that `count` of `total` records were left out since their repeats differ, or refuse if they are many."""
    distinct = list(dict.fromkeys(files))
    found = (
        f"{count:,} of {total:,} records are repeated with other values. In {' and '.join(distinct[:3])}, {example}."
    )
    if len(distinct) > 1:
        mend = "The files may be of different stations, satellites or versions: open them apart."
    else:
        mend = "The times may have lost their seconds in a spreadsheet, or the file may mix sources: export it again."
    if count > _MOST_CONFLICTS * total:
        raise XionoError(f"{found} {mend}")
    warn(f"{found} They are left out. {mend}")


def check_same(what: str, by_file: Mapping[str, object]) -> None:
    """Refuse to join files that differ in `what` they are, such as the station. None stands for unknown."""
    first_file: dict[object, str] = {}
    for name, value in by_file.items():
        if value is not None:
            first_file.setdefault(value, name)
    if len(first_file) > 1:
        examples = ", and ".join(f"{name} has {value}" for value, name in list(first_file.items())[:3])
        raise XionoError(f"The files differ in their {what}: {examples}. They cannot be joined, so open them apart.")


def sound_records(bad: np.ndarray, where: Callable[[int], str], fault: str, lost: str = "records") -> np.ndarray:
    """The opposite of the mask `bad`, with one warning of the bad records. If most are bad, the file is refused.

    `where` names the file and place of the record with an index. `fault` goes on from "has", as "no valid time" does.
    `lost` is "values" if the rest of such a record is kept.
    """
    count = int(np.count_nonzero(bad))
    if count:
        found = f"{where(int(np.argmax(bad)))} has {fault}"
        if count > _MOST_BAD * bad.size:
            raise XionoError(f"{found}, as {count:,} of the {bad.size:,} records do. Check the file's format.")
        warn(f"{found}. Such {lost} are left out: {count:,} of {bad.size:,}.")
    return ~bad
