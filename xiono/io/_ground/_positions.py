"""Positions of one GNSS station: RTKLIB's .pos, NMEA and tables."""

import itertools
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from xiono._core import XionoError, cf, check_choice, common, warn
from xiono.geometry._space import from_geodetic, length, signed, to_geodetic
from xiono.geometry._time import SECOND, TimeLike, from_gps_week, gps_ahead_of_utc
from xiono.io._files import (
    CLOCK_NAMES,
    TIME_NAMES,
    Paths,
    TextTable,
    check_filled,
    check_same,
    clock_times,
    decode,
    find_files,
    in_unit,
    joined,
    names_the_right_reader,
    parse_table,
    read_bytes,
    sound_records,
    to_times,
)
from xiono.io._ground._folders import is_data
from xiono.io._ground._nmea import holds_nmea, read_nmea
from xiono.io._ground._rtklib import rtklib_tables

_ATTRS = {
    "lat": cf("degrees_north", "geodetic latitude"),
    "lon": common("lon"),
    "height": cf("m", "height above the ellipsoid"),
    "quality": cf("1", "solution: 1 fixed, 2 float, 3 SBAS, 4 differential, 5 single, 6 PPP"),
}
_GEODETIC = (
    ("lat", "latitude"),
    ("lon", "longitude", "long"),
    ("height", "h", "ellipsoidal_height", "altitude", "alt"),
)
_ECEF = (("x", "x-ecef"), ("y", "y-ecef"), ("z", "z-ecef"))
_GPS_TIME = ("gpst", "gps_time", "time_gps")
_KNOWN = (*TIME_NAMES, *CLOCK_NAMES, *_GPS_TIME, "week", "tow", *(n for names in _GEODETIC + _ECEF for n in names))
_ENDINGS = (".pos", ".nmea", ".nma", ".ubx", ".csv", ".xlsx", ".gz", ".zip")
_SIGN = re.compile(r"GGA,|x-ecef|\blat.{0,80}\blon|\blon.{0,80}\blat|\bx\W+y\W+z\b", re.IGNORECASE)
_JST_AHEAD_OF_UTC = 9 * 3600 * SECOND
_SURFACE, _SURFACE_MARGIN = 6.37e6, 1e5  # m from the Earth's centre
_SAME_STATION = 100.0  # m between two files' usual places, beyond their own scatter
_SCATTER = 90  # the percentile of a file's distances from its usual place that measures it
_HEIGHTS = {True: "height above the ellipsoid", False: "height above the geoid"}


@dataclass(frozen=True)
class _Track:
    """The positions in one part of a file."""

    name: str
    frame: pd.DataFrame
    ellipsoidal: bool


@names_the_right_reader
def open_positions(paths: Paths, *, time_scale: str | None = None, date: TimeLike | None = None) -> xr.Dataset:
    """Read the positions that one GNSS station on the ground computed for itself.

    Parameters
    ----------
    paths
        RTKLIB .pos, NMEA, or tables of time with latitude, longitude and height, or with Earth-fixed x, y and z.
    time_scale
        "utc" or "gps", for a table that does not say. A time column counts as UTC unless its name holds "GPS".
    date
        The UTC day of the first fix, for NMEA without RMC or ZDA sentences.

    Returns
    -------
    xarray.Dataset
        ``lat`` and ``lon`` (degrees), the ellipsoidal ``height`` (m) and the solution's ``quality``, on UTC ``time``.
        Files with only heights above the geoid keep those, with a warning.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "station.csv")
    ...     with path.open("w") as table:
    ...         print("time,latitude,longitude,height", file=table)
    ...         print("2015-11-01T06:00:00Z,69.66,18.94,138.0", file=table)
    ...         print("2015-11-01T06:00:01Z,69.66,18.94,138.5", file=table)
    ...     positions = open_positions(path)
    >>> positions.height.values.tolist()
    [138.0, 138.5]
    """
    check_choice("time_scale", time_scale or "utc", ("utc", "gps"))
    files = find_files(paths, lambda path: is_data(path, (_SIGN,), _ENDINGS))
    tracks = [_sound(track) for path in files for track in _tracks(path, time_scale, date)]
    check_filled([track.frame for track in tracks])
    check_same("kind of height", {track.name: _HEIGHTS[track.ellipsoidal] for track in tracks})
    _check_one_station(tracks)
    first = tracks[0]
    if not first.ellipsoidal:
        warn(
            f"{first.name} gives heights above the geoid, and not the geoid's own height. "
            "They are kept as they are, so give a reference of that kind."
        )
    attrs = _ATTRS | {"height": cf("m", _HEIGHTS[first.ellipsoidal])}
    return joined([track.frame for track in tracks], attrs, "Station positions", files)


def _tracks(path: Path, time_scale: str | None, date: TimeLike | None) -> list[_Track]:
    data = read_bytes(path)
    if not holds_nmea(data):
        text = decode(data, path)
        data = text.encode()
    if holds_nmea(data):
        return [_Track(str(path), *read_nmea(data, path, date))]
    solutions = rtklib_tables(text, path)
    tracks = [_Track(name, _table(own, name, scale), ellipsoidal) for name, own, scale, ellipsoidal in solutions]
    return tracks or [_Track(str(path), _table(text, str(path), time_scale), ellipsoidal=True)]


