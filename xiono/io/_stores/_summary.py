"""Read a catalogue: its table of events, and their images."""

from typing import Any

import numpy as np
import xarray as xr

from xiono._core import XionoError, cf, common, import_extra, stamp, upgraded
from xiono._core._writing import as_target
from xiono.geometry._time import TimeLike, as_time, iso
from xiono.io._files import PathLike, names_the_right_reader
from xiono.io._stores._catalog import TITLE, Record, Store, event_name

_TIMES = {"start": "start of the window", "stop": "end of the window", "closest": "time of the closest approach"}
_TEXTS = {"pair": "the two receivers", "status": "done or failed", "reason": "why it failed, or what it warned of"}
_FAILURES = {"failed_data": "data that could not be read", "failed_reason": "why not"}
_NUMBERS = {
    "distance": cf("km", "least distance between the pair"),
    "duration": cf("s", "time for which the pair is near"),
    **{name: common(name) for name in ("mlat", "mlt", "lat", "lon")},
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
def open_catalog(store: PathLike, event: int | TimeLike | None = None) -> xr.Dataset:
    """A catalogue's summary table, or one of its images. It also works while the catalogue is being made.

    Parameters
    ----------
    store
        What :func:`xiono.catalog` wrote.
    event
        A row of the table, or its ``closest`` time. The image comes with its patches, as ``patch_*`` variables.
    """
    import_extra("zarr", "zarr")
    catalogue = Store(as_target(store))
    if event is None:
        return _summary(catalogue)
    if isinstance(event, int | np.integer):
        times = _summary(catalogue)["closest"].values
        if not -times.size <= event < times.size:
            raise XionoError(f"event={event} is not among the {times.size} of {store}. Count from 0.")
        when = times[event]
    else:
        when = as_time(event, "event")
    record = catalogue.record("events", event_name(when)) if catalogue.settings() else None
    if record is None or record["status"] != "done":
        advice = record["reason"] if record else "Give a time from its column closest."
        raise XionoError(f"{store} has no image for {iso(when)}. {advice}")
    image = upgraded(catalogue.content("events", event_name(when)))
    if _has_false_patches(catalogue.settings(), record):
        return image.drop_vars([name for name in image.variables if str(name).startswith("patch")])
    return image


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
    columns: dict[str, Any] = {}
    for name, text in _TIMES.items():
        columns[name] = ("event", np.array([row[name] for row in rows], "datetime64[ns]"), {"long_name": text})
    for name, text in _TEXTS.items():
        columns[name] = ("event", np.array([row.get(name, "") for row in rows], str), cf("1", text))
    for name, attrs in _NUMBERS.items():
        columns[name] = ("event", np.array([row.get(name, np.nan) for row in rows], float), attrs)
    for i, (name, text) in enumerate(_FAILURES.items()):
        columns[name] = ("failure", np.array([failure[i] for failure in failures], str), cf("1", text))
    ds = xr.Dataset(columns)
    made_from = xr.Dataset(attrs={"simulated": int(any(record.get("simulated") for record in days + rows))})
    return stamp(ds, TITLE, made_from, **settings)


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
