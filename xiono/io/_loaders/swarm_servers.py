"""The two services that offer Swarm's data: ESA's dissemination server, and VirES."""

import functools
import json
import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from xiono._core.errors import XionoError, warn
from xiono._core.safe_writing import move
from xiono.geometry._times import SECOND, as_time, compact, iso
from xiono.io._downloads.cache import Cache, with_query
from xiono.io._downloads.periods import Span, whole_period, write_note
from xiono.io._downloads.replies import Need, Trial, check_period, describe_times, hapi_table, trial_of
from xiono.io._downloads.retries import NoDataError
from xiono.io._files.binary_tables import write_records
from xiono.io._files.finding import errors_naming, sniff
from xiono.io._files.tables import column_key
from xiono.io._files.unpacking import unpacked
from xiono.io._layout.products import Product, archive_name
from xiono.io._layout.sources import open_table
from xiono.io._readers.tec_reader import SwarmTec
from xiono.io._text.header import hapi_names

_FOLDERS = {
    "TECxTMS_2F": "swarm/Level2daily/Latest_baselines/TEC/TMS/Sat_{}",
    "EFIx_LP_1B": "swarm/Level1b/Latest_baselines/EFIx_LP/Sat_{}",
}
_FILE = re.compile(r"(SW_\w{52})(?:\.CDF)?\.(?:ZIP|CDF)", re.I | re.A)
_PAGE = 10000  # files
_TRIAL_PAGE = 20  # files
_SATELLITE = 3  # the place of its letter in a product's code

ByDay = dict[np.datetime64, list["ArchiveFile"]]

_ONE_HERTZ_SINCE = np.datetime64("2014-07-15")  # TEC came every 10 s before
_PROBE_STEP = np.timedelta64(501, "ms")
_TICK = np.timedelta64(1, "ns")
_TRIAL_CODE = "TECATMS_2F"

Info = tuple[Span, list[dict[str, Any]]]  # a dataset's period and parameters


@dataclass(frozen=True)
class ArchiveFile:
    stem: str
    remote: str  # its path on the server
    span: Span  # by its name, to the second


def files_cover(files: list[ArchiveFile], span: Span) -> bool:
    """Whether the files' names leave no part of a span out. ESA may bring out a day in parts."""
    reached = span[0]
    for start, stop in sorted(file.span for file in files):
        if start <= reached:
            reached = max(reached, stop + SECOND)
    return bool(reached > span[1])


