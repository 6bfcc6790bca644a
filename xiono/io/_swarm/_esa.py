"""ESA's Swarm dissemination server, and its files in the cache."""

import functools
import json
import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from xiono._core import XionoError
from xiono._core._writing import move
from xiono.geometry._time import SECOND
from xiono.io._downloads import (
    Cache,
    Span,
    Trial,
    check_period,
    compact,
    described,
    trial_of,
    whole,
    with_query,
    write_note,
)
from xiono.io._files import renamed, sniff, unpacked
from xiono.io._orbiters import Product, archive_name, open_table
from xiono.io._swarm._tec import SwarmTec

_FOLDERS = {
    "TECxTMS_2F": "swarm/Level2daily/Latest_baselines/TEC/TMS/Sat_{}",
    "EFIx_LP_1B": "swarm/Level1b/Latest_baselines/EFIx_LP/Sat_{}",
}
_FILE = re.compile(r"(SW_\w{52})(?:\.CDF)?\.(?:ZIP|CDF)", re.I | re.A)
_PAGE = 10000  # files
_TRIAL_PAGE = 20  # files
_SATELLITE = 3  # the place of its letter in a product's code

ByDay = dict[np.datetime64, list["ArchiveFile"]]


@dataclass(frozen=True)
class ArchiveFile:
    stem: str
    remote: str  # its path on the server
    span: Span  # by its name, to the second


def covers(files: list[ArchiveFile], span: Span) -> bool:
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
        accept = functools.partial(self._accept, whole(file.span[0].astype("datetime64[D]")))
        return self.cache.fetch(("swarm", self.code, f"{file.stem}.cdf"), lambda: url, accept)

    def _accept(self, day: Span, download: Path) -> Path:
        if sniff(download) == "zip":
            with unpacked(download, folder=download.parent) as (inner, _):
                download = download.with_name("member")
                move(inner, download)
        with renamed(download, "the reply"):
            table = open_table(download, self.product, None, ())
            self.product.check(table)
            check_period(self.product.times(table), day)
        return download


@trial_of("SWARM")
def _trial(url: str, cache: Cache) -> Trial:
    archive = Archive(url, cache, SwarmTec(), "A")

    def read(reply: Path) -> str:
        days = archive.by_day(archive.parse_page(reply.read_bytes()))
        if not days:
            raise XionoError(f"the listing names no {archive.code} file")
        return described(np.array(list(days)), f"listed days of {archive.code}")

    return Trial(archive.page_url(0, _TRIAL_PAGE), read, timeout=30.0)
