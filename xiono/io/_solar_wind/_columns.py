"""What the tables of wind and of drivers share: finding their columns, and their units and fill codes."""

import itertools
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from xiono._core import warn
from xiono.io._files import CLOCK_NAMES, TIME_NAMES, Table, in_unit, key, numbers, stated_unit, times_of

_NINES = [10.0**digits - 1 for digits in range(3, 13)]  # 999, 9999 and so on, with any decimals
_HUGE = 1e20  # as CDF's fill, -1e31
_SEARCHED = 20_000  # characters, for the row of names
_ENDINGS = {".cdf", ".json", ".csv", ".xlsx", ".asc", ".dat", ".lst", ".map", ".gz", ".bz2", ".zip"}
_OTHER_FORMATS = (b"%PDF", b"\x89HDF", b"CDF", b"\xff\xd8", b"GIF")
_ROW_WITH_A_YEAR = re.compile(rb"(?:^|[\r\n])[^\r\n]{0,40}(?:19|20)\d\d(?:[^\d\r\n]{1,20}\d{1,20}){3}")
_CELL_BREAK = re.compile(r"[\t;,|\n\"]+| {2,}")
_VALUE = re.compile(r"[-+ .]*\d[-+.,:/\d TZeE]*")  # a number or a time
_BRACKETS = re.compile(r"[(\[].*")


@dataclass(frozen=True)
class Quantity:
    """Values lie from `low` to below `high`, in `unit`.

    Where no unit is stated, a usual size within `milli` means a thousandth of it. Rows of nines are fill codes from
    `first_fill` on.
    """

    unit: str
    low: float
    high: float
    milli: tuple[float, float] | None = None
    first_fill: float = 999


def measured(table: Table, column: str, quantity: Quantity) -> np.ndarray:
    """A column in the quantity's unit. Fill codes are NaN, and so are impossible values, with a warning."""
    written = numbers(table, column, _HUGE)
    values = in_unit(table, column, quantity.unit)
    nines = np.isin(np.floor(abs(written)), _NINES)
    if stated_unit(table, column) is None and _in_thousandths(written[~nines], quantity):
        values = values / 1e3
    fill = np.isnan(written) | (nines & ((abs(written) >= quantity.first_fill) | (written < quantity.low)))
    fill |= (written == -1) & (quantity.low >= 0)
    impossible = ~fill & ((values < quantity.low) | (values >= quantity.high))
    if impossible.any():
        warn(
            f"{table.label_of(column)} in {table.name} has values outside {quantity.low:g} to {quantity.high:g} "
            f"{quantity.unit}, such as {values[impossible][0]:g}. They are left out: {impossible.sum():,} of "
            f"{values.size:,}. If the unit is another, put it in the column's name."
        )
    return np.where(fill | impossible, np.nan, values)


def _in_thousandths(written: np.ndarray, quantity: Quantity) -> bool:
    sizes = abs(written[abs(written) > 0])
    if not quantity.milli or not sizes.size:
        return False
    return bool(quantity.milli[0] < np.median(sizes) < quantity.milli[1])


def on_time(table: Table, columns: dict[str, np.ndarray], keep: np.ndarray | bool = True) -> pd.DataFrame:
    """The records to `keep`, less those without a time."""
    time = times_of(table)
    frame = pd.DataFrame(columns, time)[~np.isnat(time) & keep]
    frame.attrs["name"] = table.name
    return frame


def is_data(path: Path) -> bool:
    """Whether a folder's file is data, and no stray such as a note or a figure. Data have a data file's ending, or rows."""
    if _ENDINGS & {ending.lower() for ending in path.suffixes}:
        return True
    with path.open("rb") as file:
        head = file.read(_SEARCHED).replace(b"\0", b"")
    return not head.startswith(_OTHER_FORMATS) and bool(_ROW_WITH_A_YEAR.search(head))


def words_in(text: str) -> list[str]:
    """What may be the names of columns, whatever separates them."""
    head = text[:_SEARCHED]
    cells = list(itertools.filterfalse(_VALUE.fullmatch, _CELL_BREAK.split(head) + head.split()))
    return list(dict.fromkeys(itertools.chain(cells, (_BRACKETS.sub("", cell) for cell in cells))))


def names_beside_the_time(text: str) -> list[str]:
    """The cells of the first line that has a time's name among them, for tables whose other names are unknown."""
    clock = {key(name) for name in (*TIME_NAMES, *CLOCK_NAMES)}
    rows = (words_in(line) for line in text[:_SEARCHED].split("\n"))
    return next((row for row in rows if clock & set(map(key, row))), [])


def labels_of(table: Table) -> list[str]:
    """The columns' names as the file writes them."""
    return list(dict.fromkeys(map(str, table.columns.values())))
