"""Read a catalogue: its table of events, and their images."""

from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xiono._core import XionoError, cf, check_choice, common, import_extra, stamp, upgraded, with_own_encoding
from xiono._core._writing import as_target
from xiono.geometry._time import TimeLike, as_time, iso
from xiono.io._files import PathLike, names_the_right_reader
from xiono.io._stores._catalog import Record, Store, event_name, is_pass, kind_of, title_of
from xiono.io._stores._passes import stored_pass, stored_series

_Columns: TypeAlias = dict[str, tuple[Any, dict[str, object]]]  # the type and the attributes of each

_TIME = "datetime64[ns]"
_OF_CROSSINGS: _Columns = {
    "start": (_TIME, {"long_name": "start of the window"}),
    "stop": (_TIME, {"long_name": "end of the window"}),
    "closest": (_TIME, {"long_name": "time of the closest approach"}),
    "pair": (str, cf("1", "the two receivers")),
    "distance": (float, cf("km", "least distance between the pair")),
    "duration": (float, cf("s", "time for which the pair is near")),
    **{name: (float, common(name)) for name in ("mlat", "mlt", "lat", "lon")},
}
_OF_PASSES: _Columns = {
    "start": (_TIME, {"long_name": "first sample of the pass"}),
    "stop": (_TIME, {"long_name": "last sample of the pass"}),
    "middle": (_TIME, {"long_name": "time of the pass's image"}),
    "hemisphere": (str, cf("1", "north or south")),
    "receivers": (str, cf("1", "receivers that make the pass")),
    "joined_by": (str, cf("1", "other receivers that come near")),
    "mlat": (float, common("mlat", long_name="magnetic latitude nearest to the pole")),
    "duration": (float, cf("s", "time from start to stop")),
    "whole": (bool, cf("1", "whether a track runs from rim to rim without a gap")),
}
_OUTCOME: _Columns = {
    "status": (str, cf("1", "done or failed")),
    "reason": (str, cf("1", "why it failed, or what it warned of")),
}
_OF_SERIES = {name: _OF_PASSES[name] for name in ("start", "stop", "receivers", "joined_by")} | _OUTCOME
_FAILURES = {"failed_data": "data that could not be read", "failed_reason": "why not"}
_NUMBERS = {
    "resolved": cf("1", "resolved cells"),
    "density": common("density", long_name="median density of the resolved cells"),
    "scale_height": cf("km", "height over which the density falls by e"),
    "misfit": cf("TECU", "rms misfit of the TEC"),
    "patches": cf("1", "patches found"),
    "patch_area": cf("km2", "area of the largest patch"),
    "patch_ratio": cf("1", "its peak over the background"),
    "patch_probability": cf("1", "probability that it is real"),
}


@names_the_right_reader
def open_catalog(store: PathLike, event: int | TimeLike | None = None, *, hemisphere: str | None = None) -> xr.Dataset:
    """A catalogue's summary table, one of its images, or a series of its passes. It also works while it is being made.

    Parameters
    ----------
    store
        What :func:`xiono.catalog` wrote.
    event
        A row of the table, or its ``closest`` or ``middle`` time. The image of a crossing comes with its patches, as
        ``patch_*`` variables. Those of a pass come from :func:`xiono.tomo.find_patches`.
    hemisphere
        "north" or "south", for the passes over that pole.

    Returns
    -------
    xarray.Dataset
        The summary on ``event``; or an image; or a lazy series on ``time``, as from :func:`xiono.tomo.invert_passes`.
    """
    import_extra("zarr", "zarr")
    catalogue = Store(as_target(store))
    if hemisphere is not None:
        if event is not None:
            raise XionoError("Both event and hemisphere were given. Ask for one image, or for a hemisphere's series.")
        return _series(catalogue, hemisphere)
    column = "middle" if kind_of(catalogue.settings()) == "passes" else "closest"
    if event is None:
        return _summary(catalogue)
    if isinstance(event, int | np.integer):
        times = _summary(catalogue)[column].values
        if not -times.size <= event < times.size:
            raise XionoError(f"event={event} is not among the {times.size} of {store}. Count from 0.")
        when = times[event]
    else:
        when = as_time(event, "event")
    record = catalogue.record("events", event_name(when))
    if record is None or record["status"] != "done":
        advice = record["reason"] if record else f"Give a time from its column {column}."
        raise XionoError(f"{store} has no image for {iso(when)}. {advice}")
    if is_pass(record):
        return stored_pass(catalogue, record, _columns([record], _OF_SERIES, "time"))
    image = with_own_encoding(upgraded(catalogue.content("events", event_name(when))))
    if _has_false_patches(catalogue.settings(), record):
        return image.drop_vars([name for name in image.variables if str(name).startswith("patch")])
    return image


def _series(store: Store, hemisphere: str) -> xr.Dataset:
    check_choice("hemisphere", hemisphere, ("north", "south"))
    if kind_of(store.settings()) != "passes":
        raise XionoError(
            f"{store.path} holds crossings, which share no grid. Open one with event=, or catalogue passes."
        )
    rows = [row for row in store.records("events") if row["hemisphere"] == hemisphere]
    if not rows:
        raise XionoError(f"{store.path} holds no pass in the {hemisphere}. See hemisphere in its summary.")
    return stored_series(store, rows, _columns(rows, _OF_SERIES, "time"))


def _columns(rows: list[Record], columns: _Columns, dim: str) -> dict[str, Any]:
    """A number that a row lacks is NaN, and a text is empty."""
    return {
        name: (dim, np.array([row.get(name, "" if dtype is str else np.nan) for row in rows], dtype), attrs)
        for name, (dtype, attrs) in columns.items()
    }


def write_summary(store: Store) -> xr.Dataset:
    summary = _summary(store)
    store.write_group("summary", summary)
    return summary


def _summary(store: Store) -> xr.Dataset:
    settings = store.settings()
    rows = store.records("events")
    days = store.records("days")
    rows = [_without_false_patches(row) if _has_false_patches(settings, row) else row for row in rows]
    failures = sorted({tuple(failure) for day in days for failure in day["failures"]})
    found = _OF_PASSES if kind_of(settings) == "passes" else _OF_CROSSINGS
    figures: _Columns = {name: (float, attrs) for name, attrs in _NUMBERS.items()}
    columns = _columns(rows, found | _OUTCOME | figures, "event")
    for i, (name, text) in enumerate(_FAILURES.items()):
        columns[name] = ("failure", np.array([failure[i] for failure in failures], str), cf("1", text))
    ds = xr.Dataset(columns)
    made_from = xr.Dataset(attrs={"simulated": int(any(record.get("simulated") for record in days + rows))})
    return stamp(ds, title_of(settings), made_from, **settings)


def _has_false_patches(settings: Record, record: Record) -> bool:
    """Whether patches were sought in a "follestad" image of an earlier version, whose ratio had no background."""
    return settings.get("method") == "follestad" and record["status"] == "done" and "probe_correlation" not in record


def _without_false_patches(record: Record) -> Record:
    kept = {name: value for name, value in record.items() if not name.startswith("patch")}
    note = (
        "The stored patches are left out: an earlier xiono gave this image no background, with or without probes. "
        "For patches, make a new catalogue with this version and with probes (langmuir=)."
    )
    return kept | {"reason": f"{record['reason']} {note}".strip()}
