"""What went into an event's image, as a record by which a later run tells whether it has changed."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from xiono._core import record_of
from xiono._runs._reading import Loader, load
from xiono.geometry._receivers import POSITION, positions
from xiono.geometry._space import EARTH_RADIUS, unit_vector
from xiono.geometry._time import seconds
from xiono.io._stores import Record, is_pass

_NEAR = 1500.0  # km from the crossing within which a receiver joins the image
_SLACK = 2  # steps of time by which a window's data may differ in length with their cadence alone


@dataclass(frozen=True)
class Inputs:
    """The data in an event's window, a Dataset for each receiver."""

    event: Record
    time: np.ndarray
    rays: list[xr.Dataset]  # of the receivers that come near
    densities: list[xr.Dataset]
    unread: list[str]  # why others could not be read

    @classmethod
    def read(cls, event: Record, time: np.ndarray, tec: dict[str, Loader], probes: dict[str, Loader]) -> "Inputs":
        rays, unread_tec = load(tec)
        densities, unread_probes = load(probes)
        near = [part for part in rays if _comes_near(part, event)]
        return cls(event, time, near, densities, unread_tec + unread_probes)

    @cached_property
    def record(self) -> Record:
        probes = [part for part in self.densities if _comes_near(part, self.event)]
        return {
            "digest": _digest([*self.rays, *self.densities]),
            "seconds": float(seconds(self.time[-1], self.time[0])),
            "receivers": _names(self.rays, "stec"),
            "probes": _names(probes, "density"),
        }

    def are_shorter_than(self, old: Record) -> bool:
        return bool(self.record["seconds"] < old["seconds"] - self._slack)

    def lack_some_of(self, old: Record) -> bool:
        return any(set(old[kind]) - set(self.record[kind]) for kind in ("receivers", "probes"))

    def differ_from(self, old: Record) -> bool:
        """Without an old digest, only growth can be told."""
        if old["digest"] is not None:
            return bool(self.record["digest"] != old["digest"])
        longer = self.record["seconds"] > old["seconds"] + self._slack
        return longer or any(set(self.record[kind]) - set(old[kind]) for kind in ("receivers", "probes"))

    @property
    def _slack(self) -> float:
        steps = np.diff(seconds(self.time, self.time[0]))
        return _SLACK * float(np.median(steps)) if steps.size else 0.0


def inputs_shown_by(image: xr.Dataset | None) -> Record:
    """The record for an event of the first release, which kept none. A failed one has no image, and shows nothing."""
    tracks: Record = {"names": "", "seconds": [0]} if image is None else record_of(image)["tracks"]
    probes = "" if image is None else image.attrs.get("probes", "")
    return {
        "digest": None,
        "seconds": float(np.ptp(tracks["seconds"])),
        "receivers": tracks["names"].splitlines(),
        "probes": probes.splitlines(),
    }


def _comes_near(track: xr.Dataset, event: Record) -> bool:
    if is_pass(event):  # whose search has chosen the receivers
        return True
    if not set(POSITION) <= set(track.variables):
        return False
    crossing = unit_vector(event["lat"], event["lon"])
    radius = track["radius"].values / 1e3  # km
    towards_crossing = positions(track) @ crossing
    return bool((towards_crossing > radius * np.cos(_NEAR / EARTH_RADIUS)).any())


def _names(parts: list[xr.Dataset], measured: str) -> list[str]:
    return sorted(str(part["receiver"].item()) for part in parts if part[measured].notnull().any())


def _digest(parts: list[xr.Dataset]) -> str:
    """A hash of the known values with their labels, whatever their order and the gaps that other data put among them."""
    digests = [_digest_of(part, str(name)) for part in parts for name in part.variables if name not in part.dims]
    return hashlib.sha256(b"".join(sorted(digests))).hexdigest()


def _digest_of(part: xr.Dataset, name: str) -> bytes:
    """Empty for a variable with no numbers."""
    dims = sorted(map(str, part.variables[name].dims))
    variable = part.variables[name].transpose(*dims)
    if variable.dtype.kind not in "fiub":
        return b""
    known = ~np.isnan(variable.values)
    if not known.any():
        return b""
    numbers = np.where(known, variable.values, np.inf).astype("<f4")  # so that machines agree, despite their rounding
    labels = []
    for axis, (dim, index) in enumerate(zip(dims, np.argwhere(known).T, strict=True)):
        names = part[dim].values.astype("datetime64[ns]" if dim == "time" else str)
        used = np.unique(index)
        used = used[np.argsort(names[used])]
        numbers = numbers.take(used, axis)
        labels.append(names[used].tolist())
    heading = repr((name, variable.attrs.get("level"), labels))
    return hashlib.sha256(heading.encode() + numbers.tobytes()).digest()
