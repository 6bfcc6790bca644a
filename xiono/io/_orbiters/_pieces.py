"""What each source holds of each receiver.

A few files are scanned for their times. More than `_SCANNED_DAYS` days of the archive are known by their names.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from xiono._core import XionoError
from xiono.geometry._time import SECOND
from xiono.io._files import check_same
from xiono.io._orbiters._names import ArchiveName, archive_name, receiver_in
from xiono.io._orbiters._product import Product, Source, stated_receiver
from xiono.io._orbiters._records import Records, read_records, select_records
from xiono.io._orbiters._repeats import has_repeats, reconciled

_SCANNED_DAYS = 3
_ONE_HERTZ_SINCE = np.datetime64("2014-07-15")
_GPS = tuple(f"G{number:02d}" for number in range(1, 33))
TICK = np.timedelta64(1, "ns")
NO_TIME = np.datetime64(0, "ns")  # starts and stops what is empty
_FINEST_UNSCANNED = np.timedelta64(100, "ms")  # of the cadence where each step gets a time, filled or not


@dataclass(frozen=True)
class Piece:
    """What one source holds of one receiver, from `start` up to but not including `stop`."""

    source: int
    receiver: str
    start: np.datetime64
    stop: np.datetime64
    times: np.ndarray | None = None  # None where only the name was read
    prns: Sequence[str] = _GPS
    traits: frozenset[str] = frozenset()
    simulated: bool = False
    stated: str | None = None  # the satellite that the source names, whatever the user calls it
    has_repeats: bool = False
    count: int = 0  # of records


def find_pieces(sources: Sequence[Source], product: Product, step: np.timedelta64 | None) -> list[Piece]:
    names = [archive_name(Path(source.name).name) for source in sources]
    many = len({name.day for name in names if name}) > _SCANNED_DAYS
    pieces = []
    for i, (source, name) in enumerate(zip(sources, names, strict=True)):
        named = _from_name(i, source, name, product, step) if many and name else None
        pieces += [named] if named else _scan(i, source, product, step)
    if product.receiver is not None:
        stated = {sources[piece.source].name: piece.stated for piece in pieces}
        check_same(f"satellite, which receiver={product.receiver!r} would hide", stated)
    return pieces


def _from_name(
    i: int, source: Source, name: ArchiveName, product: Product, step: np.timedelta64 | None
) -> Piece | None:
    daily = product.is_code(name.product) and name.day == name.stop.astype("datetime64[D]")
    known_rate = source.remote or step is not None or name.day >= _ONE_HERTZ_SINCE or len(product.epochs) > 1
    if not (daily and known_rate):
        return None
    if step is not None and step < _FINEST_UNSCANNED:
        raise XionoError(
            f"cadence={step / SECOND:g} s is below the limit of {_FINEST_UNSCANNED} for more than {_SCANNED_DAYS} days. "
            "Leave it out to get every sample."
        )
    start = name.start if step is None else name.start - (name.start - name.day) % step
    stated = str(receiver_in(name.product))
    return Piece(i, product.receiver or stated, start, name.stop + SECOND, traits=product.archive_traits, stated=stated)


def _scan(i: int, source: Source, product: Product, step: np.timedelta64 | None) -> list[Piece]:
    table = source.open(product.key_columns)
    simulated = "simulated" in str(table.attrs.get("comment", "")).lower()
    stated = None if product.receiver is None else stated_receiver(table, product.times(table))
    traits = product.traits(table)
    pieces = []
    for receiver, records in select_records(table, product, step, quiet=False).items():
        times = records.epochs
        prns = []
        if records.prn is not None:
            seen = np.flatnonzero(np.bincount(records.prn))
            prns = [records.prn_names[k] for k in seen.tolist()]
        start, stop = (times[0], times[-1] + TICK) if times.size else (NO_TIME, NO_TIME)
        pieces.append(
            Piece(
                i,
                receiver,
                start,
                stop,
                times,
                prns,
                traits,
                simulated,
                stated,
                has_repeats([records]),
                records.rows.size,
            )
        )
    return pieces


def check_repeats(
    sources: Sequence[Source], scanned: list[Piece], product: Product, step: np.timedelta64 | None
) -> None:
    """Report repeats that differ now. Only the sources that repeat a record or overlap another are read for it."""
    for run in _overlapping(scanned):
        if len(run) > 1 or run[0].has_repeats:
            parts = [
                _in_doubt(piece, run, read_records(sources[piece.source], product, step, None)[piece.receiver])
                for piece in run
            ]
            others = sum(piece.count for piece in run) - sum(part.rows.size for part in parts)
            reconciled(product, parts, quiet=False, others=others)


def _in_doubt(piece: Piece, run: list[Piece], records: Records) -> Records:
    """The piece's records that may be repeated."""
    doubtful = np.full(records.rows.size, piece.has_repeats)
    for other in run:
        if other is not piece:
            doubtful[slice(*np.searchsorted(records.time, [other.start, other.stop]))] = True
    return records.take(doubtful)


def _overlapping(pieces: list[Piece]) -> list[list[Piece]]:
    """The pieces in runs of one receiver, in which each begins before an earlier one has stopped."""
    runs: list[list[Piece]] = []
    stop: np.datetime64 = NO_TIME
    for piece in sorted(pieces, key=lambda piece: (piece.receiver, piece.start)):
        if runs and runs[-1][0].receiver == piece.receiver and piece.start < stop:
            runs[-1].append(piece)
            stop = max(stop, piece.stop)
        else:
            runs.append([piece])
            stop = piece.stop
    return runs