@dataclass(frozen=True)
class Archive:
    """One product of one satellite. The cache keeps each file's CDF, unpacked, since that reads fastest."""

    url: str
    cache: Cache
    product: Product
    receiver: str

    @property
    def code(self) -> str:
        return self.product.codes[0].replace("x", self.receiver)

    @property
    def folder(self) -> Path:
        return self.cache.path("swarm", self.code)

    @property
    def _remote_folder(self) -> str:
        return _FOLDERS[self.product.codes[0]].format(self.receiver)

    def listed(self) -> ByDay:
        """The server's files. It may cut a page short, so paging ends only when a page brings nothing new."""
        entries: dict[str, str] = {}
        position = 0
        while True:
            page = self.cache.ask(self.page_url(position, _PAGE), f"the list of {self.code} files", self.parse_page)
            if page.keys() <= entries.keys():
                break
            entries |= page
            position += len(page)
        return self.by_day(entries)

    def page_url(self, position: int, size: int) -> str:
        query = {"do": "list", "maxfiles": size, "pos": position, "file": self._remote_folder}
        return with_query(f"{self.url}/", query)

    def by_day(self, entries: dict[str, str]) -> ByDay:
        matches = [(_FILE.fullmatch(name), path) for name, path in entries.items()]
        return self._newest({match[1]: path for match, path in matches if match})

    def parse_page(self, reply: bytes) -> dict[str, str]:
        """Each file's path by its name."""
        results = json.loads(reply)["results"] or []
        return {str(e["name"]): str(e.get("path") or f"{self._remote_folder}/{e['name']}") for e in results}

    def cached(self) -> ByDay:
        ending = ".ZIP" if self.code.startswith("TEC") else ".CDF.ZIP"
        files = [path.stem for path in self.folder.glob("*.cdf") if self.cache.holds(path)]
        found = self._newest({stem: f"{self._remote_folder}/{stem}{ending}" for stem in files})
        for note in self.folder.glob("*.parts"):
            if not set(note.read_text(encoding="utf-8").split()) <= set(files):
                found = {day: parts for day, parts in found.items() if compact(day) != note.stem}
        return found

    def _newest(self, remotes: dict[str, str]) -> ByDay:
        versions: dict[np.datetime64, dict[str, list[ArchiveFile]]] = defaultdict(lambda: defaultdict(list))
        for stem, remote in remotes.items():
            name = archive_name(stem)
            if name and name.product[_SATELLITE] == self.receiver and self.product.is_code(name.product):
                versions[name.day][name.version].append(ArchiveFile(stem, remote, (name.start, name.stop)))
        return {day: found[max(found)] for day, found in versions.items()}

    def note_parts(self, day: np.datetime64, files: list[ArchiveFile]) -> None:
        """A day of several files counts as cached only once all are there."""
        note = self.folder / f"{compact(day)}.parts"
        if len(files) > 1 or note.exists():
            write_note(note, "\n".join(file.stem for file in files))

    def path(self, file: ArchiveFile) -> Path:
        return self.cache.path("swarm", self.code, f"{file.stem}.cdf")

    def fetch(self, file: ArchiveFile) -> Path:
        url = with_query(f"{self.url}/", {"do": "download", "file": file.remote})
        accept = functools.partial(self._accept, whole_period(file.span[0].astype("datetime64[D]")))
        return self.cache.fetch(("swarm", self.code, f"{file.stem}.cdf"), lambda: url, accept)

    def _accept(self, day: Span, download: Path) -> Path:
        if sniff(download) == "zip":
            with unpacked(download, folder=download.parent) as (inner, _):
                download = download.with_name("member")
                move(inner, download)
        with errors_naming(download, "the reply"):
            table = open_table(download, self.product, None, ())
            self.product.check(table)
            check_period(self.product.times(table), day)
        return download


@trial_of("SWARM")
def _esa_trial(url: str, cache: Cache) -> Trial:
    archive = Archive(url, cache, SwarmTec(), "A")

    def read(reply: Path) -> str:
        days = archive.by_day(archive.parse_page(reply.read_bytes()))
        if not days:
            raise XionoError(f"the listing names no {archive.code} file")
        return describe_times(np.array(list(days)), f"listed days of {archive.code}")

    return Trial(archive.page_url(0, _TRIAL_PAGE), read, timeout=30.0)


# Swarm's data from the HAPI server at VirES.


def _info_url(url: str, code: str) -> str:
    return with_query(f"{url}/info", {"dataset": f"SW_OPER_{code}"})


def _parse_info(reply: bytes) -> Info:
    info = json.loads(reply)
    return (as_time(info["startDate"]), as_time(info["stopDate"])), list(info["parameters"])


def _whole_seconds(span: Span) -> Span:
    """All that a piece's name claims."""
    first, last = (edge.astype("datetime64[s]").astype("datetime64[ns]") for edge in span)
    return first, last + SECOND - _TICK


