"""Scintillation indices of one ground receiver: BiScEF netCDF and Septentrio's ISMR."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from xiono._core.errors import XionoError, warn
from xiono._core.metadata import TIME, cf, common, stamp
from xiono.geometry._frames import Site, length, site_of, to_geodetic
from xiono.geometry._times import from_gps_week
from xiono.io._files.binary_tables import NetcdfTable
from xiono.io._files.finding import Paths, find_files, from_files, names_the_right_reader, sniff
from xiono.io._files.joining import NOWHERE, Place, check_same, merge_records, one_place, sound_records
from xiono.io._files.tables import Table, from_unix
from xiono.io._files.unpacking import read_text
from xiono.io._text.text_table import parse_table

# ISMR's columns under BiScEF's names
_ISMR = {0: "GPSWeek", 1: "TOW", 2: "SVID", 4: "Azimuth", 5: "Elevation", 7: "S4uncors1", 8: "S4cors1"}
_ISMR |= {13: "Phi60s1", 22: "TECtow", 24: "lockts1"}
_ISMR_ROW = r"""[ "']*(\d{3,4}(\.0)?["']? *[,;\t ]|\w*["']? *[,;\t][ "']*\d+\b)"""  # a GPS week, or else a TOW after it
_SEARCHED = 100_000  # characters, for the first record
# The station in a file's name: CHAIN's arcc24132e, Septentrio's KNMI283M.17_, and PRU2_2014-01-01
_ISMR_STATION = re.compile(r"([A-Z]{3})C\d{5}[A-X]|([A-Z][A-Z\d]{3})(?:\d{3}[A-X]|\d{5}[A-X]|_\d{4})")
# Septentrio's numbers: first, last, system, and what to subtract
_SYSTEMS = (
    *((1, 37, "G", 0), (38, 61, "R", 37), (63, 68, "R", 38), (71, 106, "E", 70), (120, 140, "S", 100)),
    *((141, 180, "C", 140), (181, 190, "J", 180), (191, 197, "I", 190), (198, 215, "S", 157)),
    *((216, 222, "I", 208), (223, 245, "C", 182)),
)
_PRNS = {svid: f"{system}{svid - base:02d}" for low, high, system, base in _SYSTEMS for svid in range(low, high + 1)}
_ATTRS = {
    "sigma_phi": cf("rad", "phase scintillation index over 60 s"),
    "s4": cf("1", "amplitude scintillation index, less receiver noise"),
    "stec": common("stec", level="uncalibrated"),
    "elevation": cf("degree", "elevation"),
    "azimuth": common("azimuth"),
    "lock_time": cf("s", "time since the signal was locked"),
}
_LABELS = {0: "end", 30: "middle"}  # of the minute, by the second on which its GPS time falls
_SURFACE = (6300.0, 6400.0)  # km from the Earth's centre
_CLOCK_NOISE = 0.5  # rad that even the calmest satellite usually shows
_FEWEST_SATELLITES = 4  # at one time, for the calmest to tell of the clock
_MANY_BELOW_NOISE = 1000  # values of S4, among which a corrected one is bound to be 0


@names_the_right_reader
def open_scintillation(paths: Paths, *, site: Site | None = None) -> xr.Dataset:
    """Read one ground station's indices of scintillation, the flicker of GNSS signals that cross irregular plasma.

    The indices are those of the first signal (L1), and times are UTC. The attribute ``time_label`` says whether a time
    marks the "middle" or the "end" of its minute.

    Parameters
    ----------
    paths
        BiScEF or ISMR files: a path, a list, a glob or a folder.
    site
        The station's name or (latitude, longitude). ISMR files do not hold it, and pierce points need it.

    Returns
    -------
    xarray.Dataset
        On ``time, prn``: the phase index ``sigma_phi`` (rad), the amplitude index ``s4``, ``stec`` (TECU),
        ``elevation`` and ``azimuth`` (degrees), and ``lock_time`` (s).
    """
    found = find_files(paths, lambda path: bool(re.search(r"\.(ismr|nc)", path.name, re.IGNORECASE)))
    files = {str(path): _biscef(path) if sniff(path) in ("netcdf", "hdf5") else _ismr(path) for path in found}
    station = _shared("station", {name: file.station for name, file in files.items()})
    place = one_place({name: file.place for name, file in files.items()})
    label = _shared("time's place in its minute", {name: file.time_label for name, file in files.items()})
    frame = merge_records([file.records for file in files.values()], list(files))
    if frame.empty:
        raise XionoError(f"{found[0]} has no records. Check that it is the right file.")
    _warn_of_clock_noise(frame["sigma_phi"], found[0])
    ds = _dataset(frame).assign_attrs(time_label=label or "unknown")
    if site is not None:
        ds = _placed(ds, *site_of(site))
    elif np.isfinite(place).all():
        ds = _placed(ds, station or "", *place)
    return stamp(ds, "Scintillation indices", from_files(found))


@dataclass(frozen=True)
class _File:
    records: pd.DataFrame
    station: str | None
    place: Place
    time_label: str | None


def _shared(what: str, by_file: dict[str, str | None]) -> str | None:
    check_same(what, by_file)
    return next(filter(None, by_file.values()), None)


def _dataset(frame: pd.DataFrame) -> xr.Dataset:
    ds = frame.to_xarray().sortby(["time", "prn"])
    ds = ds.assign({name: ds[name].assign_attrs(attrs) for name, attrs in _ATTRS.items()})
    return ds.assign_coords(
        time=("time", ds["time"].values, TIME), prn=("prn", ds["prn"].values.astype(str), common("prn"))
    )


def _placed(ds: xr.Dataset, name: str, lat: float, lon: float) -> xr.Dataset:
    ds = ds.assign_coords(lat=((), lat, cf("degrees_north", "geodetic latitude")), lon=((), lon, common("lon")))
    return ds.assign_attrs(site=name)


def _warn_of_clock_noise(sigma_phi: pd.Series, path: Path) -> None:
    by_time = sigma_phi.dropna().groupby("time")
    calmest = by_time.min()[by_time.count() >= _FEWEST_SATELLITES]
    if calmest.size and calmest.median() > _CLOCK_NOISE:
        warn(
            f"In {path.name} even the calmest satellite usually has a sigma_phi of {calmest.median():.1f} rad. "
            "That points to the receiver's clock, not the ionosphere. Check the station before using sigma_phi."
        )


def _ismr(path: Path) -> _File:
    text = read_text(path)
    rows = (line for line in text[:_SEARCHED].split("\n") if re.match(_ISMR_ROW, line))
    first_row = next((row.rstrip() for row in rows if len(re.findall(r"\d+|nan", row)) > max(_ISMR)), "")
    empty_last_cells = len(first_row) - len(first_row.rstrip(",;"))

    def names(count: int) -> list[str] | None:
        return [_ISMR.get(i, f"unused{i}") for i in range(count + empty_last_cells)] if count > max(_ISMR) else None

    table = parse_table(text, str(path), ["ISMR's week", "TOW of ISMR"], headerless=names, row=_ISMR_ROW)
    named = _ISMR_STATION.match(path.name.upper())
    station = named[1] or named[2] if named else None
    return _File(_records(table), station, NOWHERE, "end")


def _biscef(path: Path) -> _File:
    table = NetcdfTable(path)
    if "SVID" not in table or not (_has_gps_time(table) or "UNIXTime" in table):
        raise XionoError(f"{table.name} has no SVID and time, so it is not BiScEF. Check that it is the right file.")
    station = str(table.attrs.get("receivercode", "")).strip().upper()
    label = _LABELS.get(pd.Series(table["TOW"] % 60).median()) if "TOW" in table else None
    return _File(_without_relocks(_records(table)), station or None, _place(table), label)


def _without_relocks(records: pd.DataFrame) -> pd.DataFrame:
    """A minute in which the lock was lost may have a record for each lock. One that measured nothing gives way.

    If none measured anything, that of the shortest lock stays.
    """
    ranked = records.assign(idle=records["sigma_phi"].isna() & ~(records["s4"] > 0)).sort_values(["idle", "lock_time"])
    gives_way = ranked.pop("idle") & ranked.index.duplicated()
    return ranked[~gives_way.to_numpy()]


def _place(table: Table) -> Place:
    """ReceiverCoord goes first, since Norway's files give a geocentric ReceiverLatitude."""
    position = np.ravel(table.attrs.get("receivercoord", []))
    if position.size == 3 and position.dtype.kind in "fi":
        km = position.astype(float) / 1e3
        if _SURFACE[0] < length(km) < _SURFACE[1]:
            lat, lon, _ = to_geodetic(km)
            return float(lat), float(lon)
    stated = [np.ravel(table.attrs.get(name, np.nan))[0] for name in ("receiverlatitude", "receiverlongitude")]
    lat, lon = pd.to_numeric(stated, errors="coerce")
    return (float(lat), float(lon)) if abs(lat) <= 90 and abs(lon) <= 360 else NOWHERE


def _has_gps_time(table: Table) -> bool:
    return "GPSWeek" in table and "TOW" in table


def _times(table: Table) -> np.ndarray:
    if _has_gps_time(table):
        second = table["TOW"].astype(float)
        return from_gps_week(_weeks(table["GPSWeek"].astype(float), second), second)
    warn(
        f"{table.name} has no GPSWeek and TOW, so its UNIXTime is taken as UTC. "
        "In many BiScEF files that is 18 or 27 s late: check it if seconds matter."
    )
    return from_unix(table["UNIXTime"])


def _weeks(week: np.ndarray, second: np.ndarray) -> np.ndarray:
    """A record without a week takes that of its epoch: the records next to it that have the same second."""
    epoch = np.cumsum(np.diff(second, prepend=np.nan) != 0)
    known = pd.Series(np.where(week > 0, week, np.nan))
    return known.fillna(known.groupby(epoch).transform("first")).to_numpy()


def _records(table: Table) -> pd.DataFrame:
    """The sound records, on time and prn."""
    time, svid, elevation, azimuth = _times(table), table["SVID"], table["Elevation"], table["Azimuth"]
    bad = np.isnat(time) | ~(svid > 0) | np.isinf(svid) | (abs(elevation) > 90) | (abs(azimuth) > 360)
    fault = "an impossible time, SVID, elevation or azimuth"
    sound = sound_records(bad, lambda row: f"Record {row + 1} of {table.name}", fault)
    phase = table.get("Phi60s1", np.nan)
    tec = table.get(table.first_of("TECtow", "TECtow_uncal") or "TECtow", np.nan)
    lock_time = table.get("lockts1", np.nan)
    columns = {
        "sigma_phi": np.where(phase > 0, phase, np.nan),  # BiScEF marks gaps by 0 and -1
        "s4": _s4(table),
        "stec": np.where((tec != 0) & (tec != -1), tec, np.nan),
        "elevation": elevation,
        "azimuth": np.where(azimuth < 0, azimuth + 360, azimuth),
        "lock_time": np.where(lock_time >= 0, lock_time, np.nan),
    }
    prn = [_PRNS.get(number) or f"SVID{number}" for number in svid[sound].astype(int).tolist()]
    index = pd.MultiIndex.from_arrays([time[sound], prn], names=["time", "prn"])
    return pd.DataFrame(
        {name: np.broadcast_to(own, sound.shape)[sound] for name, own in columns.items()}, index, dtype=float
    )


def _s4(table: Table) -> np.ndarray:
    """S4 less the receiver's noise. BiScEF's S4s1 is that already, and is 0 where the noise exceeds the total."""
    noise = table.get("S4cors1", np.nan)
    if "S4uncors1" not in table:
        s4 = table.get("S4s1", np.nan)
        if np.count_nonzero((s4 > 0) & (s4 < noise)) > _MANY_BELOW_NOISE and not np.any(s4 == 0):
            warn(
                f"S4s1 in {table.name} is never 0, so it may still hold the receiver's noise, as after BiScEF's older "
                "converter. It is kept as it is. Open the ISMR files for an S4 without noise."
            )
        return np.where(s4 >= 0, s4, np.nan)
    total = table["S4uncors1"]
    corrected = table["S4s1"] if "S4s1" in table else np.sqrt(np.maximum(total**2 - np.fmax(noise, 0) ** 2, 0))
    return np.where((total > 0) & (corrected >= 0), corrected, np.nan)
