"""Madrigal's web services: find and download a day's file of one kind."""

import contextlib
import functools
import html
import os
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from xiono._core import XionoError, warn
from xiono.geometry._time import DAY, iso
from xiono.io._downloads import (
    EAGER_DAYS,
    Cache,
    NoDataError,
    Period,
    Span,
    as_ranges,
    check_period,
    compact,
    days_in,
    fetched_at,
    hurried,
    known_gap,
    note_gaps,
    now,
    warn_missing,
    whole,
    with_query,
)
from xiono.io._files import CLOCK, Table, sniff
from xiono.io._madrigal._editions import Edition, best_edition, cached_edition, note_edition, note_of
from xiono.io._maps import Maps

_EXPERIMENT = re.compile(r"(\d+),.*?((?:,\d{4}(?:,\d{1,2}){5}){2}),")  # commas in names are not protected
_FILE = re.compile(r"([^,]+),(\d+),.*?,([1-4]),(.*)")  # path, kindat, category, and the status with what follows
_USER = {"name": "user_fullname", "email": "user_email", "affiliation": "user_affiliation"}
_HDF5 = -2  # Madrigal's number for this type of file
_GROWS_FOR = np.timedelta64(3, "D")  # from its day's start, in which a preliminary file may change under one name


@dataclass(frozen=True)
class Madrigal:
    """The daily files of one instrument and kind of data."""

    url: str
    cache: Cache
    user: dict[str, str | None]
    instrument: int
    kindats: Sequence[int]  # in order of preference
    what: str
    first_year: int
    read: Callable[[Path], Maps | Table]  # at least the times
    most_days: int = 366  # in one call

    @property
    def _folder(self) -> tuple[str, str]:
        return "madrigal", f"{self.instrument}-{self.kindats[0]}"

    def _parts(self, day: np.datetime64) -> tuple[str, ...]:
        return *self._folder, f"{compact(day)}.hdf5"

    def path(self, day: np.datetime64) -> Path:
        return self.cache.path(*self._parts(day))

    def _identity(self) -> dict[str, str]:
        user = {name: self.user.get(name) or os.environ.get(f"XIONO_MADRIGAL_{name.upper()}", "") for name in _USER}
        missing = [name for name, value in user.items() if not value.strip()]
        if missing:
            arguments = ", ".join(f"{name}=" for name in missing)
            variables = ", ".join(f"XIONO_MADRIGAL_{name.upper()}" for name in missing)
            raise XionoError(
                f"Madrigal logs who downloads, and your {' and '.join(missing)} are not known. "
                f"Pass {arguments} or set {variables}."
            )
        return {_USER[name]: value for name, value in user.items()}

    def experiments(self, days: list[np.datetime64]) -> dict[np.datetime64, list[int]]:
        return self.cache.ask(self.experiments_url(days), f"Madrigal's list of {self.what}", parse_experiments)

    def experiments_url(self, days: list[np.datetime64]) -> str:
        query: dict[str, object] = {"code": self.instrument, "local": 1}
        for edge, day in (("start", min(days)), ("end", max(days) + DAY)):
            query |= {edge + part: value for part, value in zip(CLOCK, pd.Timestamp(day).timetuple(), strict=False)}
        return with_query(f"{self.url}/getExperimentsService.py", query)

    def _edition(self, day: np.datetime64, experiments: list[int]) -> Edition:
        """The best file of the preferred kind."""
        rows = []
        for number in experiments or self.experiments([day]).get(day, []):
            url = with_query(f"{self.url}/getExperimentFilesService.py", {"id": number})
            rows += self.cache.ask(url, f"Madrigal's list of {self.what}", functools.partial(_rows, _FILE))
        for kindat in self.kindats:
            if edition := best_edition(rows, kindat):
                return edition
        raise NoDataError(f"Madrigal has no {self.what} for {day}.")

    def _download(self, cache: Cache, day: np.datetime64, edition: Edition) -> Path:
        def accept(download: Path) -> None:
            _check_whole(download)
            content = self.read(download)
            check_period(content["Timestamp"] if isinstance(content, Table) else content[0], whole(day))
            if edition.preliminary:  # noted first, so that it never lies in the cache unmarked
                note_edition(self.path(day), edition, download.stat().st_size)
            arrived.append(download)

        arrived: list[Path] = []
        query = {"fileName": edition.remote, "fileType": _HDF5, **self._identity()}
        path = cache.fetch(self._parts(day), lambda: with_query(f"{self.url}/getMadfile.cgi", query), accept)
        if arrived:
            note_edition(path, edition, path.stat().st_size)
        return path

    def fetch(self, day: np.datetime64, experiments: list[int]) -> Path | None:
        if self.cache.holds(self.path(day)):
            return self.path(day)
        try:
            return self._download(self.cache, day, self._edition(day, experiments))
        except NoDataError:
            return None

    def preliminary(self, days: Iterable[np.datetime64]) -> list[np.datetime64]:
        """Those of the days whose cached file is not known to be final."""
        held = [day for day in days if self.cache.holds(self.path(day))]
        return [day for day in held if cached_edition(self.path(day), day).preliminary]

    def warn_preliminary(self, days: Iterable[np.datetime64]) -> None:
        if found := self.preliminary(days):
            warn(
                f"Madrigal's {self.what} for {as_ranges(found)} are preliminary. Load them online, with your name, "
                "e-mail and affiliation, to get the final files once they are out."
            )

    def _renew(self, day: np.datetime64) -> None:
        """Replace a preliminary file if Madrigal lists another. If that fails it stays, and stays marked."""
        path = self.path(day)
        with hurried(), contextlib.suppress(XionoError):
            self._identity()
            edition = self._edition(day, [])
            if edition == cached_edition(path, day) and day + _GROWS_FOR < fetched_at(path):
                note_edition(path, edition, path.stat().st_size)  # dates the last look
            else:
                self._download(self.cache.renewing(), day, edition)

    def _due(self, days: list[np.datetime64]) -> list[np.datetime64]:
        """The preliminary days to ask about. A listing takes half a minute, so many are asked about once a day."""
        found = self.preliminary(days)
        if len(found) <= EAGER_DAYS:
            return found
        notes = {day: note_of(self.path(day)) for day in found}
        return [day for day, note in notes.items() if not note.exists() or fetched_at(note) < now() - DAY]

    def find(self, span: Span, *, eager: bool) -> dict[np.datetime64, list[int]]:
        """The days that exist, with their experiments where not cached. If `eager`, all are cached on return."""
        days = days_in(Period(self.what, f"{self.first_year}-01-01", most_days=self.most_days).clip(span))
        found: dict[np.datetime64, list[int]] = {day: [] for day in days if self.cache.holds(self.path(day))}
        if not self.cache.offline:
            self.cache.each(self._renew, self._due(days))
            found |= self._listed([day for day in days if day not in found], any_cached=bool(found))
        if eager:
            paths = self.cache.each(lambda day: self.fetch(day, found[day]), found)
            found = {day: [] for day, path in zip(found, paths, strict=True) if path}
        if not found:
            place = self.cache.searched("Madrigal")
            raise XionoError(
                f"{place} has no {self.what} from {iso(span[0])} to {iso(span[1])}. "
                f"The archive runs from about {self.first_year} to some days ago."
            )
        warn_missing(self.what, {"": [day for day in days_in(span) if day not in found]}, offline=self.cache.offline)
        self.warn_preliminary(found)
        return found

    def _listed(self, wanted: list[np.datetime64], *, any_cached: bool) -> dict[np.datetime64, list[int]]:
        folder = self.cache.path(*self._folder)
        if any_cached and all(known_gap(folder, day, self.cache.fresh_after) for day in wanted):
            return {}
        self._identity()  # fails before any request is made
        listed = self.experiments(wanted)
        note_gaps(folder, [day for day in wanted if day not in listed], listed)
        return {day: listed[day] for day in wanted if day in listed}


def _check_whole(download: Path) -> None:
    """A reader would keep what is left of a text, but the cache must not. Other formats fail to open when cut."""
    if sniff(download) == "text" and not download.read_bytes().endswith(b"\n"):
        raise XionoError("the reply is cut off")


def _rows(form: re.Pattern[str], reply: bytes) -> list[tuple[str, ...]]:
    lines = reply.decode(errors="replace").splitlines()
    matches = [form.match(html.unescape(line)) for line in lines if line.strip()]
    if not all(matches):
        raise ValueError("not a listing")
    return [match.groups() for match in matches if match]


def parse_experiments(reply: bytes) -> dict[np.datetime64, list[int]]:
    """Each experiment counts for the day of its middle, since the search also returns those that only touch."""
    found: dict[np.datetime64, list[int]] = {}
    for number, times in _rows(_EXPERIMENT, reply):
        clocks = np.array(times.split(",")[1:], int).reshape(2, len(CLOCK))
        start, stop = (pd.Timestamp(*clock) for clock in clocks.tolist())
        middle = start + (stop - start) / 2
        found.setdefault(np.datetime64(middle.date()), []).append(int(number))
    return found
