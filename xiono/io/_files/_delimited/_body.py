"""The lines below a header, as columns. A line that is no sound record costs that record."""

import csv
import io
import re
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from xiono._core import XionoError, warn
from xiono.io._files._delimited._cells import decimal_mark
from xiono.io._files._delimited._header import Header, holds_units, holds_values, split
from xiono.io._files._delimited._lines import CELL_BREAK, Lines, aligned_cells, blocks, survey
from xiono.io._files._delimited._stamps import plain_stamps
from xiono.io._files._tables import is_unit, key, sound_records

_SAMPLED = 1 << 16  # bytes that decide the decimal mark
_TAIL = 1 << 14  # characters in which the last line is compared with those before it
_FEWEST_ALIKE = 3  # cells from which the usual length of a whole number is told


@dataclass
class Body:
    """Each column is a list of pieces, one a block: numbers, rows of a vector's numbers, plain times as bytes, or text."""

    columns: list[list[np.ndarray]]
    line_numbers: list[np.ndarray] = field(default_factory=list)
    mark: str | None = None  # of decimals


def read_body(text: str, header: Header, name: str, as_text: Collection[int]) -> Body:
    """The columns at the positions `as_text` are not turned into numbers."""
    width = len(header.names)
    body = Body([[] for _ in header.names])
    start = sum(len(line) + 1 for line in header.lines)
    sorter = _Sorter(header, name)
    first_number = len(header.lines) + 1
    misfits: list[tuple[int, int]] = []  # line numbers and widths
    cut_cell = _cut_last_cell(text[max(start, len(text) - _TAIL) :], header.separator)
    last_number = text.count("\n") + 1 if cut_cell else 0
    for block in blocks(text, start):
        lines = survey(block, header.separator)
        numbers = first_number + np.arange(lines.width.size)
        first_number += lines.width.size
        is_record = sorter.records(lines, numbers)
        fits = is_record & _fits(lines, is_record, width)
        misfits += zip(numbers[is_record & ~fits].tolist(), lines.width[is_record & ~fits].tolist(), strict=True)
        if fits[-1] and numbers[-1] == last_number:
            fits[-1] = False
            warn(
                f"{name}, line {last_number}, ends in {cut_cell!r}, shorter than the values above it, and without a "
                "line break. The file may be cut off, so that record is left out. If it is whole, end the line."
            )
        if fits.any():
            _add(body, lines.only(fits), numbers[fits], as_text)
    open_line = 0 if text.endswith("\n") else first_number - 1
    _report(misfits, sum(map(len, body.line_numbers)), width, name, open_line)
    return body


