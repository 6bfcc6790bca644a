"""Give the task of each pass its own part of the data, and the layout of its result."""

import functools
import itertools
import json
import math
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr

from xiono._core.computing import between, deferred
from xiono._core.errors import XionoError, attempt
from xiono._core.fit_record import RECORD, RECORD_ATTRS, RECORD_DIM, record_of
from xiono._core.metadata import cf
from xiono.geometry._frames import POSITION, with_dims
from xiono.geometry._grids import PolarGrid
from xiono.geometry._times import DATE_STEP, DAY
from xiono.tomo._bayes.bayes_image import OF_CELLS, OF_FIT, OF_LAYER, OF_PROBES
from xiono.tomo._bayes.windows import DRAWS
from xiono.tomo._follestad import LABELS
from xiono.tomo._image import RATIO, RAYS, RESOLVED, SCALED, TRACKS, UNSCALED

_TICK = np.timedelta64(1, "ns")
_AT_ONCE = 32  # spans that are first cut out together, since each cut costs as much as its whole graph

OF_PASS = ("start", "stop", "receivers", "joined_by")  # what a series keeps of the table of passes
PROBE_MARGIN = np.timedelta64(2, "s")  # around a pass, since an image takes probe samples from just beyond its rays
NO_PROBES = "There are no Langmuir data of this pass. The image rests on TEC alone."

_TITLE = "Electron density from TEC"
_WINDOW_BYTES, _WINDOW_SECONDS = 30_000, 170.0  # at most in the record of a "bayes" window; and from one to the next
_SPARE_WINDOWS = 2  # for gaps in the data, each of which begins a new window
_OTHER_BYTES = 20_000  # of the tracks and the attributes
_REASON_WIDTH, _CUT = 2000, " [cut short]"
_EVERYWHERE = ("resolved", "rays", "enhancement", "lat", "lon")  # not masked; `predict` needs all the enhancement
_ANY_TIME, _ANY_ALTITUDE = np.datetime64("2015-01-01", "ns"), 450.0

_CELLS = ("mlat", "mlt")
_NOT_DOUBLE = {"time_offset": "f4", "converged": "bool", "at_bound": "bool"}

_Layout = dict[str, tuple[tuple[str, ...], str, dict[str, Any]]]  # dimensions, type and attributes
_SHARED: _Layout = {
    "ratio": (_CELLS, "f8", RATIO),
    "resolved": (_CELLS, "bool", RESOLVED),
    "rays": (_CELLS, "i4", RAYS),
    "model": ((), "i8", LABELS["model"]),
    "tracks": ((), "i8", TRACKS),
}


@dataclass(frozen=True, eq=False)
class Portion:
    """Data in memory, or the recipe for reading them. The times are packed, since they would outweigh a recipe."""

    ds: xr.Dataset
    steps: bytes

    @classmethod
    def of(cls, ds: xr.Dataset) -> Self:
        ticks = ds["time"].values.astype("datetime64[ns]").view("i8")
        return cls(ds.drop_vars("time"), zlib.compress(np.diff(ticks, prepend=0).tobytes()))

    @property
    def receivers(self) -> list[str]:
        return [str(name) for name in self.ds["receiver"].values]

    def read(
        self, receivers: Iterable[str], start: np.datetime64, stop: np.datetime64
    ) -> tuple[dict[str, xr.Dataset], list[str]]:
        """The data of each receiver that can be read, and why the others cannot."""
        time = np.frombuffer(zlib.decompress(self.steps), "i8").cumsum().view("datetime64[ns]")
        ds = self.ds.assign_coords(time=time).sel(time=slice(start, stop))
        if not ds.sizes["time"]:
            return {}, []
        outcomes = {name: attempt(deferred(ds.isel(receiver=[self.receivers.index(name)]))) for name in receivers}
        parts = {name: outcome for name, outcome in outcomes.items() if not isinstance(outcome, str)}
        return parts, [outcome for outcome in outcomes.values() if isinstance(outcome, str)]


def portions(ds: xr.Dataset, starts: np.ndarray, stops: np.ndarray) -> list[Portion]:
    """One for each span. Of lazy data, the spans of a day share one."""
    groups = starts.astype("datetime64[D]") if ds.chunks else np.arange(starts.size)
    firsts = np.flatnonzero(np.append(True, groups[1:] != groups[:-1]))
    parts = _cut(ds, np.minimum.reduceat(starts, firsts), np.maximum.reduceat(stops, firsts) + _TICK)
    counts = np.diff(firsts, append=starts.size)
    return [each for part, count in zip(parts, counts, strict=True) for each in [Portion.of(part)] * count]


def _cut(ds: xr.Dataset, starts: np.ndarray, stops: np.ndarray) -> Iterator[xr.Dataset]:
    for first in range(0, starts.size, _AT_ONCE):
        some = slice(first, first + _AT_ONCE)
        block = between(ds, starts[some].min(), stops[some].max())
        yield from (between(block, start, stop) for start, stop in zip(starts[some], stops[some], strict=True))


