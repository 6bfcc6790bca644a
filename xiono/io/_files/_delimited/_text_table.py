"""Tables in text, whatever their separator, decimal mark, letter case or title rows."""

import re
from collections import Counter
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from xiono._core import XionoError
from xiono.io._files._delimited._body import Body, read_body
from xiono.io._files._delimited._cells import Where, to_numbers
from xiono.io._files._delimited._header import STARTS_WITH_DATE, Header, Headerless, read_header
from xiono.io._files._delimited._labels import ClockLabel, clock_label
from xiono.io._files._delimited._stamps import parse_plain_stamps, to_times
from xiono.io._files._delimited._zones import GPS, is_utc
from xiono.io._files._disk import reading
from xiono.io._files._tables import Table, key, sound_records, split_label

_DATE_AND_CLOCK = re.compile(r".{8,}[ Tt]\d\d?:")
_SEMICOLON_OR_TAB = re.compile(r"\d[;\t] *-?\d")
_ANY_OTHER_SEPARATOR = re.compile(r"\d[;\t ] *-?\d")


class TextTable(Table):
    """`table[name]` gives numbers, or times for the `time_columns`; `text` gives the cells as they stand."""

    reports_times = True

    def __init__(self, name: str, header: Header, body: Body, known: Collection[str], times: Collection[str]) -> None:
        self.names = _distinct(header.names)
        super().__init__(name, self.names, {"title": header.title})
        self.title = header.title
        self.known = {key(column) for column in known}
        self.times = {key(column) for column in times}
        self.units = dict(zip(self.names, header.units, strict=False))
        self.line_numbers = np.concatenate([np.empty(0, int), *body.line_numbers])
        self.vectors = _vectors(self.columns)
        self.columns |= {name: name for name in self.vectors}
        self._repeated = {name for name, count in Counter(map(key, self.names)).items() if count > 1}
        self._pieces = dict(zip(self.names, body.columns, strict=True))
        self._mark = body.mark
        self._reported: set[str] = set()
        for column in self.names:
            clock = clock_label(column)
            if clock and clock.role == "stamp" and "date" not in key(column):
                self.columns.setdefault("time", column)
            if clock and (clock.zone or "").upper().startswith(GPS) and _DATE_AND_CLOCK.match(self.first_cell(column)):
                self.columns.setdefault("gpst", column)

    def where(self, row: int) -> str:
        return f"{self.name}, line {row}"

    def where_in(self, column: str) -> Where:
        return lambda row: f"{self.where(row)}, column {column}"

    def clock_of(self, column: str) -> ClockLabel | None:
        """What the column's name and its unit say of time."""
        unit = str(self.units.get(column, "")).strip("()[] ")
        return clock_label(f"{column} ({unit})" if unit else column)

    def cells(self, column: str) -> pd.Series:
        """As they were read, indexed by line number."""
        pieces = self._pieces_of(self.label_of(column))
        flat = [_as_cells(piece) for piece in pieces]
        return pd.Series(np.concatenate([np.empty(0, object), *flat]), self.line_numbers, dtype=object)

    def first_cell(self, column: str) -> str:
        """The first that is not empty."""
        cells = (cell for piece in self._pieces[self.label_of(column)] if piece.ndim == 1 for cell in piece)
        return next((np.array(cell).astype(str).item().strip() for cell in cells if not pd.isna(cell)), "")

    def plain_times(self, column: str) -> np.ndarray | None:
        """The times as written, quickly, if all are sound and in plain ISO 8601."""
        return parse_plain_stamps(self._pieces_of(column))

    def text(self, column: str) -> pd.Series:
        cells = self.cells(column)
        codes, distinct = pd.factorize(cells)
        texts = np.array([*(str(cell).strip() for cell in distinct), ""], object)
        return pd.Series(texts[codes], cells.index, dtype=str)

    def _pieces_of(self, column: str) -> list[np.ndarray]:
        if key(column) in self._repeated:
            raise XionoError(f"{self.name} has two columns named {column!r}. Remove or rename one.")
        return self._pieces[column]

    def _read(self, column: Any) -> np.ndarray:
        if column in self.vectors:
            return np.column_stack([self[part] for part in self.vectors[column]])
        if self._holds_times(column):
            clock = self.clock_of(column)
            zone = clock.zone if clock else None
            times = self.plain_times(column) if is_utc(zone) else None
            return to_times(self.cells(column), self.where_in(column), zone) if times is None else times
        if key(column) == "spacecraft":
            return self.text(column).to_numpy(str)
        return self.numbers(column)

    def _holds_times(self, column: str) -> bool:
        names = {key(form) for form in (column, *split_label(column)[0])}
        return bool(names & self.times) or ("time" in self.times and self.columns.get("time") == column)

    def numbers(self, column: str, *, quiet: bool = False) -> np.ndarray:
        """A cell that is no number gives NaN, with one warning for the column unless the caller reports it."""
        pieces = self._pieces_of(column)
        if not pieces:
            return np.empty(0)
        where = self.where_in(column)
        width = _vector_width(pieces)
        lines = np.split(self.line_numbers, np.cumsum([len(piece) for piece in pieces[:-1]], dtype=int))
        converted = [_converted(*each, width, self._mark, where) for each in zip(pieces, lines, strict=True)]
        values, bad = (np.concatenate(parts) for parts in zip(*converted, strict=True))
        if bad.any() and not quiet and column not in self._reported:
            fault = f"{str(self.cells(column).iloc[int(bad.argmax())])[:40]!r}, which is not a number"
            sound_records(bad, lambda row: f"{where(self.line_numbers[row])},", fault, lost="values")
            self._reported.add(column)
        return values


