"""Tell whether the attributes of a map of statistics still describe its data.

``xr.concat`` keeps only the first Dataset's attributes, but the variables of all. So a checksum of those attributes is
kept as a variable. As coordinates they would keep the arrays of two periods from being put in one Dataset.
"""

import zlib

import numpy as np
import xarray as xr

from xiono._core import cf

_CHECKSUM = "attrs_id"
_FACTS = ("period", "magnetic_coordinates", "factor", "how")


def with_checksum(result: xr.Dataset) -> xr.Dataset:
    attrs = cf("1", "checksum of the attributes that describe these data")
    return result.assign({_CHECKSUM: ((), np.int64(_checksum(result)), attrs)})


def with_true_attrs(ds: xr.Dataset) -> xr.Dataset:
    """Without the attributes that may be those of other data. Format 1 has no checksum, and no period."""
    if _CHECKSUM in ds:
        sums = ds[_CHECKSUM].values
        known = sums[np.isfinite(sums)]  # `where` spreads it over the bins
        are_true = bool(known.size) and bool((known == _checksum(ds)).all())
    else:
        are_true = ds.attrs.get("xiono_format") == 1
    ds = ds.copy()
    ds.attrs = {name: value for name, value in ds.attrs.items() if are_true or name not in _FACTS}
    return ds


def _checksum(ds: xr.Dataset) -> int:
    return zlib.crc32("\n".join(str(ds.attrs.get(name)) for name in _FACTS).encode())
