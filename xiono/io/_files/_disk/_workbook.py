"""Excel's workbooks, as the CSV text that the readers of tables take."""

import csv
import io
import warnings
import zipfile
from pathlib import Path
from typing import Any

from xiono._core import XionoError, import_extra, warn
from xiono.io._files._disk._faults import reading

_MOST_XML = 200_000_000  # bytes, unpacked. They take openpyxl about a minute.


def is_workbook(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
        return False


def workbook_as_csv(path: Path) -> bytes:
    """The sheet that holds the most numbers, with a line for each of its rows."""
    try:
        openpyxl = import_extra("openpyxl", "excel")
    except XionoError as error:
        raise XionoError(f"{path} is an Excel workbook. Save it as CSV, or install its reader. {error}") from error
    with reading(path, "an Excel workbook"), path.open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")
        _check_size(path)
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        sheets = {sheet.title: _as_csv(sheet) for sheet in book.worksheets}
    digits = {title: sum(map(text.count, "0123456789")) for title, text in sheets.items()}
    chosen = max(digits, key=digits.__getitem__)
    if others := [title for title in sheets if digits[title] and title != chosen]:
        warn(f"Of {path}, the sheet {chosen!r} is read, and not {', '.join(others)}. Save another as CSV to read it.")
    return sheets[chosen].encode()


def _check_size(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    if size > _MOST_XML:
        raise XionoError(
            f"{path} unpacks to more than the limit of {_MOST_XML / 1e6:.0f} MB for workbooks. Save it as CSV."
        )


def _as_csv(sheet: Any) -> str:
    sheet.reset_dimensions()  # some programs state them wrongly
    rows = list(sheet.iter_rows(values_only=True))
    width = max(map(len, rows), default=0)
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([*row, *[None] * (width - len(row))] for row in rows)
    return text.getvalue()
