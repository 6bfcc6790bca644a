"""The TEC of a period, from files or from Swarm's archive."""

from collections.abc import Sequence
from pathlib import Path

import xarray as xr

from xiono._core import XionoError, warn
from xiono._runs import has_end, within
from xiono.geometry._time import as_time
from xiono.io import load_swarm, open_rinex, open_tec
from xiono.io._files import find_files
from xiono.io._gnss import GnssFiles
from xiono.io._orbiters import product_in


def tec_data(files: Sequence[str], start: str | None, stop: str | None, cadence: str | None = None) -> xr.Dataset:
    if files:
        return within(open_tec(files, cadence=cadence), start, stop)
    if not start:
        raise XionoError("No data. Give TEC files, or --start and --stop to download Swarm's.")
    return load_swarm(start, closed(start, stop), cadence=cadence)


def closed(start: str | None, stop: str | None) -> str | None:
    """The stop where no files end the period. After a time of day alone, that is the end of its day."""
    if start is None or has_end(start, stop):
        return stop
    day = str(as_time(start, "start").astype("datetime64[D]"))
    warn(f"There is no --stop, so the period runs from {start} to the end of {day}.")
    return day


def tec_files(files: Sequence[str]) -> tuple[Sequence[str], list[Path]]:
    """The entries that may hold TEC, and the probe files among them all."""
    others = [file for file in files if not _is_probe(Path(file))]
    return others or files, [path for path in find_files(files) if _is_probe(path)]


def rinex_data(gnss: GnssFiles, files: Sequence[str], cadence: str | None = None) -> tuple[xr.Dataset, list[Path]]:
    """The TEC, whose arcs are levelled on the whole files, and the probe files."""
    unused = [path.name for path in gnss.others if not _is_probe(path) and not _in_folders(path, files)]
    if unused:
        warn(f"Left out, since they are not RINEX observations, SP3, IONEX or probe files: {', '.join(unused)}.")
    ds = open_rinex(gnss.observations, gnss.receiver_orbit, gnss.gnss_orbits, ionex=gnss.ionex or None, cadence=cadence)
    return ds, [path for path in gnss.others if _is_probe(path)]


def _is_probe(path: Path) -> bool:
    return (product_in(path.name) or "").startswith("EFI")


def _in_folders(path: Path, entries: Sequence[str]) -> bool:
    return any(Path(entry).expanduser().absolute() in path.parents for entry in entries)
