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
import pandas as pd
import xarray as xr

from xiono._core.constants import TECU_PER_METRE
from xiono._core.errors import XionoError, XionoWarning, warn
from xiono._core.metadata import stamp
from xiono._core.packed_series import CODE_RMS_LIMIT, LIGHT
from xiono.geometry._frames import EARTH_RADIUS, lat_lon, length, slab_mapping
from xiono.geometry._times import DAY, Duration, gps_ahead_of_utc, iso
from xiono.io._files.finding import PathLike, Paths, find_files, from_files, names_the_right_reader, sniff
from xiono.io._files.joining import check_same, merge_records
from xiono.io._files.tables import MemoryTable
from xiono.io._files.unpacking import decode, read_bytes
from xiono.io._gnss.levelling import TYPES, Columns, dual_frequency, level_arcs
from xiono.io._gnss.precise_orbits import SP3_START, Track, orbit_files, read_tracks, to_gps
from xiono.io._gnss.rinex_text import Observations, read_observations
from xiono.io._layout.products import archive_name, receiver_in
from xiono.io._layout.sources import table_source
from xiono.io._layout.track_layout import lay_out_tracks
from xiono.io._readers.ionex_reader import Ionex, read_ionex
from xiono.io._readers.tec_reader import SwarmTec, open_tec

