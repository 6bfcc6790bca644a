"""Tell an earlier result, which a command may replace, from any other file. Those of every release count."""

from pathlib import Path

from xiono._core import XionoError
from xiono.io._stores import saved_attrs

# How the title of each kind of result begins.
_TITLES = {
    "image": ("Electron density from TEC",),
    "climatology": ("Climatology of",),
    "mosaic": ("Mosaic of passes",),
    "arrival": ("Patch arrival at",),
    "forecast": ("Forecast", "Tracers in the polar cap"),
}
_EVENT_COLUMNS = b"start,stop,closest,distance,duration,pair,mlat,mlt,lat,lon"
PATCH_COLUMNS = ("time", "hemisphere", "receivers", "centre_mlat", "centre_mlt")  # with which that table begins
PASS_COLUMNS = ("middle", "hemisphere", "receivers", "status", "reason")
_FIRST_COLUMNS = {"table of patches": PATCH_COLUMNS, "table of passes": PASS_COLUMNS}
_PAGE_TITLE = b"<title>xiono</title>"
_HEAD = 256  # bytes in which a page has its title, and a picture its maker's name
_PICTURE_MARKS = {".png": b"Software\x00Matplotlib", ".gif": b"GIF8"}


def is_result(path: Path, kind: str) -> bool:
    """A picture does not name xiono, so it counts only beside the .nc or .html that it came with."""
    if not path.is_file():
        return False
    if kind == "list of events":
        return _head(path).splitlines()[:1] == [_EVENT_COLUMNS]
    if kind in _FIRST_COLUMNS:
        return _head(path).startswith(",".join(_FIRST_COLUMNS[kind]).encode())
    if path.suffix == ".nc":
        return _title(path).startswith(_TITLES[kind])
    if path.suffix == ".html":
        return _PAGE_TITLE in _head(path)
    accompanied = any(is_result(path.with_suffix(ending), kind) for ending in (".nc", ".html"))
    return accompanied and _PICTURE_MARKS[path.suffix] in _head(path)


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_HEAD)


def _title(path: Path) -> str:
    try:
        return str(saved_attrs(path).get("title", ""))
    except XionoError:
        return ""
