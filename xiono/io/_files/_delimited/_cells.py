"""Cells of text as numbers. What could mean two things is refused, not guessed."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from xiono._core import XionoError

Where = Callable[[int], str]  # names the place of a line, for messages
MISSING = ["", "nan", "na", "n/a", "#n/a", "null", "none", "missing", "assumed", "knownbad", "-", "--", "nat"]
_GROUPED = r"[-+]?[1-9]\d{0,2}(?:%s\d{3})+"
_DECIMAL_COMMA = re.compile(
    r"[-+]?(?:[\d. ']*\d)?,(?:\d{1,2}|\d{4,}|\d+[eE][-+]?\d+)|[-+]?(?:0|\d{4,}|[\d. ']+[. ']\d{3}),\d+"
)
_DECIMAL_POINT = re.compile(r"[-+]?[\d,]*\.\d+(?:[eE][-+]?\d+)?|" + _GROUPED % r",\d{3},")
_EITHER_COMMA = r"[-+]?[1-9]\d{0,2},\d{3}"
_EITHER_POINT = re.compile(r"[-+]?[1-9]\d{0,2}\.\d{3}")
_WEIGHT_OF_EITHER = 0.2  # so that one slip of a comma does not turn every 1.234 into thousands
_FORTRAN_EXPONENT = r"(?<=[\d.])[dD](?=[-+]?\d)"


def decimal_mark(cells: list[str]) -> str | None:
    """The point or the comma, as most of the cells have it. None if they do not tell."""
    commas = sum(bool(_DECIMAL_COMMA.fullmatch(cell)) for cell in cells)
    with_points = [cell for cell in cells if _DECIMAL_POINT.fullmatch(cell)]
    points = sum(_WEIGHT_OF_EITHER if _EITHER_POINT.fullmatch(cell) else 1 for cell in with_points)
    if not commas and not points:
        return None
    return "," if commas >= points else "."


def to_numbers(cells: pd.Series, mark: str | None, where: Where) -> tuple[np.ndarray, np.ndarray]:
    """The numbers, and a mask of the cells that hold something else than a number or a word for a missing one."""
    cells = cells.astype(str).fillna("")
    values = np.full(len(cells), np.nan)
    if mark != ",":
        values[:] = pd.to_numeric(cells, errors="coerce")
    odd = np.isnan(values)
    texts = cells[odd].str.strip().str.lstrip("'")
    if mark is None:
        _refuse_unclear(texts, where)
    values[odd] = _from_any_notation(texts, mark or ".")
    bad = np.isnan(values)
    bad[odd] &= ~texts.str.lower().isin(MISSING).to_numpy(bool)
    return values, bad


def _from_any_notation(cells: pd.Series, mark: str) -> np.ndarray:
    group = r"[. ']" if mark == "," else r"[, ']"
    grouped = cells.str.fullmatch(_GROUPED % group + rf"(?:[{mark}]\d*)?")
    plain = cells.where(~grouped, cells.str.replace(group, "", regex=True))
    plain = plain.str.replace(mark, ".")
    plain = plain.str.replace(_FORTRAN_EXPONENT, "e", regex=True)
    return pd.to_numeric(plain, errors="coerce").to_numpy(float)


def _refuse_unclear(cells: pd.Series, where: Where) -> None:
    unclear = cells[cells.str.fullmatch(_EITHER_COMMA)]
    if not unclear.empty:
        raise XionoError(
            f"{where(int(unclear.index[0]))}: in {unclear.iloc[0]!r} the comma may mark decimals or thousands. "
            "Save the file with decimal points and no grouping."
        )
