"""Attributes that every result carries: units, provenance and the format version."""

import json
from collections.abc import Iterable

import xarray as xr

from xiono._core._errors import XionoError
from xiono._core._version import __version__

FORMAT_VERSION = 2  # Format 1 kept models and tracks in attributes: see _records.py.

_COMMON = {
    "receiver": ("1", "satellite that carries the receiver"),
    "prn": ("1", "navigation satellite"),
    "lat": ("degrees_north", "geocentric latitude"),
    "lon": ("degrees_east", "longitude"),
    "radius": ("m", "distance from the Earth's centre"),
    "altitude": ("km", "height above the reference sphere"),
    "mlat": ("degree", "magnetic latitude"),
    "mlt": ("h", "magnetic local time"),
    "stec": ("TECU", "slant total electron content"),
    "vtec": ("TECU", "vertical total electron content"),
    "elevation": ("degree", "elevation above the plane normal to the radius"),
    "azimuth": ("degree", "azimuth, clockwise from north"),
    "density": ("m-3", "electron density"),
}
TIME = {"long_name": "time (UTC)"}


def cf(units: str, long_name: str, **more: object) -> dict[str, object]:
    return {"units": units, "long_name": long_name, **more}


def common(name: str, **more: object) -> dict[str, object]:
    """CF attributes of a variable that several results share."""
    return cf(*_COMMON[name]) | more


def stamp(result: xr.Dataset, title: str, *inputs: xr.Dataset | None, **settings: object) -> xr.Dataset:
    """Give a new result its title, format version and settings, and the sources and history of its inputs."""
    known = [ds.attrs for ds in inputs if ds is not None]
    simulated = any(attrs.get("simulated") for attrs in known)
    attrs = {
        "title": f"{title} (simulated)" if simulated else title,
        "Conventions": "CF-1.10",
        "xiono_version": __version__,
        "xiono_format": FORMAT_VERSION,
        "sources": _lines(attrs.get("sources", "") for attrs in known),
        "history": _lines(attrs.get("history", "") for attrs in known),
        "settings": json.dumps(settings, default=str),
    }
    if hashes := _lines(attrs.get("source_hashes", "") for attrs in known):
        attrs["source_hashes"] = hashes
    return result.assign_attrs(attrs | ({"simulated": 1} if simulated else {}))


def origin(sources: Iterable[str], *, simulated: bool = False, hashes: Iterable[tuple[str, str]] = ()) -> xr.Dataset:
    """An input for `stamp` that stands for files or a simulation. `hashes` pairs names with their SHA-256."""
    as_sha256sum = _lines(f"{digest}  {name}" for name, digest in hashes)
    return xr.Dataset(attrs={"sources": _lines(sources), "source_hashes": as_sha256sum, "simulated": int(simulated)})


def record(ds: xr.Dataset, step: str, **settings: object) -> xr.Dataset:
    """Append a processing step to the Dataset's history."""
    call = f"{step}({', '.join(f'{key}={value!r}' for key, value in settings.items())})"
    return ds.assign_attrs(history=f"{ds.attrs.get('history', '')}\n{call}".strip())


def check_format(ds: xr.Dataset) -> None:
    version = ds.attrs.get("xiono_format", FORMAT_VERSION)
    if version > FORMAT_VERSION:
        raise XionoError(
            f"This result has format {version}, and xiono {__version__} reads up to {FORMAT_VERSION}. Upgrade xiono."
        )


def _lines(texts: Iterable[str]) -> str:
    return "\n".join(dict.fromkeys(str(text) for text in texts if text))
