"""Swarm's data by time."""

import functools
from collections.abc import Collection, Iterable

import numpy as np
import xarray as xr

from xiono._core import XionoError, warn
from xiono.geometry._time import SECOND, Duration, TimeLike, as_seconds, as_span, iso
from xiono.io._downloads import (
    EAGER_DAYS,
    Cache,
    Span,
    check_cadence,
    days_in,
)
from xiono.io._files import MemoryTable, Table
from xiono.io._orbiters import Product, Source, file_sources, lay_out, open_table
from xiono.io._swarm._langmuir import SwarmProbe
from xiono.io._swarm._planning import MISSION, Piece, find_pieces
from xiono.io._swarm._tec import HAPI_COLUMNS, SwarmTec

_MOST_TIMES = 500_000_000  # their coordinate alone takes 4 GB


def _open_piece(piece: Piece, product: Product, columns: Collection[str]) -> Table:
    if path := piece.fetch():
        return open_table(path, product, None, columns)
    warn(f"There are no records of Swarm {piece.receiver} on {piece.day}.")
    names = {*product.columns(), *HAPI_COLUMNS} - {"arc", "time"}
    return MemoryTable(piece.path.name, {name: np.empty(0) for name in names}, {})


def _lazy_source(piece: Piece, product: Product, cache: Cache) -> Source:
    open_piece = functools.partial(_open_piece, piece, product)
    held = cache.holds(piece.path)
    token = (piece.path.name, cache.fresh_after, held and piece.path.stat().st_mtime_ns)
    return Source(str(piece.path), open_piece, token, remote=not held)


def _check_length(product: Product, span: Span, cadence: Duration | None) -> None:
    rate = len(product.epochs) if cadence is None else 1 / as_seconds(cadence, "cadence")
    count = (span[1] - span[0]) / SECOND * rate
    if count > _MOST_TIMES:
        raise XionoError(
            f"From {iso(span[0])} to {iso(span[1])} there are {count:,.0f} times, and the limit is {_MOST_TIMES:,}. "
            "Pass a cadence such as '10s', or load the span in parts."
        )


def _load(
    product: Product, span: Span, receivers: Iterable[str], cadence: Duration | None, source: str, cache: Cache
) -> xr.Dataset:
    check_cadence(cadence, product.resolution)
    _check_length(product, MISSION.clip(span), cadence)
    eager = len(days_in(span)) <= EAGER_DAYS
    pieces = find_pieces(product, span, receivers, source, cache, eager=eager)
    if eager:
        paths = dict.fromkeys(piece.path for piece in pieces)
        sources = [source for path in paths for source in file_sources(path, product)]
    else:
        sources = [_lazy_source(piece, product, cache) for piece in pieces]
    ds = lay_out(sources, product, cadence, span)
    if not ds.sizes["time"]:
        raise XionoError(
            f"The files of those days have no records from {iso(span[0])} to {iso(span[1])}. Widen the span."
        )
    return ds


def load_swarm(
    start: TimeLike,
    stop: TimeLike | None = None,
    *,
    receivers: Iterable[str] = "ABC",
    cadence: Duration | None = None,
    variables: str | Iterable[str] = (),
    source: str = "auto",
    offline: bool | None = None,
    refresh: bool = False,
    progress: bool = True,
) -> xr.Dataset:
    """Load Swarm's total electron content (TEC) for a span of time. Downloads what the cache lacks.

    Up to three days are downloaded at once. Of longer spans, each day is downloaded when it is first computed.

    Parameters
    ----------
    start, stop
        The first and last times in UTC, both included. A stop with no time of day includes its whole day, month or
        year. It defaults to `start`. A span that lies before the mission or in the future, or ends more than a year
        ahead, is refused.
    receivers
        The satellites to load: some of "A", "B" and "C".
    cadence, variables
        How to thin the data, and which further variables to read, as in :func:`open_tec`.
    source
        "esa" for ESA's daily files, "vires" for VirES's HAPI server, or "auto": VirES for spans up to 30 minutes,
        ESA for longer ones, and each when the other fails.
    offline
        Use the cache alone. By default, whether the environment variable XIONO_OFFLINE is set.
    refresh
        Download again what is cached, as after ESA reprocesses a day.
    progress
        Show progress bars.

    Returns
    -------
    xarray.Dataset
        Lazy ``stec`` and ``vtec`` (TECU), ``elevation`` and ``azimuth`` (degrees) on ``receiver, time, prn``, and the
        receivers' positions, as :func:`open_tec` describes them.
    """
    cache = Cache.of(offline=offline, refresh=refresh, progress=progress)
    return _load(SwarmTec(None, variables), as_span(start, stop), receivers, cadence, source, cache)


def load_langmuir(
    start: TimeLike,
    stop: TimeLike | None = None,
    *,
    receivers: Iterable[str] = "ABC",
    cadence: Duration | None = None,
    apply_flags: bool = True,
    source: str = "auto",
    offline: bool | None = None,
    refresh: bool = False,
    progress: bool = True,
) -> xr.Dataset:
    """Load the plasma density that Swarm's Langmuir probes measured at the satellites. Downloads what the cache lacks.

    Parameters
    ----------
    start, stop
        The first and last times, in UTC. A stop with no time of day includes its whole day, month or year. It defaults
        to `start`.
    receivers
        The satellites to load: some of "A", "B" and "C".
    cadence, apply_flags
        How to thin the data, and whether to mask what ESA flags, as in :func:`open_langmuir`.
    source, offline, refresh, progress
        Where and how to download, as in :func:`load_swarm`.

    Returns
    -------
    xarray.Dataset
        ``density`` (m-3), and the satellites' ``lat``, ``lon`` and ``radius`` (m), on ``receiver, time``. It is lazy.
    """
    cache = Cache.of(offline=offline, refresh=refresh, progress=progress)
    return _load(SwarmProbe(None, apply_flags), as_span(start, stop), receivers, cadence, source, cache)
