"""The words on a figure: its title, and units as people write them."""

import re

import xarray as xr

from xiono.geometry._magnetic import BINNING, BLEND
from xiono.geometry._time import iso

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_PER = re.compile(r"(?<=\S) ([A-Za-z]+)-1$")
_POWER = re.compile(r"(?<=[A-Za-z])-?\d\b")
_TIME = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d)?")


def written(units: object) -> str:
    """CF's units for a reader: "TECU s-1" is TECU/s, and "m-3" is m⁻³."""
    return _POWER.sub(lambda power: power[0].translate(_RAISED), _PER.sub(r"/\1", str(units)))


def place_along(ds: xr.Dataset, dim: str, step: int) -> str:
    """For a panel of a dimension without labels, whose number would pass for a value."""
    return f"{dim}: {step + 1} of {ds.sizes[dim]}"


def period_ends(ds: xr.Dataset) -> list[str]:
    """The first and the last time of a result's ``period``, if it has one."""
    return _TIME.findall(str(ds.attrs.get("period", "")))


def _period_of(ds: xr.Dataset) -> str:
    """To the minute within a day, and else as dates."""
    ends = [end.replace("T", " ") for end in period_ends(ds)]
    if len(ends) != 2:
        return str(ds.attrs.get("period", ""))
    (first_day, _, first_clock), (last_day, _, last_clock) = (end.partition(" ") for end in ends)
    if first_day != last_day:
        return f"{first_day} to {last_day}"
    return f"{first_day} {first_clock} to {last_clock} UTC" if first_clock else first_day


def map_caption(ds: xr.Dataset, *parts: str) -> str:
    """For a map of statistics. Where it names its years, those may be only a part of its period."""
    if ds.attrs.get("magnetic_coordinates") == "blended" and (abs(ds["mlat"]) > BLEND[1]).all():
        ds = ds.assign_attrs(magnetic_coordinates="aacgm")
    return caption(ds, *parts, "" if "year" in ds.coords else _period_of(ds))


def caption(ds: xr.Dataset, *parts: str) -> str:
    """A title that says when, in which coordinates, and whether the data are simulated."""
    simulated = "Simulated" if ds.attrs.get("simulated") else ""
    when = ""
    if "time" in ds.coords and not ds["time"].ndim:
        when = iso(ds["time"].values).replace("T", " ") + " UTC"
    system = BINNING.get(str(ds.attrs.get("magnetic_coordinates")), "")
    text = ", ".join(part for part in [simulated, when, *parts, system] if part)
    return text[:1].upper() + text[1:]