def _vector_width(pieces: list[np.ndarray]) -> int | None:
    """The usual number of components, if the column holds vectors as {x;y;z}."""
    first = pieces[0]
    if first.ndim == 2:
        return first.shape[1]
    if first.dtype.kind != "O":
        return None
    widths = Counter(cell.count(";") + 1 for cell in first if isinstance(cell, str) and cell.startswith("{"))
    return widths.most_common(1)[0][0] if widths else None


def _converted(
    piece: np.ndarray, lines: np.ndarray, width: int | None, mark: str | None, where: Where
) -> tuple[np.ndarray, np.ndarray]:
    """A piece's numbers, and the mask of its bad cells."""
    if piece.dtype.kind in "fiu" and piece.shape[1:] == ((width,) if width else ()):
        return piece.astype(float, copy=False), np.zeros(len(piece), bool)
    cells = pd.Series(_as_cells(piece), lines, dtype=object)
    if width is None:
        return to_numbers(cells, mark, where)
    texts = cells.astype(str).fillna("").str.strip()
    parts = texts.str.extract(r"^\{" + ";".join(["([^;]*)"] * width) + r"\}$")
    values, bad = zip(*(to_numbers(parts[i], mark, where) for i in parts), strict=True)
    is_broken = (parts[0].isna() & cells.notna()).to_numpy(bool)
    return np.column_stack(values), np.any(bad, axis=0) | is_broken


def _as_cells(piece: np.ndarray) -> np.ndarray:
    if piece.ndim == 2:
        return np.array(["{" + ";".join(map(str, row)) + "}" for row in piece], object)
    return (piece.astype(str) if piece.dtype.kind == "S" else piece).astype(object, copy=False)


def _distinct(names: list[str]) -> list[str]:
    """With a name for each column that has none, and with the second MM of YYYY MM DD HH MM as the minute."""
    distinct = [name if key(name) else f"column {i + 1}" for i, name in enumerate(names)]
    for i in range(1, len(names)):
        before = clock_label(names[i - 1])
        if key(names[i]) == "mm" and before and before.role == "hour":
            distinct[i] = "minute"
    return distinct


def _vectors(columns: Collection[str]) -> dict[str, list[str]]:
    """The names that have three columns, ending in x, y, z or in 0, 1, 2, and no column of their own."""
    candidates = {}
    for column in columns:
        stem = column[:-1]
        for endings in ("xyz", "012"):
            if column.endswith(endings[0]):
                candidates[stem] = [stem + ending for ending in endings]
    return {stem: parts for stem, parts in candidates.items() if stem not in columns and set(parts) <= set(columns)}


def parse_table(
    text: str,
    name: str,
    known: Collection[str],
    *,
    time_columns: Collection[str] = ("Timestamp", "time"),
    headerless: Headerless = lambda count: None,
    row: str = STARTS_WITH_DATE,
) -> TextTable:
    """Find the row that names at least two `known` columns, and read what follows it.

    HAPI's replies have no such row: their names come from a JSON header, or from `headerless` by their number.
    The data then begin at the first line that matches the pattern `row`.
    """
    with reading(name, "a table"):
        header = read_header(text, name, known, headerless, row)
        clocks = [clock_label(column) for column in header.names]
        stamps = [i for i, clock in enumerate(clocks) if clock and clock.role == "stamp"]
        body = read_body(text, header, name, as_text=stamps)
    return TextTable(name, header, body, known, time_columns)


def spaced(body: str) -> str:
    """Rows of a space-separated format, freed of a spreadsheet's quotes and separators.

    Commas belong to the numbers if semicolons or tabs separate those, or if spaces do and there are no dots.
    """
    body = body.replace('"', "")
    other_separator = _SEMICOLON_OR_TAB if "." in body else _ANY_OTHER_SEPARATOR
    if "," in body and not other_separator.search(body):
        body = body.replace(",", " ")
    return body.replace(";", " ")
