"""The rule for joining, for records that share a receiver, a time and a PRN."""

from collections.abc import Sequence

import numpy as np

from xiono._core import warn
from xiono.io._files import report_conflicts
from xiono.io._orbiters._product import Product, written_times
from xiono.io._orbiters._records import Records

_ROUNDING = 1e-6  # relative, as between single and double precision
_CLOCK_ERROR = 0.05  # s, beyond which two times that round to one are of different samples


def reconciled(product: Product, parts: Sequence[Records], *, quiet: bool, others: int = 0) -> list[Records]:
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
