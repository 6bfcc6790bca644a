"""What a lazy result records of its files: the hash of each that was read, and what is known of the others."""

import hashlib
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from xiono._core import origin
from xiono.io._files import sha256
from xiono.io._orbiters._names import archive_name
from xiono.io._orbiters._product import Source

_MOST_NAMES = 200  # of files in a list, but for their hashes


def sources_origin(sources: Sequence[Source], unread: Collection[int], *, simulated: bool) -> xr.Dataset:
    """An input for `stamp`. `unread` are the places of the sources that were laid out from their names."""
    paths = [source.files or (Path(source.name),) for source in sources]
    read = [path for i, source in enumerate(sources) if i not in unread for path in _on_disk(source)]
    hashes = fingerprints(read, [path for i in sorted(unread) for path in paths[i]])
    return origin(_listed([path.name for own in paths for path in own]), simulated=simulated, hashes=hashes)


def _on_disk(source: Source) -> Sequence[Path]:
    """A source from the cache is named by its path."""
    path = Path(source.name)
    return source.files or ([path] if path.is_absolute() and path.is_file() else [])


def fingerprints(read: Iterable[Path], unread: Iterable[Path]) -> list[tuple[str, str]]:
    """Pairs of a name and its SHA-256, for `origin`. An `unread` file has its size and time of change instead."""
    hashes = [(path.name, sha256(path)) for path in dict.fromkeys(read)]
    marks = [(path.name, _status(path)) for path in unread]
    if len(marks) > _MOST_NAMES:
        listing = "".join(f"{mark}  {name}\n" for name, mark in sorted(marks))
        marks = [(f"{len(marks)} files", f"unread:list={hashlib.sha256(listing.encode()).hexdigest()[:16]}")]
    return hashes + marks


def _status(path: Path) -> str:
    try:
        status = path.stat()
    except OSError:
        return "unread:not-downloaded"
    return f"unread:size={status.st_size},modified={np.datetime64(int(status.st_mtime), 's')}Z"


def _listed(names: list[str]) -> list[str]:
    """File names for the attributes, shortened where there are too many to show."""
    if len(names) <= _MOST_NAMES:
        return sorted(names)
    versions = sorted({name.version for name in map(archive_name, names) if name})
    return [
        min(names),
        f"... {len(names) - 2} more files, of versions {', '.join(versions) or 'unknown'} ...",
        max(names),
    ]
