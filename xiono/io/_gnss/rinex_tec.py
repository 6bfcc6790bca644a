"""``open_rinex``: TEC from a low orbiter's dual-frequency GPS observations."""

import gzip
import math
import re
import warnings
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from xiono._core.advice import Advice
from xiono._core.errors import XionoError, XionoWarning, warn
from xiono._core.metadata import stamp
from xiono.geometry._frames import EARTH_RADIUS, length
from xiono.geometry._times import Duration, gps_ahead_of_utc, iso
from xiono.io._files.finding import PathLike, Paths, find_files, from_files, names_the_right_reader, sniff
from xiono.io._files.joining import check_same
from xiono.io._files.tables import MemoryTable
from xiono.io._files.unpacking import decode, read_bytes
from xiono.io._gnss.code_biases import DCB_HEADING, IONEX_START, read_biases, satellite_biases
from xiono.io._gnss.levelling import TYPES, Columns, dual_frequency, level_arcs
from xiono.io._gnss.precise_orbits import SP3_START, Track, orbit_files, read_tracks, to_gps
from xiono.io._gnss.receiver_bias import calibrated
from xiono.io._gnss.rinex_text import Observations, read_observations
from xiono.io._layout.products import archive_name, receiver_in
from xiono.io._layout.sources import table_source
from xiono.io._layout.track_layout import lay_out_tracks
from xiono.io._readers.tec_reader import SwarmTec, open_tec

_NAME = re.compile(r"(\.(\d\d[od]|rnx|crx|obs)(\.(gz|z|bz2|zip))?|_GPS[ABC]_RO_1B\w+\.(zip|dbl))$", re.I)
_CLEARLY_BETTER = 3  # times smaller must the misfit be, for an orbit to be taken as on UTC

_HEAD = 1 << 16  # bytes that hold any of these headers and an orbit's first epoch
_HIGHEST_RECEIVER = EARTH_RADIUS + 5000.0  # km from the centre. GNSS satellites fly at 25,000 and more.
_FILLED = 1e5  # km, beyond which a position is a fill value
_OBSERVATIONS = re.compile(r"^.{20}(O.{39}RINEX VERSION / TYPE|COMPACT RINEX FORMAT)", re.M)
_SP3_POSITION = re.compile(r"^P.{3}" + 3 * r"\s*(-?\d*\.\d{6,7}(?![\d.])|-?\d*\.\d{6})", re.M)


@names_the_right_reader
def open_rinex(
    observations: Paths,
    receiver_orbit: Paths | xr.Dataset,
    gnss_orbits: Paths | xr.Dataset,
    *,
    biases: Paths | None = None,
    ionex: Paths | None = None,
    receiver: str | None = None,
    cadence: Duration | None = None,
) -> xr.Dataset:
    """TEC from one low orbiter's GPS observations, in the model of :func:`open_tec`.

    The geometry-free phase is split at gaps and cycle slips, and each arc is levelled to the code. A stretch in
    which the code leaves the phase becomes an arc of its own, with a large ``relative_stec_rms``. It sets no other
    arc's level and has no part in the receiver's bias, and :func:`xiono.tec.add_mistracked` marks it.

    Parameters
    ----------
    observations
        RINEX 2 or 3 files, plain, compact or packed. Compact and .Z files need the extra "rinex".
    receiver_orbit
        SP3 files, or a Dataset with Earth-fixed ``position`` on ``time``, or with ``x``, ``y`` and ``z``, in km or m. Its
        attribute ``time_system`` may be "GPS", "UTC" or "TAI". Without that, the orbit is taken on the scale that fits the
        observed ranges. It may also be such a Dataset saved as netCDF, which must have that attribute.
    gnss_orbits
        The GPS satellites' orbits, in the same forms. A Dataset also has the dimension ``sv``, and without
        ``time_system`` it is taken to be on GPS time.
    biases
        The GPS satellites' code biases, as IONEX files or as CODE's DCB files. With those of P1-P2 ``stec`` is absolute,
        and without them relative. Those of P1-C1 or P2-C2 are needed too where the receiver gives only a civil code.
    ionex
        Another name for `biases`.
    receiver
        The satellite's name. By default the file's marker name.
    cadence
        As in :func:`open_tec`.

    Returns
    -------
    xarray.Dataset
        The variables of :func:`open_tec` on ``receiver, time, prn``. There are also ``relative_stec``, its
        ``relative_stec_rms``, the phases ``l1`` and ``l2``, the codes ``p1`` and ``p2`` (m), and the receiver's
        estimated bias ``dcb`` with ``dcb_error`` (TECU), which is taken off ``stec`` only if `biases` is given.
    """
    files = find_files(observations, lambda path: bool(_NAME.search(path.name)))
    parts = {path: read_observations(path, TYPES) for path in files}
    name = receiver or _receiver_name(parts)
    columns = _with_positions(dual_frequency(parts), receiver_orbit, read_tracks(gnss_orbits))
    columns |= level_arcs(columns)
    bias_files = [path for paths in (biases, ionex) if paths is not None for path in _named(paths, "biases")]
    if bias_files:
        _check_biases_are_in(parts)
    columns |= calibrated(columns, satellite_biases(read_biases(bias_files), columns) if bias_files else None)
    columns["Timestamp"] = columns["Timestamp"] - gps_ahead_of_utc(columns["Timestamp"])
    product = SwarmTec(name, ["relative_stec", "relative_stec_rms", "l1", "l2", "p1", "p2", "dcb", "dcb_error"])
    ds = lay_out_tracks([table_source(MemoryTable(files[0].name, columns, {}))], product, cadence)
    used = [*files, *orbit_files(receiver_orbit), *orbit_files(gnss_orbits), *bias_files]
    return stamp(ds, product.title, from_files(used), cadence=cadence, satellite_biases=bool(bias_files))


