"""The records of SuperDARN's map files, for the readers of their potential and of their convection."""

from pathlib import Path

import numpy as np
import pandas as pd

from xiono._core import XionoError, import_extra
from xiono.geometry._grids import hemisphere_sign
from xiono.io._files import OtherProductError, calendar_times, reading, sound_records

DMAP = b"\x01\x00\x01\x00"  # with which a SuperDARN file begins
_HIGHEST_POTENTIAL = 5000  # kV
_OTHER_PRODUCTS = {  # by a field that only they have, once maps are ruled out
    "fitacf.revision.major": "a fitacf",
    "rawacf.revision.major": "a rawacf",
    "iqdata.revision.major": "an iqdat",
    "snd.revision.major": "a sounding",
    "start.year": "a grid",
}


def is_dmap(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(DMAP)) == DMAP


def map_records(data: bytes, path: Path) -> pd.DataFrame:
    """The fitted records, each at the middle of its period, with their own fields and ``potential`` in kV."""
    dmap = import_extra("dmap", "superdarn")
    with reading(path, "a SuperDARN file"):
        records = pd.DataFrame(dmap.read_dmap(data, mode="strict"))
        if "pot.drop" not in records:
            product = next((name for field, name in _OTHER_PRODUCTS.items() if field in records), "another kind of")
            raise OtherProductError(
                f"{path} is {product} file of SuperDARN, which holds no potential. Open the map file made from it."
            )
        parts = ("year", "month", "day", "hour", "minute", "second")
        start, end = (
            calendar_times(*(records[f"{edge}.{part}"].to_numpy(float) for part in parts)) for edge in ("start", "end")
        )
        potential = records["pot.drop"].to_numpy(float) / 1e3
        records = records.assign(potential=potential, hemisphere=records["hemisphere"].to_numpy(int))
    records.index = pd.Index(start + (end - start) // 2)
    records.attrs["name"] = str(path)
    bad = np.asarray(records.index.isna()) | ~((potential > 0) & (potential < _HIGHEST_POTENTIAL))
    return records[sound_records(bad, lambda row: f"Record {row + 1} of {path}", "no time or no fitted potential")]


def of_one_hemisphere(frames: list[pd.DataFrame], hemisphere: str | None) -> list[pd.DataFrame]:
    """The records of `hemisphere`, which must be given if the frames hold both."""
    held = {sign for frame in frames for sign in frame.get("hemisphere", ())}
    if not hemisphere:
        if len(held) > 1:
            raise XionoError("The files hold both hemispheres. Pass hemisphere='north' or 'south'.")
        return frames
    sign = hemisphere_sign(hemisphere)
    if held and sign not in held:
        raise XionoError(f"The files hold no records of hemisphere={hemisphere!r}. Pass the other one.")
    return [frame[frame["hemisphere"] == sign] if "hemisphere" in frame else frame for frame in frames]
