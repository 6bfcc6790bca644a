"""The variables of a pass's image, which a lazy series must know before any image is made."""

import json
import math
from typing import Any

import numpy as np
import xarray as xr

from xiono._core import RECORD, RECORD_ATTRS, RECORD_DIM, XionoError, cf, record_of
from xiono.geometry._grids import PolarGrid
from xiono.tomo._bayes import DRAWS, OF_CELLS, OF_FIT, OF_LAYER, OF_PROBES
from xiono.tomo._follestad import LABELS
from xiono.tomo._horizontal import RATIO, RAYS, RESOLVED, SCALED, TRACKS, UNSCALED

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
