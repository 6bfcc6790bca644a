"""What a file's name says: ESA's archive names, and the satellites of Swarm and GRACE."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

_NAME = re.compile(
    r"SW_[A-Z]{4}_(?P<product>[A-Z0-9_]{10})_(?P<start>\d{8}T\d{6})_(?P<stop>\d{8}T\d{6})_(?P<version>\d{4})(?!\d)",
    re.I,
)
_PRODUCT = re.compile(r"(?:SW|G[RF])_[A-Z]{4}_([A-Z0-9_]{10})", re.I)
_SWARM = re.compile(r"(?:TEC([ABC])TMS_2F|EFI([ABC])_[LP]{2}_1B)", re.I)
_GRACE = re.compile(r"G([RF])_[A-Z]{4}_TEC([12])TMS|GRACE[-_ ]?(FO)?[-_ ]?([A-D12])(?![A-Z0-9])", re.I)


@dataclass(frozen=True)
class ArchiveName:
    product: str
    start: np.datetime64
    stop: np.datetime64
    version: str

    @property
    def day(self) -> np.datetime64:
        return self.start.astype("datetime64[D]")


def archive_name(name: str) -> ArchiveName | None:
    match = _NAME.match(name)
    if not match:
        return None
    try:
        start, stop = (pd.Timestamp(match[part]).as_unit("ns").to_datetime64() for part in ("start", "stop"))
    except ValueError:
        return None
    return ArchiveName(match["product"].upper(), start, stop, match["version"])


def version_in(name: str) -> str:
    parsed = archive_name(name)
    return parsed.version if parsed else ""


def product_in(text: str) -> str | None:
    match = _PRODUCT.search(text)
    return match[1].upper() if match else None


def receiver_in(text: str) -> str | None:
    """The satellite that a file's name or attributes point to."""
    if match := _SWARM.search(text):
        return (match[1] or match[2]).upper()
    if match := _GRACE.search(text):
        mission_letter, product_unit, follow_on_mark, named_unit = match.groups("")
        unit = (product_unit or named_unit).upper()
        follow_on = bool(follow_on_mark) or mission_letter.upper() == "F" or unit in "CD"
        return grace_name(unit, follow_on=follow_on)
    return None


def grace_name(unit: str, *, follow_on: bool) -> str:
    is_second = unit in "2BD"
    if follow_on:
        return "GRACE-FO-2" if is_second else "GRACE-FO-1"
    return "GRACE-B" if is_second else "GRACE-A"
