"""Swarm's data from the HAPI server at VirES."""

import functools
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from xiono._core import XionoError, warn
from xiono.geometry._time import SECOND, as_time, iso
from xiono.io._downloads import (
    Cache,
    Need,
    NoDataError,
    Span,
    Trial,
    check_period,
    compact,
    hapi_table,
    trial_of,
    with_query,
)
from xiono.io._files import hapi_names, key, write_records
from xiono.io._orbiters import Product, archive_name, open_table

_ONE_HERTZ_SINCE = np.datetime64("2014-07-15")  # TEC came every 10 s before
_PROBE_STEP = np.timedelta64(501, "ms")
_TICK = np.timedelta64(1, "ns")
_TRIAL_CODE = "TECATMS_2F"

Info = tuple[Span, list[dict[str, Any]]]  # a dataset's period and parameters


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
        wanted = {key(column) for column in self.product.columns()}
        time, others = offered[:1], offered[1:]
        return time + [parameter for parameter in others if key(parameter["name"]) in wanted]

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
def _trial(url: str, cache: Cache) -> Trial:
    def read(reply: Path) -> str:
        (first, last), parameters = _parse_info(reply.read_bytes())
        offered = {key(parameter["name"]) for parameter in parameters}
        if missing := [name for name in ("PRN", "GPS_Position", "Absolute_STEC") if key(name) not in offered]:
            raise XionoError(f"{_TRIAL_CODE} has no {', '.join(missing)}")
        return f"{len(parameters)} parameters of {_TRIAL_CODE}, from {iso(first)} to {iso(last)}"

    return Trial(_info_url(url, _TRIAL_CODE), read)