def readable_positions(ds: xr.Dataset) -> tuple[xr.Dataset, list[str]]:
    """The positions, with NaN for each receiver's day that cannot be read, and a line about each of those."""
    import dask.array
    from dask.base import compute
    from dask.delayed import delayed

    ds = with_dims(ds, []).chunk()
    time, receivers = ds["time"].values, range(ds.sizes["receiver"])
    days = np.arange(time[0].astype("datetime64[D]"), time[-1].astype("datetime64[D]") + DATE_STEP)
    parts = {day: part for day, part in zip(days, _cut(ds, days, days + DAY), strict=True) if part.sizes["time"]}
    pieces = {(i, day): parts[day].isel(receiver=[i]) for i, day in itertools.product(receivers, parts)}
    trials = [delayed(functools.partial(_fault, deferred(piece)))() for piece in pieces.values()]
    faults = dict(zip(pieces, compute(*trials), strict=True))

    def block(name: str, key: tuple[int, np.datetime64]) -> object:
        data = pieces[key][name].data
        return dask.array.full(data.shape, np.nan) if faults[key] else data

    for name in POSITION:
        blocks = [[block(name, (i, day)) for day in parts] for i in receivers]
        ds[name] = ds[name].copy(data=dask.array.block(blocks))
    return ds, [f"{ds['receiver'].values[i]} on {day}: {fault}" for (i, day), fault in faults.items() if fault]


def _fault(load: Callable[[], xr.Dataset]) -> str:
    outcome = attempt(load)
    return outcome if isinstance(outcome, str) else ""


# The variables of a pass's image, which a lazy series must know before any image is made.


def blank_pass(grid: PolarGrid, method: str, *, probes: bool) -> xr.Dataset:
    """The image of a pass that failed, without its time."""
    labels = grid.labels(_ANY_TIME, _ANY_ALTITUDE).drop_vars("time")
    layout = _of_bayes(probes) if method == "bayes" else _of_follestad(probes)
    sizes = dict(labels.sizes) | {"draw": DRAWS}
    variables = {
        name: (dims, np.full([sizes[dim] for dim in dims], np.nan if dtype[0] == "f" else 0, dtype), attrs)
        for name, (dims, dtype, attrs) in layout.items()
    }
    unknown = {name: xr.full_like(labels[name].variable, np.nan) for name in ("lat", "lon", "altitude")}
    return labels.assign_coords(unknown).assign(variables).assign_attrs(method=method, title=_TITLE)


def _of_bayes(probes: bool) -> _Layout:
    scalars = OF_LAYER | (OF_PROBES if probes else {}) | OF_FIT
    return {
        **{name: (_CELLS, _NOT_DOUBLE.get(name, "f8"), attrs) for name, attrs in OF_CELLS.items()},
        "density_draws": (("draw", *_CELLS), "f4", OF_CELLS["density_draws"]),
        **_SHARED,
        **{f"local_{name}": (_CELLS, "f4", attrs) for name, attrs in OF_LAYER.items()},
        **{name: ((), _NOT_DOUBLE.get(name, "f8"), attrs) for name, attrs in scalars.items()},
    }


def _of_follestad(probes: bool) -> _Layout:
    scalars = [name for name in LABELS if name not in ("enhancement", *_SHARED)]
    return _SHARED | {
        "ratio": (_CELLS, "f8", RATIO | (SCALED if probes else UNSCALED)),
        "enhancement": (_CELLS, "f8", LABELS["enhancement"]),
        **{name: ((), "f8", LABELS[name]) for name in scalars},
    }


def record_width(method: str, seconds: float, groups: int) -> int:
    """Bytes that hold the record of a pass, in which `groups` of receivers fly apart."""
    windows = groups * (math.ceil(seconds / _WINDOW_SECONDS) + _SPARE_WINDOWS) if method == "bayes" else 0
    return _OTHER_BYTES + windows * _WINDOW_BYTES


def with_outcome(blank: xr.Dataset, width: int) -> xr.Dataset:
    """With the texts, at fixed widths. To save a text of unknown width, xarray would compute every pass for it."""
    return blank.assign_coords(
        {
            RECORD: (RECORD_DIM, np.zeros(1, f"S{width}"), RECORD_ATTRS),
            "status": ((), np.array("failed"), cf("1", "done or failed")),
            "reason": ((), np.array("", f"U{_REASON_WIDTH}"), cf("1", "why it failed, or what it warned of")),
        }
    )


def as_arrays(image: xr.Dataset | str, notes: list[str], width: int) -> dict[str, np.ndarray]:
    """The values of a pass in a series, from its image or from the reason why it has none."""
    if not isinstance(image, str):
        try:
            return _masked(image) | {
                RECORD: _record(image, width),
                "status": np.array("done"),
                "reason": _reason(notes),
            }
        except XionoError as error:
            image = str(error)
    return {"status": np.array("failed"), "reason": _reason([image, *notes])}


def _masked(image: xr.Dataset) -> dict[str, np.ndarray]:
    arrays = {str(name): variable.values for name, variable in image.variables.items()}
    hidden = [name for name, values in arrays.items() if values.ndim >= len(_CELLS) and name not in _EVERYWHERE]
    return arrays | {name: np.where(arrays["resolved"], arrays[name], np.nan) for name in hidden}


def _record(image: xr.Dataset, width: int) -> np.ndarray:
    """Without the sources and history, which the series holds for all its passes."""
    record = {name: entry for name, entry in record_of(image).items() if name != "origin"}
    text = json.dumps(record, separators=(",", ":")).encode()
    if len(text) > width:
        raise XionoError(
            f"The fitted model takes {len(text):,} bytes, and this series holds {width:,} for a pass. "
            "Image this pass on its own, with ds.tomo.invert."
        )
    return np.array([text])


def _reason(notes: list[str]) -> np.ndarray:
    text = " ".join(dict.fromkeys(notes))
    return np.array(text if len(text) <= _REASON_WIDTH else text[: _REASON_WIDTH - len(_CUT)] + _CUT)