class _Sorter:
    """Tells records from blank lines, comments and repeats of the header, and refuses another header."""

    def __init__(self, header: Header, name: str) -> None:
        self.header, self.name = header, name
        self.names = {key(column) for column in header.names} - {""}
        self.above = {key(line) for line in header.lines} | {key(header.names)}

    def records(self, lines: Lines, numbers: np.ndarray) -> np.ndarray:
        is_record = ~lines.is_blank & ~lines.is_comment
        suspects = lines.is_wordy & (is_record | self.header.is_comment)
        for i in np.flatnonzero(suspects).tolist():
            cells = lines.cells(i)
            fits = len(cells) == len(self.header.names)
            if fits and cells[0][:1].isdigit():
                continue
            if key("".join(cells)) in self.above:
                is_record[i] = False
            elif not holds_values(cells) and self._is_header(cells):
                raise XionoError(
                    f"{self.name}, line {numbers[i]}, has another header ({', '.join(cells):.200}) than the first "
                    f"({', '.join(self.header.names):.200}). Split the file there, and open the parts together."
                )
        return is_record

    def _is_header(self, cells: list[str]) -> bool:
        shared = len(self.names & {key(cell) for cell in cells})
        fits = len(cells) == len(self.header.names)
        return shared >= max(1, len(cells) // 3) or (fits and holds_units(cells) and any(map(is_unit, cells)))


def _fits(lines: Lines, is_record: np.ndarray, width: int) -> np.ndarray:
    """Whether each line has a cell for every column, and nothing in any further cell."""
    fits = lines.width == width
    longer = np.flatnonzero(is_record & (lines.width > width))
    if longer.size:
        codes = np.frombuffer(lines.data, np.uint8)
        breaks = np.flatnonzero(codes == ord(CELL_BREAK))
        first_further = breaks[np.searchsorted(breaks, lines.starts[longer]) + width - 1]
        edges = np.column_stack([first_further, lines.starts[longer + 1] - 1]).ravel()
        fits[longer] = ~np.logical_or.reduceat(codes > ord(" "), edges)[::2]
    return fits


def _report(misfits: list[tuple[int, int]], sound: int, width: int, name: str, open_line: int) -> None:
    """`open_line` is the number of a last line that has no line break."""
    if misfits:
        number, count = misfits[0]
        hint = " (a decimal comma may have split a number)" if count > width else ""
        if count < width and number == open_line:
            hint = " (the file may be cut off)"
        bad = np.arange(len(misfits) + sound) < len(misfits)
        sound_records(bad, lambda _: f"{name}, line {number},", f"{count} values for {width} columns{hint}")


def _cut_last_cell(tail: str, separator: str) -> str | None:
    """The last cell, if no line break follows it and it has fewer digits than all those above it."""
    if not tail[-1:].strip():
        return None
    *above, last = [(split(line, separator) or [""])[-1].lstrip("+-") for line in tail.split("\n")]
    above = [cell for cell in above if cell[:1].isdigit()]
    if not last[:1].isdigit() or not above:
        return None
    wholes, decimals = zip(*(_lengths(cell) for cell in above), strict=True)
    last_whole, last_decimals = _lengths(last)
    lost_decimals = len(above) > 1 and len(set(decimals)) == 1 and last_decimals < decimals[0]
    lost_digits = len(above) >= _FEWEST_ALIKE and not last_decimals and last_whole < min(wholes)
    lost_exponent = all("e" in cell.lower() for cell in above) and not re.search(r"(?i)e[-+]?\d", last)
    return last if lost_decimals or lost_digits or lost_exponent else None


def _lengths(cell: str) -> tuple[int, int]:
    """Of what comes before the decimal mark, and of the rest."""
    whole = re.split("[.,]", cell)[0]
    return len(whole), len(cell) - len(whole)


def _add(body: Body, records: bytes, numbers: np.ndarray, as_text: Collection[int]) -> None:
    if body.mark is None and b"," in records:
        start = records.rfind(b"\n", 0, max(records.find(b",") - _SAMPLED // 2, 0)) + 1
        cells = re.split(r"[\x1f\n;{}]", records[start : start + _SAMPLED].decode(errors="replace"))
        body.mark = decimal_mark([cell.strip(" \t'") for cell in cells])
    stamps = {i: found for i in as_text if (found := plain_stamps(aligned_cells(records, i))) is not None}
    others = [i for i in range(len(body.columns)) if i not in stamps]
    frame = _parsed(records, CELL_BREAK, others, body.mark, dict.fromkeys(as_text, object))
    body.line_numbers.append(numbers)
    for i, pieces in enumerate(body.columns):
        pieces.append(stamps[i] if i in stamps else _piece(frame[i], body.mark))


def _piece(cells: pd.Series, mark: str | None) -> np.ndarray:
    """Numbers are copied, since a view of pandas' own array keeps more memory in use."""
    return cells.to_numpy(copy=True) if cells.dtype.kind in "fiu" else _vectors(cells.to_numpy(object), mark)


def _parsed(
    records: bytes, separator: bytes, columns: list[int], mark: str | None, types: dict[int, type]
) -> pd.DataFrame:
    return pd.read_csv(
        io.BytesIO(records),
        sep=separator.decode(),
        header=None,
        usecols=columns,
        dtype=types,
        decimal=mark or ".",
        quoting=csv.QUOTE_NONE,
        skipinitialspace=True,
        skip_blank_lines=False,
        low_memory=False,
    )


def _vectors(cells: np.ndarray, mark: str | None) -> np.ndarray:
    """The numbers, if every cell is a sound vector as VirES writes it, {x;y;z}. Otherwise the cells."""
    if not str(cells[0]).startswith("{") or pd.api.types.infer_dtype(cells, skipna=False) != "string":
        return cells
    width = cells[0].count(";") + 1
    data = "\n".join(cells).encode() + b"\n"
    marks = data.translate(None, bytes(set(range(256)) - set(b"{;}\n")))
    if marks != (b"{" + b";" * (width - 1) + b"}\n") * cells.size:
        return cells
    frame = _parsed(data.translate(None, b"{}"), b";", list(range(width)), mark, {})
    return frame.to_numpy(float) if all(kind.kind in "fiu" for kind in frame.dtypes) else cells
