"""Rename a file or folder. Windows refuses while any program has it open, as virus scanners briefly do with new files."""

import os
import time
from pathlib import Path

_IN_USE = (5, 32)  # Windows's codes for "access is denied" and "used by another process"
_WAITS = (0.01, 0.05, 0.2, 0.5, 1.0)  # s between attempts


def is_in_use(error: BaseException | None) -> bool:
    """Whether Windows may have refused because a file is open. A lack of rights can give the same code."""
    return getattr(error, "winerror", None) in _IN_USE


def move(source: Path, target: Path) -> None:
    """As `os.replace`, but it waits a little for a file that is in use."""
    for wait in _WAITS:
        try:
            return os.replace(source, target)
        except PermissionError as error:
            if not is_in_use(error):
                raise
            time.sleep(wait)
    os.replace(source, target)
