"""From what a user types to a list of files, and from a file's first bytes to its format."""

import glob
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TypeAlias

from xiono._core import XionoError
from xiono.io._files._disk._strays import has_stray_content, has_stray_name
from xiono.io._files._disk._workbook import is_workbook

PathLike: TypeAlias = str | os.PathLike[str]
Paths: TypeAlias = PathLike | Iterable[PathLike]

HEAD = 512  # bytes that tell a file's format
_SIGNATURES = {
    b"\xcd\xf3\x00\x01": "cdf",
    b"\xcd\xf2\x60\x02": "cdf",
    b"\x00\x00\xff\xff": "cdf",
    b"CDF\x01": "netcdf",
    b"CDF\x02": "netcdf",
    b"CDF\x05": "netcdf",
    b"\x89HDF": "hdf5",
    b"PK\x03\x04": "zip",
    b"PK\x05\x06": "zip",
    b"\x1f\x8b": "gzip",
    b"\x1f\x9d": "compress",
    b"BZh9": "bzip2",
}
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"


def find_files(paths: Paths, belongs: Callable[[Path], bool] = lambda path: True) -> list[Path]:
    """Files named by a path, a glob, a folder or a list of these. Of a folder, those that `belongs` accepts."""
    entries = [paths] if isinstance(paths, str | os.PathLike) or not isinstance(paths, Iterable) else list(paths)
    if not entries:
        raise XionoError("The list of files is empty. Check the pattern or folder that it came from.")
    return list(dict.fromkeys(file.absolute() for entry in entries for file in _expand(entry, belongs)))


def _expand(entry: object, belongs: Callable[[Path], bool]) -> list[Path]:
    if not isinstance(entry, str | os.PathLike) or not os.fspath(entry):
        raise XionoError(f"{entry!r:.80} is not a path. Give a file, a folder, a pattern like 'data/*.cdf' or a list.")
    path = Path(entry).expanduser()
    if path.is_file():
        return [path]
    if path.is_dir():
        inside = [file for file in sorted(path.rglob("*")) if not has_stray_name(file.relative_to(path))]
        files = [file for file in _without_strays(inside) if belongs(file)]
        if files:
            return files
        raise XionoError(f"The folder {path} holds no file of the kind asked for. Check the folder, or name the files.")
    matches = [Path(match) for match in sorted(glob.glob(str(path), recursive=True))]
    well_named = [file for file in matches if not has_stray_name(Path(file.name))]
    files = _without_strays(well_named) or [file for file in matches if file.is_file()]
    if files:
        return files
    if matches:
        return [file for folder in matches for file in _expand(folder, belongs)]
    raise XionoError(f"No file matches {entry}. Check the spelling; relative paths start at {Path.cwd()}.")


def _without_strays(paths: list[Path]) -> list[Path]:
    """The files among them, less notes and xiono's results, unless there is nothing else."""
    files = [path for path in paths if path.is_file()]
    return [file for file in files if not has_stray_content(file)] or files


def format_of(head: bytes) -> str:
    """One of cdf, netcdf, hdf5, zip, gzip, compress, bzip2, markup, empty and text."""
    for signature, kind in _SIGNATURES.items():
        if head.startswith(signature):
            return kind
    start = head.lstrip(b"\xef\xbb\xbf\xff\xfe\x00 \t\r\n")
    if not start:
        return "empty"
    return "markup" if start.startswith(b"<") else "text"


def sniff(path: Path) -> str:
    """The format of a file that may hold data: as `format_of` gives it, or workbook."""
    try:
        with path.open("rb") as file:
            head = file.read(HEAD)
    except OSError as error:
        raise XionoError(f"{path} cannot be read ({error.strerror}). Check that it exists and is yours.") from error
    if head.startswith(_OLD_OFFICE):
        raise XionoError(f"{path} is an old or encrypted Office file, such as .xls. Save it as CSV or as .xlsx.")
    kind = format_of(head)
    if kind == "empty":
        raise XionoError(f"{path} is empty. Download or copy it again.")
    if kind == "markup":
        raise XionoError(
            f"{path} is an HTML or XML page, not data: a server's error page, or a product's header. "
            "Download the data file again, or open the .cdf or .DBL beside the header."
        )
    return "workbook" if kind == "zip" and is_workbook(path) else kind
