"""What the readers of plain time series share: joining files, and labelling the result."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import pandas as pd
import xarray as xr

from xiono._core import TIME, XionoError, stamp, warn
from xiono.io._files._disk import from_files
from xiono.io._files._tables import merged


def check_filled(frames: Sequence[pd.DataFrame]) -> None:
    """Refuse tables of which none has a record, and warn of the empty ones among others."""
    empty = [frame.attrs["name"] for frame in frames if frame.index.empty]
    if not empty:
        return
    found = f"{empty[0]} has no records below its header"
    if len(empty) == len(frames):
        raise XionoError(f"{found}. Export it again, for a period that has data.")
    warn(f"{found}. Such tables add nothing: {len(empty):,} of {len(frames):,}.")


def joined(
    frames: Iterable[pd.DataFrame], attrs: Mapping[str, dict[str, object]], title: str, files: Iterable[Path]
) -> xr.Dataset:
    """Frames indexed by time as one sorted Dataset, by the rule of `merged`.

    A frame's `attrs["name"]` names it in messages. Without one, all the files are named. Records without a time are
    left out: `times_of` has warned of them.
    """
    parts = [part[part.index.notna()] if part.index.hasnans else part for part in frames]
    paths = list(files)
    names = [part.attrs.get("name") or ", ".join(path.name for path in paths[:3]) for part in parts]
    frame = merged([part[[name for name in attrs if name in part]] for part in parts], names)
    variables = {name: ("time", frame[name].to_numpy(float), attrs[name]) for name in attrs if name in frame}
    ds = xr.Dataset(variables, {"time": ("time", frame.index.to_numpy("datetime64[ns]"), TIME)})
    return stamp(ds, title, from_files(paths))
