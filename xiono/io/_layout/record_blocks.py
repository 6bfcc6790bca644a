"""From a table's records to dense blocks on (receiver, time, prn): the work of the dask tasks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xiono._core.errors import XionoError, warn
from xiono.geometry._times import SECOND, iso
from xiono.io._files.joining import report_conflicts, sound_records
from xiono.io._files.tables import Table
from xiono.io._layout.products import Product, Source, written_times

_USUAL_GAP = 0.9  # the quantile of the gaps between epochs that stands for a source's own sampling
_NAME_SLACK = 2 * SECOND  # by which records may lie outside the period in their file's name
_JITTER = 190  # ms by which a sub-second clock may be early

_ROUNDING = 1e-6  # relative, as between single and double precision
_CLOCK_ERROR = 0.05  # s, beyond which two times that round to one are of different samples


@dataclass(frozen=True)
class Records:
    """The usable records of one receiver in one table, by time."""

    table: Table
    size: int  # records in the table
    rows: np.ndarray
    time: np.ndarray
    prn: np.ndarray | None
    prn_names: Sequence[str]
    version: str = ""
    computed: dict[str, np.ndarray] | None = None  # the table's variables, kept where it feeds several chunks

    @cached_property
    def epoch(self) -> np.ndarray:
        """Each record's number among the distinct times."""
        return np.cumsum(np.diff(self.time.view("i8"), prepend=-1) != 0) - 1

    @cached_property
    def epochs(self) -> np.ndarray:
        return self.time[np.diff(self.epoch, prepend=-1) != 0]

    def take(self, which: np.ndarray | slice) -> "Records":
        prn = None if self.prn is None else self.prn[which]
        return replace(self, rows=self.rows[which], time=self.time[which], prn=prn)

    def between(self, start: np.datetime64, stop: np.datetime64) -> "Records":
        return self.take(slice(*np.searchsorted(self.time, [start, stop])))

    def values(self, product: Product, name: str) -> np.ndarray:
        computed = {} if self.computed is None else self.computed
        if name not in computed:
            computed[name] = product.values(self.table, name)
        values = computed[name]
        if values.size not in (1, self.size):
            raise XionoError(
                f"{self.table.name} has {self.size} times but {values.size} values of {name}. "
                "Download or export it again."
            )
        return np.broadcast_to(values.ravel(), self.size)[self.rows]


def select_records(
    table: Table, product: Product, cadence: np.timedelta64 | None, *, quiet: bool, already_reported: bool = False
) -> dict[str, Records]:
    """`quiet` holds back what is said of the receivers, and `already_reported` what is said of bad records."""
    product.check(table)
    time = product.times(table)
    prn, names = product.prns(table) or (None, [])
    if prn is not None and prn.shape != time.shape:
        raise XionoError(f"{table.name} has {time.size} times but {prn.size} PRNs. Download or export it again.")
    usable = ~np.isnat(time) if prn is None else ~np.isnat(time) & (prn >= 0)
    if not already_reported and not usable.all():
        _report_unusable(table, ~usable, "no valid time" if prn is None else "no valid time or PRN")
    out = {}
    for receiver, own in product.receivers(table, time, quiet=quiet).items():
        rows = np.flatnonzero(usable if own is None else usable & own)
        rows = rows[np.argsort(time[rows].view("i8"), kind="stable")]
        if cadence is not None and rows.size:
            rows = rows[_on_cadence(time[rows], cadence)]
        out[receiver] = Records(table, time.size, rows, time[rows], None if prn is None else prn[rows], names)
    return out


def _report_unusable(table: Table, unusable: np.ndarray, fault: str) -> None:
    if table.reports_times:
        unusable = unusable & ~np.isnat(written_times(table))
    sound_records(unusable, lambda row: f"Record {row + 1} of {table.name}", fault)


