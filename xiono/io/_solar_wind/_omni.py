"""OMNI as text: its hourly and high-resolution files, and OMNIWeb's lists."""

import re
from pathlib import Path

from xiono._core import XionoError
from xiono.io._files import Table, key, parse_table, read_text, spaced
from xiono.io._solar_wind._names import meaning

_DAY_AND_HOUR = {0: "year", 1: "doy", 2: "hour"}
_MINUTES = _DAY_AND_HOUR | {3: "minute", 14: "bx", 17: "by_gsm", 18: "bz_gsm", 21: "speed", 25: "density"}
_HOURS = _DAY_AND_HOUR | {12: "bx", 15: "by_gsm", 16: "bz_gsm", 23: "density", 24: "speed"}
_LAYOUTS = {46: _MINUTES, 49: _MINUTES, 55: _HOURS, 56: _HOURS, 57: _HOURS}  # by the number of columns
_CLOCK = {"year": "year", "yyyy": "year", "doy": "doy", "day": "doy", "hour": "hour", "hr": "hour"}
_CLOCK |= {"minute": "minute", "mn": "minute"}
_SEARCHED = 100_000  # characters
_ROW = re.compile(r"^[ \t]*(?:19|20)\d\d[ \t]+\d{1,3}[ \t]+\d{1,2}[ \t]+[-\d].*", re.M)
_ROW_OF_CELLS = re.compile(r"^[ \t,;]*(?:19|20)\d\d([,;\t])\d{1,3}\1\d{1,2}\1[-\d]", re.M)
_CELL_MARKS = re.compile(r'[,;\t"]+')
_FORMAT_ITEM = re.compile(r"^ *\d+ +(\S.*?) +[IFE]\d+(?:\.\d+)? *$", re.M | re.I)
_LISTED_ITEM = re.compile(r"^[ \t\"]*\d{1,2}[ \t]+(\S.*)$", re.M)
_LISTING = re.compile(
    r"Selected parameters:(?P<items>(?s:.{1,5000}?))^[ \t]*(?P<clock>(?:YYYY|YEAR)(?:[ \t]+[A-Z]+)+)[ \t\d]*$",
    re.M | re.I,
)
_LISTED_DATA = re.compile(r"Listing for (\S+)", re.I)


def format_file(path: Path) -> Path | None:
    """The file in which OMNIWeb names the columns of a list."""
    return next((other for other in path.parent.iterdir() if other.name.lower() == f"{path.stem.lower()}.fmt"), None)


def is_listing(text: str) -> bool:
    return bool(_LISTING.search(text, 0, _SEARCHED))


def omni_table(text: str, path: Path) -> Table | None:
    """None if the text is none of OMNI's forms."""
    text = _out_of_cells(text)
    first = _ROW.search(text, 0, _SEARCHED)
    if not first:
        return None
    head = text[: first.start()]
    if is_listing(head):
        return _listing(text, path)
    if any(map(meaning, head.rstrip().rpartition("\n")[2].split())):
        return None  # the columns have names of their own
    if form := format_file(path):
        table = _table(_format_names(form), text[first.start() :], head, path)
        table.label = f"{path.name} omni"
        return table
    width = len(first[0].split())
    if layout := _LAYOUTS.get(width):
        table = _table([layout.get(i, f"item{i}") for i in range(width)], text[first.start() :], head, path)
        table.label = "omni"
        return table
    if path.suffix.lower() == ".lst":
        raise XionoError(
            f"{path} has no names for its columns. Save OMNIWeb's format file beside it, as {path.stem}.fmt."
        )
    return None


def _out_of_cells(text: str) -> str:
    """A listing, or rows with nothing above them, with spaces again where a spreadsheet has made cells."""
    first = _ROW_OF_CELLS.search(text, 0, _SEARCHED)
    if not first:
        return text
    head = _CELL_MARKS.sub(" ", text[: first.start()])
    if head.strip() and not is_listing(head):
        return text
    return head + spaced(text[first.start() :])


def _format_names(form: Path) -> list[str]:
    items = _FORMAT_ITEM.findall(_CELL_MARKS.sub(" ", read_text(form)))
    if not items:
        raise XionoError(f"{form} names no columns, in lines like '1 YEAR I4'. Save OMNIWeb's format file again.")
    return _names(items)


def _names(items: list[str]) -> list[str]:
    return [key(item) if meaning(item) else _CLOCK.get(key(item), f"item{i}") for i, item in enumerate(items)]


def _table(names: list[str], body: str, head: str, path: Path) -> Table:
    """The row of names takes the place of the last line of `head`, which keeps the lines' numbers if there is one."""
    blank_lines = "\n" * (head.count("\n") - 1)
    return parse_table(f"{blank_lines}{' '.join(names)}\n{body}", str(path), names, time_columns=())


def _listing(text: str, path: Path) -> Table:
    """OMNIWeb's page of results, whose header numbers the parameters. Several may be joined end to end."""
    headers = list(_LISTING.finditer(text))
    first, *others = [_names(header["clock"].split() + _LISTED_ITEM.findall(header["items"])) for header in headers]
    if any(names != first for names in others):
        raise XionoError(f"{path} joins OMNIWeb listings of different parameters. Save each in a file of its own.")
    head, body = text[: headers[0].end() + 1], text[headers[0].end() + 1 :]
    rows = (line if line.lstrip()[:4].isdigit() else "" for line in body.split("\n"))
    table = _table(first, "\n".join(rows), head, path)
    listed = _LISTED_DATA.search(head)
    table.label = listed[1] if listed else f"{path.name} omni"
    return table
