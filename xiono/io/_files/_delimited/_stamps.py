"""Cells of text as times. What could mean two things is refused, not guessed."""

import re
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from xiono._core import XionoError
from xiono.io._files._delimited._cells import Where
from xiono.io._files._delimited._lines import blocks
from xiono.io._files._delimited._zones import OFFSET, minutes_ahead, to_utc
from xiono.io._files._tables import FIRST_YEAR, LAST_YEAR, sound_records

_NUMBER_OR_CLOCK = r"[-+]?(?:\d{0,7}|\d{9,13})(?:[.,]\d*)?|[\d:.,]*:[\d:.,]*"  # eight digits may be a date
_PLAIN_STAMP = re.compile(rb"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?Z?)?")
_DIGITS_AS_ZERO = bytes.maketrans(b"123456789", b"0" * 9)
_SHORTEST_DATE = 8  # characters
_OWN_ZONE = (
    r":\d\d(?:[.,]\d+)? ?(?:[AP]M ?)?(?:[-+(]|(?![AP]M)[A-Z]+(?:[-+ ]*[\d:.]{1,5})?$(?<!\d{4}))|(?:UTC?|GMT)|\dZ$"
)
_NAMED_ZONE = re.compile(rf"(?:(?<=\d)|(?<=[AP]M)) ?\(?({OFFSET}|(?![AP]M\b)[A-Z]{{1,4}})\)?$", re.MULTILINE)
_YEAR_LAST = re.compile(r"(?<![^\s])(\d{1,2})([/.-])(\d{1,2})\2(\d{4}|\d{2})(?!\d)")
_DAY_OF_YEAR = re.compile(r"^(\d{4})[-/: ](\d{3})(?![\d.])[T:/ ]?", re.MULTILINE)
_REWRITTEN = {
    re.compile(r",(?<=:\d\d,)(?=\d)"): ".",  # a decimal comma in the seconds
    re.compile(r"[_/](?=\d\d:)"): " ",  # between date and clock
}
_END_OF_DAY = r"(?<=[ T])24(?=:00(?::00(?:\.0+)?)?(?:$|[-+Z ]))"
_MONTH = "(?:JAN|FEB|MAR|APR|MAY|JUN|JUL|AUG|SEP|OCT|NOV|DEC)[A-Z]*"
_KNOWN_WORD = rf"{_MONTH}|(?:MON|TUE|WED|THU|FRI|SAT|SUN)[A-Z]*|[AP]M|UTC|GMT|ST|ND|RD|TH|T|Z"
_UNKNOWN_WORD = rf"(?<![A-Z])(?!(?:{_KNOWN_WORD})(?![A-Z]))[A-Z]|(?:UTC|GMT) ?[-+]"
_CLEAR_DATE = (
    rf"\d{{4}}[-/.](?:0?[1-9]|1[0-2])[-/.]\d|^\d{{4}}(?:0[1-9]|1[0-2])\d\d"
    rf"|\d[-/. ]*{_MONTH}[-/., ]*\d|{_MONTH}\.? +\d\d?\D.*\d{{4}}"
)


def to_times(cells: pd.Series, where: Where, zone: str | None = None) -> np.ndarray:
    """UTC, from cells in `zone` unless they name their own. A cell that is no time gives NaT, with a warning."""
    times, has_zone = parse_stamps(cells, where, find_zones=zone is not None)
    if zone is not None and not has_zone.all():
        times[~has_zone] = to_utc(times[~has_zone], zone, where(int(cells.index[0])))
    refuse_untimed(times, cells, where)
    return times


def refuse_untimed(times: np.ndarray, cells: pd.Series, where: Where) -> None:
    """Apply the rule for bad records to those without a time. `cells` are what they have instead."""
    bad = np.isnat(times)
    if bad.any():
        cell = cells.iloc[int(bad.argmax())]
        shown = "" if pd.isna(cell) else str(cell)[:40]
        fault = f"{shown!r}, which is not a date and time like 2015-11-01T06:12:00"
        sound_records(bad, lambda row: where(int(cells.index[row])), fault)


def parse_stamps(cells: pd.Series, where: Where, *, find_zones: bool) -> tuple[np.ndarray, np.ndarray]:
    """The times, NaT where there is none, and with `find_zones` whether each cell named its own zone."""
    codes, distinct = pd.factorize(cells.to_numpy(object), use_na_sentinel=False)
    texts = pd.Series(distinct, dtype=object)
    if pd.api.types.infer_dtype(distinct, skipna=False) != "string":
        texts = texts.where(texts.notna(), "").map(str).astype(object)
    times = _iso(texts)
    failed = np.isnat(times)
    if failed.any():
        times[failed] = _other_forms(texts[failed], lambda i: where(int(cells.index[np.argmax(codes == i)])))
    has_zone = np.zeros(len(texts), bool)
    if find_zones:
        has_zone = texts.str.upper().str.contains(_OWN_ZONE).to_numpy(bool)
    return times[codes], has_zone[codes]


def plain_stamps(codes: np.ndarray | None) -> np.ndarray | None:
    """Rows of character codes as strings of bytes, if all are like 2015-11-01T06:12:00Z, in one layout."""
    if codes is None or not _PLAIN_STAMP.fullmatch(codes[0].tobytes()):
        return None
    layout = np.frombuffer(codes.tobytes().translate(_DIGITS_AS_ZERO), f"S{codes.shape[1]}")
    return codes.view(layout.dtype).ravel() if (layout == layout[0]).all() else None


