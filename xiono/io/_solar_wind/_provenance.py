"""Where the solar wind was measured, by which spacecraft, and what its times mark."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from xiono._core import XionoError, warn
from xiono.io._files import Table, TextTable, check_same

_SIGNS = {  # in a file's name or header
    "bow shock": re.compile(r"omni|bow[\W_]?shock|(?<![a-z])(bsn|shifted|propagated)(?![a-z])"),
    "L1": re.compile(
        r"(?<![a-z])(ace|dscovr|rtsw|imap|solar-?1|l1|(ac|wi)_[hk]\d|unshifted)(?![a-z\d])|(?<![a-z])(ace|dscovr)\d"
    ),
}
_TRUE = ("true", "t", "yes", "y", "1", "1.0")
_HALF_PAST = pd.Timedelta("30min")


def stated_places(table: Table) -> set[str]:
    """The places that the file's name and header speak of. SWPC's columns tell of L1."""
    places = {place for place, sign in _SIGNS.items() if sign.search(table.label.lower())}
    return places or ({"L1"} if "time_tag" in table and "active" in table else set())


def location_of(tables: Sequence[Table]) -> str:
    """The one place of all the files. It is "unknown" if none says, or if one speaks of both."""
    by_file = {table.name: stated_places(table) or _by_columns(table) for table in tables}
    if any(len(places) > 1 for places in by_file.values()):
        return "unknown"
    known = {name: min(places) for name, places in by_file.items() if places}
    check_same("place of measurement", known)
    place = min(known.values(), default="unknown")
    silent = [name for name in by_file if name not in known]
    if known and silent:
        warn(f"{silent[0]} does not say where it was measured. It is taken as {place}, like the rest: pass location=.")
    return place


def _by_columns(table: Table) -> set[str]:
    if "flow_speed" not in table or "by_gsm" not in table:
        return set()
    warn(
        f"{table.name} does not say where it was measured. Its columns are named as OMNI's, so it is taken to be at "
        "the bow shock. Pass location='bow shock' or 'L1'."
    )
    return {"bow shock"}


def time_label_of(tables: Sequence[Table], frames: Sequence[pd.DataFrame]) -> str:
    """OMNI's times mark the start of an average, but for the hourly ones that CDAWeb gives at half past."""
    if not all("omni" in table.label.lower() for table in tables):
        return "middle"
    check_same("length of average", {frame.attrs["name"]: _average(frame.index) for frame in frames})
    time = pd.DatetimeIndex(np.concatenate([frame.index for frame in frames]))
    at_half_past = time.size > 1 and (time - time.floor("h") == _HALF_PAST).all()
    return "middle" if at_half_past else "start"


def _average(time: pd.Index) -> str | None:
    """Which of OMNI's averages the shortest step tells of."""
    gaps = np.diff(time.sort_values().to_numpy()) / np.timedelta64(1, "m")
    steps = gaps[gaps > 0]
    return {1: "1 minute", 5: "5 minutes", 60: "1 hour"}.get(steps.min()) if steps.size else None


def in_use(table: Table) -> np.ndarray | bool:
    """Which records count. SWPC interleaves spacecraft, and marks the one in use as active."""
    if "active" not in table:
        sources = set(_words(table, "source")) - {""} if "source" in table else set()
        if len(sources) > 1:
            warn(
                f"{table.name} mixes the sources {', '.join(sorted(sources)[:5])}. Keep SWPC's column 'active', or one source."
            )
        return True
    active = np.isin(np.char.lower(_words(table, "active")), _TRUE)
    if active.size and not active.any():
        raise XionoError(f"{table.name} has no record whose 'active' is true. Remove that column to use the others.")
    flagged = active & (table.get("overall_quality", 0) > 0)
    if flagged.any():
        warn(f"SWPC doubts {flagged.sum():,} records of {table.name}: their overall_quality is not 0. They are kept.")
    return active


def _words(table: Table, column: str) -> np.ndarray:
    return np.asarray(table.text(column) if isinstance(table, TextTable) else table[column], str)