@dataclass(frozen=True)
class Vires:
    """One product of one satellite. Each piece is cached as netCDF, under an archive name with version 0000."""

    url: str
    cache: Cache
    product: Product
    code: str

    @functools.cached_property
    def _info(self) -> Info:
        return self.cache.ask(_info_url(self.url, self.code), f"details of {self.code}", _parse_info)

    @property
    def period(self) -> Span:
        return self._info[0]

    def _parts(self, span: Span) -> tuple[str, ...]:
        first, last = (compact(edge.astype("datetime64[s]")) for edge in span)
        return "vires", self.code, f"SW_OPER_{self.code}_{first}_{last}_0000.nc"

    def path(self, span: Span) -> Path:
        return self.cache.path(*self._parts(span))

    @functools.cached_property
    def _pieces(self) -> dict[np.datetime64, list[Span]]:
        found: dict[np.datetime64, list[Span]] = {}
        paths = filter(self.cache.holds, self.cache.path("vires", self.code).glob("*.nc"))
        for path in sorted(paths, key=lambda path: -path.stat().st_mtime):
            name = archive_name(path.name)
            if name:
                found.setdefault(name.day, []).append((name.start, name.stop))
        return found

    def cached(self, span: Span) -> Span | None:
        """The newest piece in the cache that covers a span within one day."""
        pieces = self._pieces.get(span[0].astype("datetime64[D]"), [])
        return next((piece for piece in pieces if piece[0] <= span[0] and span[1] < piece[1] + SECOND), None)

    def fetch(self, piece: Span, needed: Span) -> Path:
        """The file of a piece. It is downloaded again if its records stop short of the part that is `needed`."""
        need = Need(needed, self._step(needed), self._times, lambda: bool(needed[1] <= self.period[1]))
        claimed = _whole_seconds(piece)
        request, accept = functools.partial(self._request, claimed), functools.partial(self._accept, claimed)
        path = need.fetch(self.cache, self._parts(piece), request, accept)
        if self.cache.offline and not need.is_met(path):
            warn(
                f"The cached records of {self.code} do not reach from {iso(needed[0])} to {iso(needed[1])}. "
                "Load them online to learn whether VirES has more."
            )
        return path

    def _step(self, span: Span) -> np.timedelta64:
        if not self.code.startswith("TEC"):
            return _PROBE_STEP
        return SECOND if span[0] >= _ONE_HERTZ_SINCE else 10 * SECOND

    def _times(self, path: Path) -> np.ndarray:
        return self.product.times(open_table(path, self.product, None, self.product.key_columns))

    @property
    def _parameters(self) -> list[dict[str, Any]]:
        """All of TEC, so that the cache serves any later request; of the probe, what xiono reads. In the server's order."""
        _, offered = self._info
        if self.code.startswith("TEC"):
            return offered
        wanted = {column_key(column) for column in self.product.columns()}
        time, others = offered[:1], offered[1:]
        return time + [parameter for parameter in others if column_key(parameter["name"]) in wanted]

    def _request(self, span: Span) -> str:
        """The server refuses times outside its period, and leaves the stop out."""
        first, last = self.period
        period = f"VirES has {self.code} from {iso(first)} to {iso(last)} only."
        if span[1] < first or span[0] >= last:
            raise NoDataError(period)
        if span[1] > last + SECOND:
            warn(f"{period} The rest is fetched by a later call, once it is there.")
        start = max(span[0] - SECOND, first + SECOND - _TICK)  # a record that is a little early rounds into the span
        stop = min(span[1] + _TICK, last)
        query = {"dataset": f"SW_OPER_{self.code}", "start": f"{iso(start)}Z", "stop": f"{iso(stop)}Z"}
        names = ",".join(p["name"] for p in self._parameters[1:])
        return with_query(f"{self.url}/data", query | {"parameters": names, "format": "csv"})

    def _accept(self, span: Span, download: Path) -> Path:
        table = hapi_table(download, hapi_names({"parameters": self._parameters}))
        self.product.check(table)
        times = self.product.times(table)
        inside = (times >= span[0]) & (times <= span[1])
        margin = ~inside & (times >= span[0] - SECOND) & (times <= span[1] + SECOND)
        check_period(times[~margin], span)
        columns = {p["name"]: table[p["name"]][inside] for p in self._parameters}
        return write_records(download.with_name("piece.nc"), columns)


@trial_of("VIRES")
def _vires_trial(url: str, cache: Cache) -> Trial:
    def read(reply: Path) -> str:
        (first, last), parameters = _parse_info(reply.read_bytes())
        offered = {column_key(parameter["name"]) for parameter in parameters}
        if missing := [name for name in ("PRN", "GPS_Position", "Absolute_STEC") if column_key(name) not in offered]:
            raise XionoError(f"{_TRIAL_CODE} has no {', '.join(missing)}")
        return f"{len(parameters)} parameters of {_TRIAL_CODE}, from {iso(first)} to {iso(last)}"

    return Trial(_info_url(url, _TRIAL_CODE), read)