_NAME = re.compile(r"(\.(\d\d[od]|rnx|crx|obs)(\.(gz|z|bz2|zip))?|_GPS[ABC]_RO_1B\w+\.(zip|dbl))$", re.I)
_SAME_BIAS = 0.05  # ns
_CLEARLY_BETTER = 3  # times smaller must the misfit be, for an orbit to be taken as on UTC
_TRUSTED_DAYS = 30  # between the observations and the satellites' biases
_PRN_COUNT = 100  # of two digits
# The rays that give the receiver's bias:
_HIGH_ELEVATION = 30  # degrees
_POLAR_LATITUDE = 45  # degrees
_LEAST_POLAR_SHARE = 0.2  # of the high rays, or else all latitudes are used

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
    ionex
        IONEX files with the satellites' code biases. With them ``stec`` is absolute, and without them relative.
    receiver
        The satellite's name. By default the file's marker name.
    cadence
        As in :func:`open_tec`.

    Returns
    -------
    xarray.Dataset
        The variables of :func:`open_tec` on ``receiver, time, prn``. There are also ``relative_stec``, its
        ``relative_stec_rms``, the phases ``l1`` and ``l2``, the codes ``p1`` and ``p2`` (m), and the receiver's
        estimated bias ``dcb`` with ``dcb_error`` (TECU), which is taken off ``stec`` only if `ionex` is given.
    """
    files = find_files(observations, lambda path: bool(_NAME.search(path.name)))
    parts = {path: read_observations(path, TYPES) for path in files}
    name = receiver or _receiver_name(parts)
    columns = _with_positions(dual_frequency(parts), receiver_orbit, read_tracks(gnss_orbits))
    columns |= level_arcs(columns)
    maps = [] if ionex is None else read_ionex(ionex)
    if maps:
        _check_biases_are_in(parts)
    columns |= _calibrated(columns, _satellite_biases(maps, columns) if maps else None)
    columns["Timestamp"] = columns["Timestamp"] - gps_ahead_of_utc(columns["Timestamp"])
    product = SwarmTec(name, ["relative_stec", "relative_stec_rms", "l1", "l2", "p1", "p2", "dcb", "dcb_error"])
    ds = lay_out_tracks([table_source(MemoryTable(files[0].name, columns, {}))], product, cadence)
    used = [*files, *orbit_files(receiver_orbit), *orbit_files(gnss_orbits), *(file.path for file in maps)]
    return stamp(ds, product.title, from_files(used), cadence=cadence, satellite_biases=bool(maps))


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
                f"{path} says that its codes are corrected for biases (SYS / DCBS APPLIED). "
                "If those were the P1 - P2 biases, they are now taken off twice: leave out ionex."
            )


def _bias_table(files: list[Ionex]) -> pd.DataFrame:
    """The biases in ns, with a row for the middle of each file's day and a column for each PRN."""
    frames = []
    for file in files:
        biases = {int(name[1:]): bias for name, bias in file.biases().items() if name.startswith("G")}
        if not biases:
            raise XionoError(
                f"{file.path} lists no satellite biases. Give an IONEX file with 'PRN / BIAS / RMS' lines."
            )
        index = pd.MultiIndex.from_product([[file.times[0] + DAY // 2], list(biases)])
        frames.append(pd.DataFrame({"bias": list(biases.values())}, index))
    joined = merge_records(frames, [str(file.path) for file in files], {"bias": _SAME_BIAS})
    return joined["bias"].unstack().reindex(columns=range(_PRN_COUNT))


def _satellite_biases(files: list[Ionex], columns: Columns) -> np.ndarray:
    """TECU that each record's satellite adds to the code, from the file nearest in time."""
    table = _bias_table(files)
    time = columns["Timestamp"]
    middles = table.index.to_numpy("datetime64[ns]")
    nearest = table.index.get_indexer(pd.DatetimeIndex(time), method="nearest")
    age = abs(time - middles[nearest]).max() / DAY
    if age > _TRUSTED_DAYS:
        warn(
            f"The IONEX biases are up to {age:.0f} days from the observations, and a PRN may since have changed satellite."
        )
    out = -1e-9 * LIGHT * TECU_PER_METRE * table.to_numpy()[nearest, columns["PRN"]]
    if np.isnan(out).any():
        warn(
            f"IONEX has no bias for PRN {np.unique(columns['PRN'][np.isnan(out)]).tolist()}, "
            "so their stec is NaN. See relative_stec."
        )
    return out


def _calibrated(columns: Columns, satellite: np.ndarray | None) -> Columns:
    """The receiver's bias that best makes simultaneous high rays agree on vertical TEC, where the ionosphere is thin.

    Unknown satellite biases are fitted too, with a mean of zero. The error treats arcs as independent.
    """
    stec = columns["Relative_STEC"] - (0 if satellite is None else satellite)
    slant = slab_mapping(length(columns["LEO_Position"]) / 1e3, columns["Elevation_Angle"])
    rows = _bias_rows(columns, stec)
    if satellite is None:
        _, unknown = np.unique(columns["PRN"][rows], return_inverse=True)
    else:
        unknown = np.zeros(rows.size, int)
    _, epoch = np.unique(columns["Timestamp"][rows], return_inverse=True)

    # stec / slant = bias / slant + the epoch's vertical TEC, which drops out with the epoch's mean.
    selector = np.eye(unknown.max(initial=0) + 1)[unknown]
    system = np.column_stack([selector, stec[rows]]) / slant[rows, None]
    epoch_means = np.column_stack([np.bincount(epoch, column) / np.bincount(epoch) for column in system.T])
    system -= epoch_means[epoch]
    design, observed = system[:, :-1], system[:, -1]
    if not design.any():
        warn(
            f"Too few simultaneous rays above {_HIGH_ELEVATION} degrees to estimate the receiver's bias, "
            "so the TEC is relative."
        )
        return {"DCB": np.array([np.nan]), "DCB_Error": np.array([np.nan])}

    inverse = np.linalg.pinv(design.T @ design)
    biases = inverse @ design.T @ observed
    residual = observed - design @ biases
    influence = design @ inverse.mean(axis=0) * residual  # of each ray on the mean bias
    by_arc = np.bincount(columns["arc"][rows], influence)
    out = {"DCB": np.array([biases.mean()]), "DCB_Error": np.array([np.sqrt(by_arc @ by_arc)])}
    if satellite is not None:
        out["Absolute_STEC"] = stec - biases[0]
    return out


def _bias_rows(columns: Columns, stec: np.ndarray) -> np.ndarray:
    """The well-tracked high rays, and of those the polar ones if they are enough."""
    well_tracked = columns["Relative_STEC_RMS"] <= CODE_RMS_LIMIT
    usable = np.isfinite(stec) & well_tracked & (columns["Elevation_Angle"] > _HIGH_ELEVATION)
    lat, _ = lat_lon(columns["LEO_Position"])
    polar = usable & (abs(lat) > _POLAR_LATITUDE)
    enough_polar = polar.sum() > _LEAST_POLAR_SHARE * usable.sum()
    return np.flatnonzero(polar if enough_polar else usable)


# Tell RINEX observations, the receiver's orbit, the GNSS orbits and IONEX files apart by their content.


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
