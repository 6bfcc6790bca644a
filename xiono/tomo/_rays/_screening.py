"""The arcs that an inversion leaves out or doubts: the user's say in that, the source's evidence, and the record."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xiono._core import XionoError, warn
from xiono.geometry._time import iso
from xiono.tec import add_mistracked

EVIDENCE = ("mistracked", "relative_stec_rms", "p1", "p2", "l1", "l2")  # variables that can tell of mistracking
_MOST_NAMED = 6  # arcs in one warning
_SAME_FAULT = np.timedelta64(5, "m")  # far less than the time for which a satellite sets


@dataclass(frozen=True)
class ArcNote:
    receiver: str
    prn: str
    start: np.datetime64
    stop: np.datetime64
    reason: str

    @property
    def name(self) -> str:
        return f"{self.receiver}:{self.prn}"

    def __str__(self) -> str:
        return f"{self.name} from {iso(self.start)} to {iso(self.stop)} ({self.reason})"


def joined_notes(notes: Sequence[ArcNote]) -> list[ArcNote]:
    """One note for those of a line of sight that overlap, with the first one's reason. They come in order of time."""
    out: list[ArcNote] = []
    for note in notes:
        same = next((i for i, old in enumerate(out) if old.name == note.name and old.stop >= note.start), None)
        if same is None:
            out.append(note)
        else:
            out[same] = replace(out[same], stop=max(out[same].stop, note.stop))
    return out


def labels_of(ds: xr.Dataset, dim: str) -> list[str]:
    return (
        [str(label) for label in np.atleast_1d(ds[dim].values)] if dim in ds.coords or dim in ds.dims else ["unnamed"]
    )


def kept_arcs(ds: xr.Dataset, keep_arcs: str | Iterable[str]) -> np.ndarray:
    """Which lines of sight the user vouches for, on (receiver, prn)."""
    receivers, prns = labels_of(ds, "receiver"), labels_of(ds, "prn")
    if isinstance(keep_arcs, str):
        keep_arcs = [keep_arcs]
    if not isinstance(keep_arcs, Iterable):
        raise XionoError(f'keep_arcs={keep_arcs!r} is not a list of names. Give one like ["G21", "A:G05"], or "all".')
    kept = np.zeros((len(receivers), len(prns)), bool)
    for name in keep_arcs:
        named = np.array([[name in ("all", prn, f"{receiver}:{prn}") for prn in prns] for receiver in receivers])
        if not named.any():
            raise XionoError(
                f"keep_arcs names {name!r}, which the data do not hold. Give a satellite ({', '.join(prns)}), "
                f'one with its receiver, as in "{receivers[0]}:{prns[0]}", or "all".'
            )
        kept |= named
    return kept


def without_mistracked(ds: xr.Dataset, kept: np.ndarray) -> tuple[xr.Dataset, list[ArcNote]]:
    """Mask the arcs that the source's evidence, or the user's variable ``mistracked``, marks and that are not `kept`."""
    if kept.all() or not any(name in ds for name in EVIDENCE):
        return ds, []
    marks = (ds if "mistracked" in ds else add_mistracked(ds))["mistracked"]
    bad = _on_all_dims(((marks > 0) & ds["stec"].notnull()).compute()) & ~kept[:, None, :]
    if not bad.any():
        return ds, []
    measured, time = _on_all_dims(ds["stec"].notnull().compute()), np.atleast_1d(ds["time"].values)
    receivers, prns, notes = labels_of(ds, "receiver"), labels_of(ds, "prn"), []
    reason = "marked as mistracked" if "mistracked" in ds else "its code and phase disagree"
    for i, k in np.argwhere(bad.any(axis=1)):
        marked = np.flatnonzero(bad[i, :, k])
        for rows in np.split(marked, np.flatnonzero(_is_break(marked, time, measured[i, :, k])) + 1):
            notes.append(ArcNote(receivers[i], prns[k], time[rows[0]], time[rows[-1]], reason))
    return without(ds, notes), notes


def _is_break(marked: np.ndarray, time: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """Whether good samples or a long gap part each marked sample from the next. A slip within a fault does not."""
    good_between = np.diff(np.cumsum(measured)[marked]) > 1
    return good_between | (np.diff(time[marked]) > _SAME_FAULT)


def _on_all_dims(values: xr.DataArray) -> np.ndarray:
    dims = ("receiver", "time", "prn")
    return values.variable.set_dims([*dims]).transpose(*dims).values


def without(ds: xr.Dataset, notes: Sequence[ArcNote]) -> xr.Dataset:
    """Mask the TEC of these arcs."""
    receivers, prns, time = labels_of(ds, "receiver"), labels_of(ds, "prn"), np.atleast_1d(ds["time"].values)
    good = np.ones((len(receivers), time.size, len(prns)), bool)
    for note in notes:
        good[receivers.index(note.receiver), (time >= note.start) & (time <= note.stop), prns.index(note.prn)] = False
    mask = xr.Variable(("receiver", "time", "prn"), good)
    mask = mask.squeeze([dim for dim in mask.dims if dim not in ds["stec"].dims])
    names = [name for name in ("stec", "stec_detrended") if name in ds]
    return ds.assign({name: ds[name].copy(data=ds[name].variable.where(mask).data) for name in names})


def report(left_out: Sequence[ArcNote], doubtful: Sequence[ArcNote] = (), *, contested: bool = False) -> dict[str, str]:
    """Warn of the arcs, and return the attributes that record them."""
    if left_out:
        warn(
            f"Left out as mistracked: {_listed(left_out)}. The attribute left_out_arcs has the list. "
            f'To use such an arc all the same, pass keep_arcs=["{left_out[0].name}"].'
        )
    if contested:
        warn(
            f"Used, but in doubt: {_listed(doubtful)}. What only such an arc shows may be a patch or mistracking, so it "
            f'is less certain. To trust it, pass keep_arcs=["{doubtful[0].name}"]; to leave it out, mask its stec.'
        )
    return {"left_out_arcs": "\n".join(map(str, left_out)), "doubtful_arcs": "\n".join(map(str, doubtful))}


def _listed(notes: Sequence[ArcNote]) -> str:
    more = len(notes) - _MOST_NAMED
    return "; ".join(map(str, notes[:_MOST_NAMED])) + (f"; and {more} more" if more > 0 else "")
