"""Which of a folder's files are data, and which are strays such as notes and figures."""

import re
from pathlib import Path

from xiono._core import XionoError
from xiono.io._files import read_bytes

_SEARCHED = 100_000  # bytes


def is_data(path: Path, signs: tuple[re.Pattern[str], ...], endings: tuple[str, ...]) -> bool:
    """Whether the file has one of the `signs` near its start. One with a data file's ending always counts."""
    if set(endings) & {ending.lower() for ending in path.suffixes}:
        return True
    try:
        head = read_bytes(path)[:_SEARCHED]
    except XionoError:
        return False
    text = head.replace(b"\0", b"").replace(b"\r", b"\n").decode("latin-1")  # which also does for UTF-16
    return any(sign.search(text) for sign in signs)
