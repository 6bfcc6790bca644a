"""Tables in text, whatever their separator, decimal mark, letter case or title rows."""

import csv
import io
import json
import re
from collections.abc import Callable, Collection, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from xiono._core import XionoError
from xiono.io._files._cells import decimal_mark, to_numbers, to_times
from xiono.io._files._tables import OtherProductError, Table, key
from xiono.io._files._units import split_label

_SEPARATORS = ("\t", ";", ",", "|", " ")
_MOST_TITLE_ROWS = 2000
_LONGEST_TITLE = 2000  # characters
_LONGEST_HEADER = 5000  # characters
_ROWS_AFTER_HEADER = 20  # in which a better row of names may still come
_FEWEST_KNOWN = 2  # names in a row of names
_LEAST_KNOWN_SHARE = 0.1  # of that row's names
_SAMPLED_ROWS = 5000  # that decide the decimal mark
_UNITS = re.compile(r"\s*[(\[][^\d()\[\]][^()\[\]]*[)\]]\s*$")
_STARTS_WITH_DATE = r"""[\s"']*(\d{4}[-/.]\d{1,2}[-/.]\d{1,2}|\d{1,2}[-/.]\d{1,2}[-/.]\d{2,4})[T\st]"""


class TextTable(Table):
    """`table[name]` gives numbers, or times for the `time_columns`; `text` gives the cells as they stand."""

    def __init__(self, name: str, frame: pd.DataFrame, attrs: dict[str, str], time_columns: Collection[str]) -> None:
        self.frame = frame
        self.times = {key(column) for column in time_columns}
        super().__init__(name, frame.columns, attrs)
        self.vectors = _vectors(self.columns)
        self.columns |= {name: name for name in self.vectors}

    def where(self, row: int) -> str:
        return f"{self.name}, line {row}"

    def text(self, column: str) -> pd.Series:
        return self.frame[self.columns[key(column)]].astype(str).fillna("").str.strip()

    @cached_property
    def _mark(self) -> str:
        texts = [self.frame[column] for column in self.frame if self.frame[column].dtype.kind == "O"]
        if not texts:
            return "."
        sample = pd.concat([cells.iloc[:_SAMPLED_ROWS].astype(str).str.strip(" {}") for cells in texts])
        components = sample.str.split(";").explode().astype(str)
        return decimal_mark(components, self.where)

    def _read(self, column: Any) -> np.ndarray:
        if column in self.vectors:
            return np.column_stack([self[part] for part in self.vectors[column]])

        def where(row: int) -> str:
            return f"{self.where(row)}, column {column}"

        cells = self.frame[column]
        if key(_UNITS.sub("", column)) in self.times:
            return to_times(cells, where)
        if key(column) == "spacecraft":
            return self.text(column).to_numpy(str)
        if cells.dtype.kind in "fiu" or cells.empty:
            return cells.to_numpy(float)
        cells = self.text(column)
        if cells.str.startswith("{").any():  # VirES writes a vector as {x;y;z}
            broken = ~cells.str.endswith("}") & (cells != "")
            if broken.any():
                raise XionoError(f"{where(int(broken.idxmax()))}: the vector is cut off. Export the file again.")
            parts = cells.str.strip("{}").str.split(";", expand=True).fillna("")
            return np.column_stack([to_numbers(parts[i], self._mark, where) for i in parts])
        return to_numbers(cells, self._mark, where)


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
    headerless: Callable[[int], Sequence[str] | None] = lambda count: None,
    row: str = _STARTS_WITH_DATE,
) -> TextTable:
    """Find the row that names at least two `known` columns, and read what follows it.

    HAPI's replies have no such row: their names come from a JSON header, or from `headerless` by their number.
    The data then begin at the first line that matches the pattern `row`.
    """
    lines = text.split("\n")
    hapi = _hapi_header(lines)
    wanted = {key(column) for column in known}
    start, separator, names = _find_header(lines, wanted) or _without_header(lines, name, known, hapi, headerless, row)
    title = " ".join(lines[: max(start - 1, 0)])[:_LONGEST_TITLE]
    rows = _data_rows(lines, start, separator)
    line_numbers = np.array(rows, dtype=int) + 1
    frame = _frame([lines[i] for i in rows], line_numbers, separator, names, name)
    return TextTable(name, frame, {"title": f"{title} {hapi.get('id', '')}"}, time_columns)


def _data_rows(lines: list[str], start: int, separator: str) -> list[int]:
    """The indices of the lines from `start` on, less blanks, comments, repeated headers and a row of units."""
    header = lines[start - 1].strip() if start else None
    rows = []
    for i in range(start, len(lines)):
        first_character = lines[i].strip(' \t;,|"')[:1]
        if first_character not in ("", "#", "%") and lines[i].strip() != header:
            rows.append(i)
    if rows and _holds_units(lines[rows[0]], separator):
        return rows[1:]
    return rows


def _holds_units(line: str, separator: str) -> bool:
    """Whether no cell is a number, but for the unit "1"."""
    return not any(re.search(r"^[-+{]?\.?\d", cell) and cell != "1" for cell in _split(line, separator))


