"""DMSP's density near 840 km, from Madrigal (instrument 8100)."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import xarray as xr

from xiono._core import XionoError, check_count, warn
from xiono.geometry._space import from_geodetic, lat_lon, length
from xiono.geometry._time import Duration, TimeLike, as_span
from xiono.io._downloads import Cache, Span, address, as_ranges, check_cadence
from xiono.io._files import (
    MemoryTable,
    OtherProductError,
    Paths,
    Table,
    find_files,
    in_unit,
    names_the_right_reader,
    sound_records,
)
from xiono.io._madrigal._cedar import KNOWN_BAD, open_records, record_times, version_of
from xiono.io._madrigal._service import Madrigal
from xiono.io._orbiters import lay_out, table_source
from xiono.io._swarm import SwarmProbe

_QUALITY = (2e8, 2e12)  # m-3 (Prol and Hoque 2022, after Garner et al. 2010)
_INSTRUMENT = 8100
_KINDAT_BASES = (10100, 10230)  # plus the flight number, in order of preference
_FLIGHTS = (6, 19)
_ALL_BASES = (10100, 10130, 10200, 10230, 10250, 10270, 10290)  # of DMSP's kindats in Madrigal's typeTab.txt
_FLIGHT_IN_NAME = re.compile(r"dms(?:_ut)?_\d{8}_(\d\d)")
_COMPANION = re.compile(r"dms_\d{8}_\d\d(s4|e)\.")  # a day's temperatures and particle fluxes
_FIRST_YEAR = 1982
_DURATION = 1.0  # s, of a record
_PRODUCT = f"DMSP's density (instrument {_INSTRUMENT})"
_PLACE = ("gdlat", "glon", "gdalt")


def _table(path: Path) -> MemoryTable:
    wanted = (*_PLACE, "ne", "ni", "dne", "dni", "sat_id", "kindat", "kinst")
    table = open_records(path, wanted, _PLACE, _PRODUCT)
    column = table.first_of("ne", "ni")
    is_foreign = np.asarray(table.get("kinst", _INSTRUMENT) != _INSTRUMENT)
    if not column or (is_foreign.size and is_foreign.all()):
        raise OtherProductError(
            f"{path} has no ne or ni of instrument {_INSTRUMENT}, so it is not {_PRODUCT}. "
            "Give the day's s1 or dms_ut file: its s4 and e files hold no density."
        )
    density = in_unit(table, column, "m-3")
    trusted = (density >= _QUALITY[0]) & (density <= _QUALITY[1]) & (table.get(f"d{column}", 0) != KNOWN_BAD)
    time = record_times(table, _DURATION)
    flight = _flights(table, path, density.size)
    bad = np.isnat(time) | (flight == 0) | is_foreign | (abs(table["gdlat"]) > 90)
    sound = sound_records(bad, lambda i: f"{path}, record {i + 1},", "no valid time, latitude, instrument or satellite")
    position = from_geodetic(table["gdlat"], table["glon"], in_unit(table, "gdalt", "km"))
    lat, lon = lat_lon(position)
    columns = {
        "Timestamp": time,
        "Radius": length(position),
        "Flags_Ne": np.zeros(density.size),
        "Latitude": lat,
        "Longitude": lon,
        "Ne": np.where(trusted, density / 1e6, np.nan),  # cm-3, as Swarm's
        "Spacecraft": np.char.add("F", flight.astype(str)),
    }
    return MemoryTable(str(path), {name: values[sound] for name, values in columns.items()}, {"density": column})


def _flights(table: Table, path: Path, count: int) -> np.ndarray:
    """Each record's flight number from the first clue that gives one, or 0."""
    named = _FLIGHT_IN_NAME.search(path.name)
    kindat = table.get("kindat", 0)
    clues = [table.get("sat_id", 0), *(kindat - base for base in _ALL_BASES), int(named[1]) if named else 0]
    flight = np.zeros(count, int)
    for clue in clues:
        fits = (flight == 0) & (clue >= _FLIGHTS[0]) & (clue <= _FLIGHTS[1])
        flight[fits] = np.broadcast_to(clue, count)[fits]
    if count and not flight.any():
        raise XionoError(
            f"Nothing in {path} tells its satellite. Export it with SAT_ID, or keep Madrigal's name for it."
        )
    return flight


def _density_tables(files: list[Path]) -> dict[Path, MemoryTable]:
    """The files with a density. The others of a download are passed over, unless there is nothing else."""
    tables, refusals = {}, []
    for path in [path for path in files if not _COMPANION.match(path.name)] or files[:1]:
        try:
            tables[path] = _table(path)
        except OtherProductError as error:
            refusals.append(error)
    if refusals and not tables:
        raise refusals[0]
    for refusal in refusals:
        warn(f"A file is left out. {refusal}")
    return tables