def parse_plain_stamps(pieces: list[np.ndarray]) -> np.ndarray | None:
    """The times, if every piece is from `plain_stamps` and sound. This makes no object for each cell."""
    if not pieces or any(piece.dtype.kind != "S" for piece in pieces):
        return None
    try:
        times = np.concatenate([piece.astype(f"S{len(piece[0].rstrip(b'Z'))}").astype("M8[us]") for piece in pieces])
    except ValueError:
        return None
    plausible = np.datetime64(str(FIRST_YEAR)) <= times.min() and times.max() < np.datetime64(str(LAST_YEAR))
    return times.astype("datetime64[ns]") if plausible else None


def _parsed(texts: pd.Series, form: str) -> np.ndarray:
    times = pd.to_datetime(texts, format=form, utc=True, errors="coerce", cache=False).dt.tz_localize(None)
    plausible = (times >= pd.Timestamp(FIRST_YEAR, 1, 1)) & (times < pd.Timestamp(LAST_YEAR, 1, 1))
    return times.where(plausible).to_numpy("datetime64[ns]", copy=True)


def _iso(texts: pd.Series) -> np.ndarray:
    """pandas would also take 2011.5 for a month, and "now" for now."""
    lengths = np.fromiter(map(len, texts.to_numpy()), int, len(texts))
    short = texts[lengths < 2 * _SHORTEST_DATE]
    no_date = short.str.strip().str.fullmatch(_NUMBER_OR_CLOCK) | (short.str.len() < _SHORTEST_DATE)
    times = _parsed(texts, "ISO8601")
    times[texts.index.isin(short.index[no_date.to_numpy(bool)])] = np.datetime64("NaT", "ns")
    return times


def _other_forms(texts: pd.Series, where: Where) -> np.ndarray:
    """Cells are rewritten towards ISO 8601 as one text, a line each, which is many times faster than one by one."""
    text = "\n".join([" ".join(cell.split()) for cell in texts.to_numpy()]).upper()
    for pattern, plain in _REWRITTEN.items():
        text = pattern.sub(plain, text)
    if re.search("[A-Z]", text):
        text = _NAMED_ZONE.sub(_as_offset, text)
    text = _DAY_OF_YEAR.sub(_as_date, text)
    year_first = _year_first(text, texts, where)
    return np.concatenate([_from_tidy(_YEAR_LAST.sub(year_first, block)) for block in blocks(text + "\n", 0)])


def _from_tidy(text: str) -> np.ndarray:
    tidy = pd.Series(text.split("\n")[:-1], dtype=object)
    days_later = np.zeros(len(tidy), int)
    if re.search(r"[ T]24:00", text):
        days_later = tidy.str.contains(_END_OF_DAY).to_numpy(int)
        tidy = tidy.str.replace(_END_OF_DAY, "00", regex=True)
    times = _iso(tidy)
    failed = np.isnat(times)
    if failed.any():
        times[failed] = _in_words(tidy[failed])
    return times + days_later.astype("timedelta64[D]")


def _as_offset(zone: re.Match[str]) -> str:
    ahead = minutes_ahead(zone[1])
    if ahead is None:
        return zone[0]
    hours, minutes = divmod(abs(ahead), 60)
    return f" {'-' if ahead < 0 else '+'}{hours:02d}:{minutes:02d}"


def _as_date(found: re.Match[str]) -> str:
    date = str(np.datetime64(found[1], "D") + np.timedelta64(int(found[2]) - 1, "D"))
    return f"{date} " if date.startswith(found[1]) else "?"


def _year_first(text: str, texts: pd.Series, where: Where) -> Callable[[re.Match[str]], str]:
    """What rewrites a date that has its year last, in the order of day and month that the whole column shows."""
    dates = {date for block in blocks(text, 0) for date in _YEAR_LAST.findall(block)}
    day_first = any(int(first) > 12 for first, *_ in dates) or all(mark == "." for _, mark, *_ in dates)
    month_first = any(int(second) > 12 for _, _, second, _ in dates)
    unclear_order = day_first == month_first and any(int(first) != int(second) for first, _, second, _ in dates)
    if unclear_order or {len(year) for *_, year in dates} == {2}:
        row = text.count("\n", 0, next(_YEAR_LAST.finditer(text)).start())
        raise XionoError(
            f"{where(int(texts.index[row]))}: the order of day, month and year in {texts.iloc[row]!r} is unclear. "
            "Write dates like 2015-11-01."
        )
    month, day = (3, 1) if day_first else (1, 3)
    return lambda date: f"{date[4]}-{date[month]}-{date[day]}"


def _in_words(texts: pd.Series) -> np.ndarray:
    """With a month's name, or AM and PM. pandas would pass over a zone that it does not know, and swap month and day."""
    clear = texts.str.contains(_CLEAR_DATE) & ~texts.str.contains(_UNKNOWN_WORD)
    texts = texts.where(clear, "")
    times = np.full(len(texts), np.datetime64("NaT", "ns"))
    if not clear.any():
        return times
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Parsing dates", UserWarning)
        form = guess_datetime_format(texts[clear].iloc[0].title().replace("Am", "AM").replace("Pm", "PM"))
    if form and "%Y" in form and ("%p" not in form or "%I" in form):
        times = _parsed(texts, form)
    failed = np.isnat(times)
    times[failed] = _parsed(texts[failed], "mixed")
    return times