def _receiver_name(parts: dict[Path, Observations]) -> str:
    """The one marker name of all the files, or else the first file's name."""
    markers: dict[str, str] = {}
    for path, part in parts.items():
        own = dict.fromkeys(receiver_in(header.marker) or header.marker for header in part.headers if header.marker)
        markers |= {f"{path} later on" if i else str(path): name for i, name in enumerate(own)}
    check_same("receivers (MARKER NAME)", markers)
    return next(iter(markers.values()), next(iter(parts)).stem)


def _with_positions(columns: Columns, receiver_orbit: Paths | xr.Dataset, gnss: dict[str, Track]) -> Columns:
    time = columns["Timestamp"]
    tracks = read_tracks(receiver_orbit)
    if len(tracks) != 1:
        raise XionoError(
            f"receiver_orbit holds {len(tracks)} satellites ({', '.join(list(tracks)[:5]) or 'no valid position'}), "
            "not one. Give only the receiver's own orbit. Is it swapped with gnss_orbits?"
        )
    (track,) = tracks.values()
    high = np.full((time.size, 3), np.nan)
    for prn in np.unique(columns["PRN"]):
        if own := gnss.get(f"G{prn:02d}"):
            rows = columns["PRN"] == prn
            high[rows] = own.at(time[rows])
    low = track.at(time)
    if isinstance(receiver_orbit, xr.Dataset) and "time_system" not in receiver_orbit.attrs:
        on_utc = Track(to_gps(track.time, "UTC", "receiver_orbit"), track.position).at(time)
        if _CLEARLY_BETTER * _range_misfit(columns, on_utc, high) < _range_misfit(columns, low, high):
            low = on_utc
    for name, known in (("receiver_orbit", np.isfinite(low[:, 0])), ("gnss_orbits", np.isfinite(high[:, 0]))):
        if not known.any():
            raise XionoError(
                f"{name} does not cover the observations, {iso(time.min())} to {iso(time.max())}. Give orbits that do."
            )
        if not known.all():
            prns = ", ".join(f"G{prn:02d}" for prn in np.unique(columns["PRN"][~known]))
            warn(
                f"{name} lacks {np.sum(~known)} of {known.size} observations, "
                f"which are left out: {prns}, from {iso(time[~known].min())}."
            )
    known = np.isfinite(low + high).all(axis=1)
    placed = columns | {"LEO_Position": low, "GPS_Position": high}
    return {name: values[known] for name, values in placed.items()}


def _range_misfit(columns: Columns, low: np.ndarray, high: np.ndarray) -> float:
    """Typical change of code less distance between samples: metres for the right orbit, hundreds for one 15 s off."""
    change = np.abs(np.diff(columns["P1"] - length(high - low)))
    return float(np.median(change[np.isfinite(change)])) if np.isfinite(change).any() else np.inf


def _check_biases_are_in(parts: dict[Path, Observations]) -> None:
    for path, part in parts.items():
        if any(header.biases_applied for header in part.headers):
            warn(
                f"{path} says that its codes are corrected for biases (SYS / DCBS APPLIED).",
                "If those were the same biases, they are now taken off twice.",
                Advice("Then leave their file out of {}.", "biases"),
            )


# Tell RINEX observations, the receiver's orbit, the GNSS orbits and the biases apart by their content.


class GnssFiles(NamedTuple):
    observations: list[Path]
    receiver_orbit: list[Path]
    gnss_orbits: list[Path]
    biases: list[Path]
    others: list[Path]


def sort_gnss_files(
    files: Sequence[PathLike],
    receiver_orbit: Sequence[PathLike],
    gnss_orbits: Sequence[PathLike],
    biases: Sequence[PathLike],
) -> GnssFiles | None:
    """The `files` by kind, or None if they hold no observations, or ready TEC beside them and no kind is given.

    A kind that is given replaces what `files` has.
    """
    found = _by_kind(files)
    given = {"receiver_orbit": receiver_orbit, "gnss_orbits": gnss_orbits, "biases": biases}
    if not found["observations"]:
        if any(given.values()):
            raise XionoError(
                "--orbit, --gnss-orbits and --biases go with RINEX observations, and no FILE holds any. "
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


def _named(paths: Paths, kind: str) -> list[Path]:
    """The files that are named, and of a folder those of this kind."""
    return find_files(paths, lambda path: _kind_of(path) == kind)


def _kind_of(path: Path) -> str:
    """A field of `GnssFiles`."""
    head = _head(path).upper()
    if _OBSERVATIONS.search(head):
        return "observations"
    if IONEX_START in head or DCB_HEADING.search(head):
        return "biases"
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