def _outside(table: MemoryTable, others: list[MemoryTable]) -> MemoryTable:
    """The records that lie outside the period which any of the `others` has of their satellite."""
    time, keep = table["Timestamp"], np.ones(table["Timestamp"].size, bool)
    for other in others:
        for flight in np.unique(other["Spacecraft"]):
            own = other["Timestamp"][other["Spacecraft"] == flight]
            keep &= (table["Spacecraft"] != flight) | (time < own.min()) | (time > own.max())
    return MemoryTable(table.name, {name: values[keep] for name, values in table.data.items()}, table.attrs)


def _dataset(files: Iterable[Path], cadence: Duration | None, span: Span | None = None) -> xr.Dataset:
    """Where a satellite has both, the s1 files' ne is preferred to UT Dallas's ni."""
    tables = _density_tables(list(files))
    preferred = [table for table in tables.values() if table.attrs["density"] == "ne"]
    sources = []
    for path, table in tables.items():
        own = table if table in preferred else _outside(table, preferred)
        if own["Timestamp"].size:
            sources.append(table_source(own, [path], version_of(path)))
    if tables and not sources:
        raise XionoError(f"{next(iter(tables))} has no records. Export it again, for a period that has data.")
    return lay_out(sources, SwarmProbe(), cadence, span).assign_attrs(title="DMSP density")


@names_the_right_reader
def open_dmsp(paths: Paths, *, cadence: Duration | None = None) -> xr.Dataset:
    """Read the plasma density that the DMSP satellites measured, from Madrigal's HDF5, netCDF or text files.

    Parameters
    ----------
    paths
        A file, a glob, a folder or a list of these. A whole download will do: its s4 and e files are passed over.
    cadence
        Thin the data on reading to one sample in this many seconds, or as in "10s".

    Returns
    -------
    xarray.Dataset
        ``density`` (m-3) and the satellites' positions on ``receiver, time``, as from :func:`open_langmuir`. Receivers
        are named like "F15". Densities outside 2e8 to 2e12 m-3 are NaN.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "dmsp.txt")
    ...     with path.open("w") as table:
    ...         print("YEAR MONTH DAY HOUR MIN SEC GDLAT GLON GDALT SAT_ID    NE", file=table)
    ...         print("2015    11   1    6  12   0 70.00 19.0 850.0     17 2e+10", file=table)
    ...         print("2015    11   1    6  12   1 70.06 19.0 850.0     17 3e+10", file=table)
    ...     probes = open_dmsp(path).compute()
    >>> [f"{density:.0e}" for density in probes.density.sel(receiver="F17").values]
    ['2e+10', '3e+10']
    """
    return _dataset(find_files(paths, lambda path: path.name.lower().startswith("dms")), cadence)


def load_dmsp(
    start: TimeLike,
    stop: TimeLike | None = None,
    *,
    receivers: Iterable[str] = ("F15",),
    cadence: Duration | None = None,
    name: str | None = None,
    email: str | None = None,
    affiliation: str | None = None,
    offline: bool | None = None,
    refresh: bool = False,
    progress: bool = True,
) -> xr.Dataset:
    """DMSP's density for a span of time, in the model of :func:`open_dmsp`.

    Parameters
    ----------
    start, stop, name, email, affiliation, offline, refresh, progress
        As in :func:`load_madrigal`. All days are downloaded at once, and one call takes at most 366.
    receivers
        The satellites to load, with names like "F15".
    cadence
        As in :func:`open_langmuir`.

    Returns
    -------
    xarray.Dataset
        ``density`` (m-3) and the satellites' positions on ``receiver, time``. The attribute ``preliminary`` lists the
        days for which a satellite has no final file yet, if there are any.
    """
    span = as_span(start, stop)
    check_cadence(cadence, SwarmProbe().resolution)
    cache = Cache.of(offline=offline, refresh=refresh, progress=progress)
    user = {"name": name, "email": email, "affiliation": affiliation}
    if isinstance(receivers, str):
        receivers = [receivers]
    files = []
    preliminary: set[np.datetime64] = set()
    for receiver in receivers:
        digits = str(receiver).upper().removeprefix("F")
        flight = check_count("The flight number in receivers", int(digits) if digits.isdigit() else receiver, *_FLIGHTS)
        kindats = tuple(base + flight for base in _KINDAT_BASES)
        what = f"DMSP F{flight} data"
        service = Madrigal(address("MADRIGAL"), cache, user, _INSTRUMENT, kindats, what, _FIRST_YEAR, _table)
        days = service.find(span, eager=True)
        files += [service.path(day) for day in days]
        preliminary.update(service.preliminary(days))
    ds = _dataset(files, cadence, span)
    return ds.assign_attrs(preliminary=as_ranges(sorted(preliminary))) if preliminary else ds