def _sound(track: _Track) -> _Track:
    frame = track.frame
    bad = frame.index.isna() | (abs(frame["lat"]) > 90) | (abs(frame["lon"]) > 360)
    fault = "no time, or a latitude or longitude that is not in degrees"
    frame = frame[sound_records(np.asarray(bad), lambda row: f"Position {row + 1} of {track.name}", fault)]
    frame = frame.assign(lon=signed(frame["lon"].to_numpy(), 360.0))
    frame.attrs["name"] = track.name
    return _Track(track.name, frame, track.ellipsoidal)


def _check_one_station(tracks: list[_Track]) -> None:
    """Each file must lie near the one before it in time. A receiver that moves makes its own files wide enough."""
    places = {track.name: track.frame[["lat", "lon"]].dropna() for track in tracks}
    in_order = sorted((name for name in places if len(places[name])), key=lambda name: places[name].index.min())
    extents = {name: _extent(places[name]) for name in in_order} if len(in_order) > 1 else {}
    for one, other in itertools.pairwise(extents):
        (centre, scatter), (other_centre, other_scatter) = extents[one], extents[other]
        if length(centre - other_centre) > _SAME_STATION + 2 * (scatter + other_scatter):
            usual = {name: "{:.4f}°, {:.4f}°".format(*places[name].median()) for name in (one, other)}
            check_same("station's place", usual)


def _extent(places: pd.DataFrame) -> tuple[np.ndarray, float]:
    """The usual place on the ellipsoid, and the scatter about it, in m."""
    xyz = 1e3 * from_geodetic(places["lat"].to_numpy(), places["lon"].to_numpy(), 0.0)
    centre = np.median(xyz, axis=0)
    return centre, float(np.percentile(length(xyz - centre), _SCATTER))


def _table(text: str, name: str, scale: str | None) -> pd.DataFrame:
    table = parse_table(text, name, _KNOWN, time_columns=TIME_NAMES)
    if column := table.first_of("station", "site"):
        spellings = sorted(set(table.text(column)) - {""})
        stations = list({unicodedata.normalize("NFKC", own).casefold(): own for own in spellings}.values())
        if len(stations) > 1:
            raise XionoError(f"{name} holds the stations {', '.join(stations[:5])}. Give each a file of its own.")
    time = _utc(table, scale)
    lat, lon, height = _place(table)
    quality_column = table.first_of("q", "quality")
    quality = table[quality_column] if quality_column else np.nan
    frame = pd.DataFrame({"lat": lat, "lon": lon, "height": height, "quality": quality}, time)
    return frame[~np.isnat(time)]


def _utc(table: TextTable, scale: str | None) -> np.ndarray:
    """The table's times. Without a `scale`, the names of the columns tell it. Bad times are NaT, with a warning."""
    if "week" in table and "tow" in table:
        time = from_gps_week(table["week"], table["tow"], to_utc=False)
        sound_records(np.isnat(time), lambda row: f"{table.where(table.line_numbers[row])},", "no valid week and tow")
        scale = scale or "gps"
    elif (column := table.first_of(*_GPS_TIME)) and not table.first_of("date", "year"):
        time = to_times(table.text(column), table.where)
        scale = scale or "gps"
    else:
        time, is_gps = clock_times(table)
        scale = scale or ("gps" if is_gps else "utc")
    if scale == "gps":
        return time - gps_ahead_of_utc(time)
    return time - _JST_AHEAD_OF_UTC if scale == "jst" else time


def _place(table: TextTable) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Geodetic latitude and longitude in degrees, and height in m."""
    if columns := _columns(table, _GEODETIC, ("degrees_north", "degrees_east", "m")):
        lat, lon, height = columns
        if "latmin" in table:
            lat = _from_sexagesimal(lat, table["latmin"], table.get("latsec", 0))
            lon = _from_sexagesimal(lon, table["lonmin"], table.get("lonsec", 0))
        return lat, lon, height
    if columns := _columns(table, _ECEF, ("m", "m", "m")):
        xyz = np.column_stack(columns)
        off_the_surface = abs(length(xyz) - _SURFACE) > _SURFACE_MARGIN
        fault = "an x, y and z in m that are not on the Earth's surface"
        sound = sound_records(off_the_surface, lambda row: f"Position {row + 1} of {table.name}", fault)
        lat, lon, height_km = to_geodetic(np.where(sound[:, None], xyz, np.nan) / 1e3)
        return lat, lon, height_km * 1e3
    raise XionoError(
        f"{table.name} has neither latitude, longitude and height, nor Earth-fixed x, y and z. Export these."
    )


def _from_sexagesimal(degrees: np.ndarray, minutes: np.ndarray, seconds: np.ndarray | float) -> np.ndarray:
    return np.copysign(abs(degrees) + minutes / 60 + seconds / 3600, degrees)


def _columns(table: TextTable, wanted: tuple[tuple[str, ...], ...], units: tuple[str, ...]) -> list[np.ndarray]:
    """All the `wanted` columns in their `units`, or none."""
    names = [name for aliases in wanted if (name := table.first_of(*aliases))]
    if len(names) < len(wanted):
        return []
    return [in_unit(table, name, unit) for name, unit in zip(names, units, strict=True)]
