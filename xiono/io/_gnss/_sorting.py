"""Tell RINEX observations, the receiver's orbit, the GNSS orbits and IONEX files apart by their content."""

import gzip
import math
import re
import warnings
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from xiono._core import XionoError, XionoWarning
from xiono.geometry._space import EARTH_RADIUS
from xiono.io._files import PathLike, decode, find_files, read_bytes, sniff
from xiono.io._gnss._sp3 import SP3_START
from xiono.io._orbiters import archive_name
from xiono.io._swarm import open_tec

_HEAD = 1 << 16  # bytes that hold any of these headers and an orbit's first epoch
_HIGHEST_RECEIVER = EARTH_RADIUS + 5000.0  # km from the centre. GNSS satellites fly at 25,000 and more.
_FILLED = 1e5  # km, beyond which a position is a fill value
_OBSERVATIONS = re.compile(r"^.{20}(O.{39}RINEX VERSION / TYPE|COMPACT RINEX FORMAT)", re.M)
_SP3_POSITION = re.compile(r"^P.{3}" + 3 * r"\s*(-?\d*\.\d{6,7}(?![\d.])|-?\d*\.\d{6})", re.M)


class GnssFiles(NamedTuple):
    observations: list[Path]
    receiver_orbit: list[Path]
    gnss_orbits: list[Path]
    ionex: list[Path]
    others: list[Path]


def sort_gnss_files(
    files: Sequence[PathLike],
    receiver_orbit: Sequence[PathLike],
    gnss_orbits: Sequence[PathLike],
    ionex: Sequence[PathLike],
) -> GnssFiles | None:
    """The `files` by kind, or None if they hold no observations, or ready TEC beside them and no kind is given.

    A kind that is given replaces what `files` has.
    """
    found = _by_kind(files)
    given = {"receiver_orbit": receiver_orbit, "gnss_orbits": gnss_orbits, "ionex": ionex}
    if not found["observations"]:
        if any(given.values()):
            raise XionoError(
                "--orbit, --gnss-orbits and --ionex go with RINEX observations, and no FILE holds any. "
                "Give the RINEX file before these flags, or leave them out."
            )
        return None
    if not any(given.values()) and any(map(_holds_tec, found["others"])):
        return None
    for kind, paths in given.items():
        if paths:
            found[kind] = _named(paths, kind)
    for kind, what, flag in (
        ("receiver_orbit", "the receiver's orbit", "--orbit"),
        ("gnss_orbits", "the GPS satellites' orbits", "--gnss-orbits"),
    ):
        if not found[kind]:
            raise XionoError(
                f"{found['observations'][0].name} holds RINEX observations, but no file is an SP3 file with {what}. "
                f"Add one to the files, or name it with {flag}. For an orbit in a table, see docs/rinex.md."
            )
    return GnssFiles(**found)


def _by_kind(files: Sequence[PathLike]) -> dict[str, list[Path]]:
    found: dict[str, list[Path]] = {kind: [] for kind in GnssFiles._fields}
    for path in find_files(files) if files else []:
        found[_kind_of(path)].append(path)
    return found


def _holds_tec(path: Path) -> bool:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", XionoWarning)  # they come again when the file is opened for use
            open_tec(path)
    except XionoError:
        return False
    return True


def _named(paths: Sequence[PathLike], kind: str) -> list[Path]:
    """The files that are named, and of a folder those of this kind."""
    return find_files(paths, lambda path: _kind_of(path) == kind)


def _kind_of(path: Path) -> str:
    """A field of `GnssFiles`."""
    head = _head(path).upper()
    if _OBSERVATIONS.search(head):
        return "observations"
    if "IONEX VERSION / TYPE" in head:
        return "ionex"
    if SP3_START.search(head):
        distances = [math.hypot(*map(float, xyz)) for xyz in _SP3_POSITION.findall(head)]
        is_high = any(_HIGHEST_RECEIVER < distance < _FILLED for distance in distances)
        return "gnss_orbits" if is_high else "receiver_orbit"
    return "others"


def _head(path: Path) -> str:
    """The start of a text file, packed or not. Of anything else nothing: its own reader says what is wrong."""
    name = archive_name(path.name)
    if name and name.product.startswith(("TEC", "EFI")):
        return ""
    try:
        form = sniff(path)
        if form in ("netcdf", "hdf5", "cdf"):
            return ""
        if form in ("text", "gzip"):
            open_file = gzip.open if form == "gzip" else open
            with open_file(path, "rb") as file:
                return decode(file.read(_HEAD), path)
        return decode(read_bytes(path)[:_HEAD], path)
    except (XionoError, OSError, EOFError, zlib.error):
        return ""
