"""The names and hashes of the files from which a result was made."""

import functools
import hashlib
from collections.abc import Iterable
from pathlib import Path

import xarray as xr

from xiono._core import origin


def from_files(paths: Iterable[Path], *, simulated: bool = False) -> xr.Dataset:
    """An input for `stamp` that stands for these files."""
    files = list(paths)
    hashes = [(path.name, sha256(path)) for path in files]
    return origin((path.name for path in files), simulated=simulated, hashes=hashes)


def sha256(path: Path) -> str:
    """The hash of the file as it lies on disk. It is read again only if it has changed."""
    status = path.stat()
    return _sha256(path, (status.st_size, status.st_mtime_ns, status.st_ctime_ns))


@functools.lru_cache(maxsize=4096)
def _sha256(path: Path, version: tuple[int, ...]) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
