"""What a file's name claims, held against the records that it has.

A download of another period is refused. One whose records stop short may have a real gap, or may have been cut or
fetched too early. It is kept, and asked for again when a later call needs the part that it lacks.
"""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from xiono._core import XionoError, warn
from xiono.geometry._time import iso
from xiono.io._downloads._cache import Accept, Cache
from xiono.io._downloads._days import GAP_KEPT, Span, write_note
from xiono.io._downloads._errors import NoDataError, ServiceError
from xiono.io._downloads._retries import hurried


def check_period(times: np.ndarray, span: Span) -> None:
    """Refuse a reply that has no record of the span for which it would be kept."""
    known = times[~np.isnat(times)]
    if not known.size:
        raise NoDataError(f"The reply for {iso(span[0])} to {iso(span[1])} has no records.")
    if not ((known >= span[0]) & (known <= span[1])).any():
        raise XionoError(
            f"the reply holds {iso(known.min())} to {iso(known.max())}, not {iso(span[0])} to {iso(span[1])}"
        )


@dataclass(frozen=True)
class Need:
    """The part of a cached file that a call needs."""

    span: Span
    step: np.timedelta64  # records that end within this of the span's ends reach them
    times: Callable[[Path], np.ndarray]  # of a file's measurements
    settled: Callable[[], bool]  # whether the service has finished with the file's period

    def _extent(self, path: Path) -> Span | None:
        times = self.times(path)
        known = times[~np.isnat(times)]
        return (known.min(), known.max()) if known.size else None

    def is_met(self, path: Path) -> bool:
        """Whether the records reach both ends, or the service has lately confirmed that it has no more."""
        note = _confirmation(path)
        if note.exists() and note.stat().st_mtime >= max(path.stat().st_mtime, time.time() - GAP_KEPT):
            return True
        extent = self._extent(path)
        if extent is None:
            return False
        return bool(extent[0] - self.step < self.span[0] and self.span[1] < extent[1] + self.step)

    def fetch(
        self, cache: Cache, parts: Sequence[str], url: Callable[[], str], accept: Accept, *, stale: bool = False
    ) -> Path:
        """As `Cache.fetch`, but a cached file that is `stale` or falls short is downloaded again if that can be done."""
        path = cache.path(*parts)
        if cache.offline or not cache.holds(path) or cache.renewing().holds(path):
            return cache.fetch(parts, url, accept)
        if self.is_met(path) and not stale:
            return path
        held = self._extent(path)

        def accept_no_less(download: Path) -> Path:
            ready = accept(download) or download
            extent = self._extent(ready)
            if held and not (extent and extent[0] <= held[0] and held[1] <= extent[1]):
                raise ServiceError("The service now sends less than the cache has. Pass refresh=True to take that.")
            return ready

        try:
            with hurried():
                cache.renewing().fetch(parts, url, accept_no_less)
        except ServiceError as error:
            warn(f"The cached {path.name} may be incomplete, and is used as it is. {error}")
            return path
        if self._extent(path) == held and self.settled():
            write_note(_confirmation(path), "The service was asked twice, and has no more than the file holds.\n")
        return path


def _confirmation(path: Path) -> Path:
    return path.with_name(f"{path.name}.checked")