def spaced(body: str) -> str:
    """Rows of a space-separated format, freed of a spreadsheet's quotes and separators. Without dots, commas are decimal."""
    body = body.replace('"', "")
    return re.sub(r"[,;]", " ", body) if "." in body else body.replace(";", " ")


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = " ".join(line.split())
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]
    except csv.Error:
        return []


def _find_header(lines: list[str], wanted: set[str]) -> tuple[int, str, list[str]] | None:
    """The last of the best rows before the data, so that a title which mentions the columns is passed over."""
    best = (_FEWEST_KNOWN, 0.0)
    found = None
    for i, line in enumerate(lines[:_MOST_TITLE_ROWS]):
        is_data = line.lstrip(' \t"')[:1].isdigit()
        if found and is_data and i > found[0] + _ROWS_AFTER_HEADER:
            break
        is_json = '":' in line
        if is_json or len(line) >= _LONGEST_HEADER:
            continue
        for separator in _SEPARATORS:
            names = _split(line.lstrip("#% "), separator)
            hits = sum(any(key(form) in wanted for form in (name, *split_label(name)[0])) for name in set(names))
            share = hits / max(sum(map(bool, names)), 1)
            if (hits, share) > best and share > _LEAST_KNOWN_SHARE:
                best = (hits, share)
                found = (i + 1, separator, names)
    return found


def _hapi_header(lines: list[str]) -> dict[str, Any]:
    text = "".join(line[1:] for line in lines[:_MOST_TITLE_ROWS] if line.startswith("#"))
    try:
        header = json.JSONDecoder().raw_decode(text[text.find("{") :])[0]
    except ValueError:
        return {}
    return header if isinstance(header, dict) else {}


def hapi_names(header: dict[str, Any]) -> list[str]:
    """One name a column, with a vector's components numbered."""
    sizes = [(str(p.get("name")), int(np.prod(p.get("size", 1)))) for p in header.get("parameters", [])]
    return [name if size == 1 else f"{name}_{i}" for name, size in sizes for i in range(size)]


def _without_header(
    lines: list[str],
    name: str,
    known: Collection[str],
    hapi: dict[str, Any],
    headerless: Callable[[int], Sequence[str] | None],
    row: str,
) -> tuple[int, str, list[str]]:
    names = hapi_names(hapi)
    rows = [(i, line) for i, line in enumerate(lines[:_MOST_TITLE_ROWS]) if re.match(row, line)]
    for i, line in rows:
        for separator in _SEPARATORS:
            if names:
                if len(_split(line, separator)) == len(names):
                    return i, separator, names
            else:
                cells = _split(line.rstrip(" \t;,|"), separator)
                if fitting := headerless(len(cells)):
                    return i, separator, list(fitting)
    if names and not rows:
        return len(lines), ",", names
    first = next((line.strip() for line in lines if line.strip()), "")
    raise OtherProductError(
        f"{name} has no row of column names such as {', '.join(list(known)[:6])}; it begins {first[:80]!r}. "
        "It may be another product, or cut off. Export it with its header (for HAPI, include=header)."
    )


def _frame(lines: list[str], numbers: np.ndarray, separator: str, names: list[str], name: str) -> pd.DataFrame:
    """The rows, indexed by their line numbers."""
    while names and not names[-1]:
        names = names[:-1]
    keys = [key(column) for column in names if key(column)]
    twice = next((column for column in keys if keys.count(column) > 1), None)
    if twice:
        raise XionoError(f"{name} has two columns named {twice!r}. Remove or rename one.")
    names = [column or f"column {i + 1}" for i, column in enumerate(names)]
    if not lines:
        return pd.DataFrame({column: pd.Series([], dtype=str) for column in names})
    if separator == ";" and "{" in lines[0] and '"{' not in lines[0]:
        lines = [re.sub(r"(\{[^}]*\})", r'"\1"', line) for line in lines]
    _check_widths(lines, numbers, separator, len(names), name)
    body = "\n".join(lines)
    sign_of_commas = '"' if separator == "," else ","  # in a cell, where a dot then may not be the decimal mark
    options: dict[str, Any] = {
        "sep": r"\s+" if separator == " " else separator,
        "dtype": str if sign_of_commas in body else None,
    }
    try:
        frame = pd.read_csv(
            io.StringIO(body),
            header=None,
            usecols=range(len(names)),
            skipinitialspace=True,
            low_memory=False,
            **options,
        )
        return frame.set_axis(names, axis=1).set_axis(numbers)
    except ValueError as error:
        raise XionoError(
            f"{name} is not a readable table ({str(error).strip()}). Look for an unclosed quote."
        ) from error


def _check_widths(lines: list[str], numbers: np.ndarray, separator: str, width: int, name: str) -> None:
    for line, number in zip(lines, numbers, strict=True):
        count = len(line.split()) if separator == " " else line.count(separator) + 1
        if count == width and '"' not in line:
            continue
        cells = _split(line, separator)
        if len(cells) < width or any(cells[width:]):
            cause = "the file may be cut off" if len(cells) < width else "a decimal comma may have split a number"
            raise XionoError(
                f"{name}, line {number}, has {len(cells)} values for {width} columns: {cause}. Mend or remove the line."
            )
