"""Which edition of a day's file Madrigal lists, and whether the cached one is preliminary."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from xiono.io._downloads import fetched_at, write_note

_REAL_TIME = 4  # Madrigal's categories are 1 default, 2 variant, 3 history and this
_STILL_GROWING = np.timedelta64(1, "D")  # after its start, within which no file has the whole of a day
_SURELY_FINAL = np.timedelta64(180, "D")  # after its day; a file with no note is trusted if fetched later


@dataclass(frozen=True)
class Edition:
    remote: str  # its path on the server, or "" if that was not noted
    preliminary: bool


def best_edition(rows: list[tuple[str, ...]], kindat: int) -> Edition | None:
    """Of a kind of data the default file, of those a final one, and of those the last revision."""
    ranked = [
        (-int(category), int(category) != _REAL_TIME and "prelim" not in status.lower(), remote)
        for remote, kind, category, status in rows
        if int(kind) == kindat
    ]
    if not ranked:
        return None
    _, final, remote = max(ranked)
    return Edition(remote, not final)


def note_of(path: Path) -> Path:
    return path.with_suffix(".edition")


def note_edition(path: Path, edition: Edition, size: int) -> None:
    """The size ties the note to its file, which an older xiono may replace."""
    write_note(note_of(path), json.dumps({"remote": edition.remote, "preliminary": edition.preliminary, "size": size}))


def cached_edition(path: Path, day: np.datetime64) -> Edition:
    age = fetched_at(path) - day
    try:
        note = json.loads(note_of(path).read_text(encoding="utf-8"))
        if note["size"] == path.stat().st_size and age > _STILL_GROWING:
            return Edition(str(note["remote"]), bool(note["preliminary"]))
    except (OSError, ValueError, KeyError, TypeError):
        pass
    return Edition("", bool(age < _SURELY_FINAL))