def _on_cadence(time: np.ndarray, cadence: np.timedelta64) -> np.ndarray:
    """Mark the first epoch of each step, unless a gap put it later than the source's own sampling would."""
    ticks = time.view("i8")
    step = int(cadence / np.timedelta64(1, "ns"))
    gaps = np.diff(ticks)
    own_step = np.quantile(gaps[gaps > 0], _USUAL_GAP, method="lower") if gaps.any() else step
    starts = np.flatnonzero(np.diff(ticks // step, prepend=-1))
    counts = np.diff(starts, append=ticks.size)
    is_first = ticks == np.repeat(ticks[starts], counts)
    is_on_time = ticks % step < own_step
    return is_first & is_on_time


def read_records(
    source: Source,
    product: Product,
    cadence: np.timedelta64 | None,
    claimed: tuple[str, np.datetime64, np.datetime64] | None,
) -> dict[str, Records]:
    """Open a source. `claimed` is the receiver and period that its name gave, if the layout relied on them."""
    table = source.open(product.columns())
    found = select_records(table, product, cadence, quiet=True, already_reported=claimed is None)
    if claimed:
        receiver, start, stop = claimed
        lost = 0
        for name, records in found.items():
            outside = (records.time < start - _NAME_SLACK) | (records.time > stop + _NAME_SLACK)
            lost += int((outside | (name != receiver)).sum())
        if lost or any(product.traits(records.table) - product.archive_traits for records in found.values()):
            warn(
                f"{source.name} is not what its name says (archive data of {receiver}, {iso(start)} to {iso(stop)}); "
                f"{lost} records were left out. Open it on its own to read it by its content."
            )
    days = sum(np.unique(records.epochs.astype("datetime64[D]")).size for records in found.values())
    computed: dict[str, np.ndarray] | None = {} if days > 1 else None
    return {name: replace(records, version=source.version, computed=computed) for name, records in found.items()}


@dataclass(frozen=True)
class Slots:
    """The times of one chunk: listed, or `count` steps from `start`, each step holding samples at `offsets`."""

    start: np.datetime64
    stop: np.datetime64
    listed: np.ndarray | None = None
    step: np.timedelta64 = SECOND
    offsets: tuple[int, ...] = (0,)  # ms

    @property
    def size(self) -> int:
        return self.listed.size if self.listed is not None else len(self._ticks()) * len(self.offsets)

    def _ticks(self) -> range:
        start, stop, step = (int(value.astype("i8")) for value in (self.start, self.stop, self.step))
        first = -(-start // step) * step  # rounded up to a whole step
        return range(first, stop, step)

    def times(self) -> np.ndarray:
        if self.listed is not None:
            return self.listed
        ticks = self._ticks()
        offsets_ns = np.array(self.offsets) * 1_000_000
        grid = np.arange(ticks.start, ticks.stop, ticks.step)[:, None] + offsets_ns
        return grid.ravel().view("datetime64[ns]")

    def place(self, time: np.ndarray) -> np.ndarray:
        """The slot of each time: the last at or before it, give or take the jitter of a sub-second clock."""
        slack = np.timedelta64(_JITTER if len(self.offsets) > 1 else 0, "ms")
        return np.searchsorted(self.times().view("i8"), (time + slack).view("i8"), side="right") - 1


def fill_block(
    product: Product, name: str, slots: Slots, prns: Sequence[str] | None, parts: Sequence[Records]
) -> np.ndarray:
    """One chunk of one variable. Later `parts` win, but a fill value never hides a measurement."""
    shape = (1, slots.size) if prns is None else (1, slots.size, len(prns))
    block = np.full(shape, np.nan)
    for records in parts:
        values = records.values(product, name)
        index = slots.place(records.epochs)[records.epoch]
        good = np.isfinite(values) & (index >= 0)
        if prns is not None and records.prn is not None:
            column_of = np.array([prns.index(prn) if prn in prns else -1 for prn in records.prn_names])
            column = column_of[records.prn]
            if (column < 0).any():
                warn(f"{records.table.name} has a PRN above G32, which was left out. Open it on its own to keep it.")
            index = index * len(prns) + column
            good &= column >= 0
        index, values = index[good], values[good]
        block.ravel()[index[::-1]] = values[::-1]  # of repeated indices, numpy keeps the last
    return block


# The rule for joining, for records that share a receiver, a time and a PRN.


def reconcile_repeats(product: Product, parts: Sequence[Records], *, quiet: bool, others: int = 0) -> list[Records]:
    """One receiver's records from several sources, less those whose repeats differ.

    Two preferences come first: a higher version of a file wins, and so does the position that an epoch agrees on.
    `others` counts the sources' records that are not in `parts`.
    """
    if not has_repeats(parts):
        return list(parts)
    parts = [_without_strays(product, _on_the_second(part, quiet=quiet)) for part in parts]
    _, group = np.unique(_keys(parts), return_inverse=True)
    values = {name: np.concatenate([part.values(product, name) for part in parts]) for name in product.tolerances}
    in_force = _in_force(parts, group, np.isfinite(next(iter(values.values()))))
    conflicts = np.zeros(group.max() + 1, bool)
    example = ""
    for name, own in values.items():
        low, high = _extremes(np.where(in_force, own, np.nan), group)
        differs = high - low > product.tolerances[name] + _ROUNDING * abs(high)
        if differs.any() and not example:
            first = int(np.argmax(differs))
            files, place = _whereabouts(parts, group == first)
            example = f"{name} is both {low[first]:.8g} and {high[first]:.8g} at {place}"
        conflicts |= differs
    if example and not quiet:
        report_conflicts(int(conflicts.sum()), conflicts.size + others, files, example)
    return [part.take(own) for part, own in zip(parts, _by_part(parts, ~conflicts[group]), strict=True)]


def has_repeats(parts: Sequence[Records]) -> bool:
    return bool(parts) and not np.diff(np.sort(_keys(parts))).all()


def _keys(parts: Sequence[Records]) -> np.ndarray:
    """For each record a number that only its repeats share. Times are whole milliseconds."""
    keys = []
    for part in parts:
        milliseconds = part.time.view("i8") // 1_000_000
        keys.append(milliseconds if part.prn is None else milliseconds * len(part.prn_names) + part.prn)
    return np.concatenate(keys)


def _by_part(parts: Sequence[Records], values: np.ndarray) -> list[np.ndarray]:
    return np.split(values, np.cumsum([part.rows.size for part in parts[:-1]], dtype=int))


def _on_the_second(part: Records, *, quiet: bool) -> Records:
    """Of samples that only the rounding of their times made into repeats, keep the one nearest to the rounded time."""
    stated = written_times(part.table)[part.rows]
    if not stated.size:
        return part
    shift = abs(stated - part.time) / np.timedelta64(1, "s")
    _, group = np.unique(_keys([part]), return_inverse=True)
    least, _ = _extremes(shift, group)
    nearest = shift <= least[group] + _CLOCK_ERROR
    if not quiet and not nearest.all():
        warn(f"{part.table.name} is sampled faster than 1 Hz. Only the samples nearest to whole seconds are kept.")
    return part.take(nearest)


def _without_strays(product: Product, part: Records) -> Records:
    """Where an epoch lists a PRN twice, drop the record that lacks a position shared by two thirds of the epoch."""
    if part.prn is None or not has_repeats([part]):
        return part
    place = np.nan_to_num(part.values(product, "lat"))
    _, same_place, votes = np.unique(part.epoch + 1j * place, return_inverse=True, return_counts=True)
    agreed = 3 * votes[same_place] >= 2 * np.bincount(part.epoch)[part.epoch]
    keys = _keys([part])
    return part.take(agreed | ~np.isin(keys, keys[agreed]))


def _in_force(parts: Sequence[Records], group: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """Mark the records whose version is the highest that has a measurement, or is unknown."""
    versions = sorted({part.version for part in parts})
    ranks = [versions.index(part.version) if part.version else np.nan for part in parts]
    rank = np.repeat(ranks, [part.rows.size for part in parts])
    _, highest = _extremes(np.where(measured, rank, np.nan), group)
    _, highest_of_all = _extremes(rank, group)
    highest = np.where(np.isnan(highest), highest_of_all, highest)
    return np.isnan(rank) | (rank == highest[group])


def _extremes(values: np.ndarray, group: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    low, high = np.full((2, group.max() + 1), np.nan)
    np.fmin.at(low, group, values)
    np.fmax.at(high, group, values)
    return low, high


def _whereabouts(parts: Sequence[Records], marked: np.ndarray) -> tuple[list[str], str]:
    """The files that hold the marked repeats of one record, and its time and PRN."""
    holders = [
        (part, int(np.argmax(own))) for part, own in zip(parts, _by_part(parts, marked), strict=True) if own.any()
    ]
    part, i = holders[0]
    time = np.datetime_as_string(part.time[i], unit="ms").removesuffix(".000")
    place = time if part.prn is None else f"{time}, {part.prn_names[part.prn[i]]}"
    return [part.table.name for part, _ in holders], place
