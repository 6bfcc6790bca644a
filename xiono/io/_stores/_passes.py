"""Passes in a catalogue. There are many, so each is packed into three arrays, and a blank one holds their labels."""

import functools
import json
from typing import Any

import numpy as np
import xarray as xr

from xiono._core import RECORD, RECORD_ATTRS, RECORD_DIM, XionoError, origin, record_of, stamp, with_own_encoding
from xiono._core._stacking import Arrays, stacked
from xiono.io._files import reading
from xiono.io._stores._catalog import Record, Store, event_name

_CELLS = ("mlat", "mlt")
_DRAWS = "density_draws"
_DROPPED_BITS = 12  # of a draw's 24 significant ones, which changes it by 0.025% at most
_COMPRESSOR = {"id": "blosc", "cname": "zstd", "clevel": 5, "shuffle": 1}
_PROVENANCE = ("sources", "source_hashes", "history")


def write_blank(store: Store, hemisphere: str, blank: xr.Dataset) -> None:
    """Keep the image of a failed pass, which has the variables and labels of all."""
    if not (store.path / _blank_group(hemisphere)).exists():
        store.write_group(_blank_group(hemisphere), blank)


def _blank_group(hemisphere: str) -> str:
    return f"blank_{hemisphere}"


def packed(image: xr.Dataset) -> xr.Dataset:
    """One pass of a series: its fields in single precision, its draws, its record, and its numbers in an attribute."""
    variables = image.drop_vars(_CELLS).variables
    fields = {name: each.values.astype("f4") for name, each in variables.items() if each.dims == _CELLS}
    numbers = {
        name: each.values.item() for name, each in variables.items() if not each.ndim and each.dtype.kind in "bif"
    }
    arrays: dict[str, Any] = {
        "fields": (("field", *_CELLS), np.array(list(fields.values())), {"names": list(fields)}),
        RECORD: ("byte", np.frombuffer(image[RECORD].item(), "u1")),
    }
    if _DRAWS in image:
        arrays[_DRAWS] = (image[_DRAWS].dims, _rounded(image[_DRAWS].values))
    attrs = {name: image.attrs[name] for name in _PROVENANCE if name in image.attrs}
    ds = xr.Dataset(arrays, attrs=attrs | {"numbers": json.dumps(numbers)})
    for variable in ds.variables.values():
        variable.encoding = {"chunks": variable.shape, "compressors": [_COMPRESSOR]}
    return ds


def _rounded(draws: np.ndarray) -> np.ndarray:
    """With the last bits zero, so that they compress."""
    bits = draws.astype("f4").view("u4") + np.uint32(2 ** (_DROPPED_BITS - 1))
    return np.where(np.isnan(draws), np.float32("nan"), (bits >> _DROPPED_BITS << _DROPPED_BITS).view("f4"))


def _unpacked(store: Store, row: Record) -> Arrays:
    if row["status"] != "done":
        return {}
    content = store.content("events", event_name(row["middle"]))
    if json.loads(content.attrs["record"])["inputs"] != row["inputs"]:
        raise XionoError(f"The pass of {row['middle']} was redone since {store.path} was opened. Open it again.")
    arrays = dict(zip(content["fields"].attrs["names"], content["fields"].values, strict=True))
    arrays |= json.loads(content.attrs["numbers"])
    arrays[RECORD] = np.array([content[RECORD].values.tobytes()])
    return arrays | ({_DRAWS: content[_DRAWS].values} if _DRAWS in content else {})


def stored_series(store: Store, rows: list[Record], columns: dict[str, Any]) -> xr.Dataset:
    """The lazy series of some passes of one hemisphere. `columns` are its coordinates on time."""
    path = store.path / _blank_group(rows[0]["hemisphere"])
    with reading(path, "Zarr"):
        blank = xr.open_zarr(path, chunks=None).load().drop_encoding()
    width = max(row.get("record_bytes", 1) for row in rows)
    blank = blank.assign_coords({RECORD: (RECORD_DIM, np.zeros(1, f"S{width}"), RECORD_ATTRS)})
    time = np.array([row["middle"] for row in rows], "datetime64[ns]")
    series = stacked(blank, time, [functools.partial(_unpacked, store, row) for row in rows])
    source = origin([store.path.name], simulated=any(row["simulated"] for row in rows))
    series = with_own_encoding(series.assign_coords(columns))
    return stamp(series, blank.attrs["title"], source, **store.settings())


def stored_pass(store: Store, row: Record, columns: dict[str, Any]) -> xr.Dataset:
    """One pass in memory, with its own sources and attributes."""
    image = stored_series(store, [row], columns).compute(scheduler="synchronous").isel(time=0)
    attrs = store.content("events", event_name(row["middle"])).attrs
    return image.assign_attrs({name: attrs[name] for name in _PROVENANCE if name in attrs} | record_of(image)["attrs"])
