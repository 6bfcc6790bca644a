"""HAPI servers, and Swarm's data from the one at VirES."""

import functools
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from xiono._errors import XionoError
from xiono.geometry._times import SECOND, as_time, iso
from xiono.io._days import Span, compact
from xiono.io._delimited import TextTable, hapi_names, parse_table
from xiono.io._download import Cache, ServiceError, with_query
from xiono.io._product import Product
from xiono.io._swarm_names import archive_name
from xiono.io._tables import key, write_records
from xiono.io._text import decode


class NoDataError(ServiceError):
    """The service answered, and has no records in the period."""


def hapi_table(download: Path, names: list[str]) -> TextTable:
    """A CSV reply with the given columns. Some servers report errors as JSON with a success status."""
    reply = download.read_bytes()
    if reply.lstrip()[:1] == b"{":
        try:
            status = json.loads(reply)["status"]
            code, message = int(status["code"]), status.get("message")
        except (ValueError, KeyError, TypeError):
            raise XionoError("the reply is JSON, not CSV") from None
        raise (NoDataError if code in (1201, 1405) else ServiceError)(f"The HAPI server answered {code}: {message}.")
    if not reply.strip():
        raise NoDataError("The HAPI server has no records in the period.")
    if not reply.endswith(b"\n"):
        decode(reply[:512], "the reply")
        raise XionoError("the reply is cut off")
    return parse_table(",".join(names) + "\n" + decode(reply, "the reply"), "the reply", names, time_columns=names[:1])


@dataclass(frozen=True)
class Vires:
    """One product of one satellite. Each piece is cached as netCDF, under an archive name with version 0000."""

    url: str
    cache: Cache
    product: Product
    code: str

    @functools.cached_property
    def _info(self) -> tuple[Span, list[dict[str, Any]]]:
        def parse(reply: bytes) -> tuple[Span, list[dict[str, Any]]]:
            info = json.loads(reply)
            return (as_time(info["startDate"]), as_time(info["stopDate"])), list(info["parameters"])

        return self.cache.ask(
            with_query(f"{self.url}/info", {"dataset": f"SW_OPER_{self.code}"}), f"details of {self.code}", parse
        )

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
        for path in self.cache.path("vires", self.code).glob("*.nc"):
            if (name := archive_name(path.name)) and self.cache.holds(path):
                found.setdefault(name.day, []).append((name.start, name.stop))
        return found

    def cached(self, span: Span) -> Span | None:
        """A piece in the cache that covers a span within one day."""
        pieces = self._pieces.get(span[0].astype("datetime64[D]"), [])
        return next((piece for piece in pieces if piece[0] <= span[0] and span[1] < piece[1] + SECOND), None)

    def fetch(self, span: Span) -> Path:
        return self.cache.fetch(self._parts(span), functools.partial(self._request, span), self._accept)

    @property
    def _parameters(self) -> list[dict[str, Any]]:
        """All of TEC, so that the cache serves any later request; of the probe, what xiono reads. In the server's order."""
        wanted = {key(column) for column in self.product.columns()}
        return [
            p for i, p in enumerate(self._info[1]) if not i or self.code.startswith("TEC") or key(p["name"]) in wanted
        ]

    def _request(self, span: Span) -> str:
        """The server refuses times outside its period, and leaves the stop out."""
        start, stop = max(span[0], self.period[0]), min(span[1].astype("datetime64[s]") + SECOND, self.period[1])
        if start >= stop:
            raise NoDataError(f"VirES has {self.code} from {iso(self.period[0])} to {iso(self.period[1])} only.")
        query = {"dataset": f"SW_OPER_{self.code}", "start": f"{iso(start + SECOND * 0.999)}Z", "stop": f"{iso(stop)}Z"}
        names = ",".join(p["name"] for p in self._parameters[1:])
        return with_query(f"{self.url}/data", query | {"parameters": names, "format": "csv"})

    def _accept(self, download: Path) -> Path:
        table = hapi_table(download, hapi_names({"parameters": self._parameters}))
        self.product.check(table)
        columns = {p["name"]: table[p["name"]] for p in self._parameters}
        return write_records(download.with_name("piece.nc"), columns)
