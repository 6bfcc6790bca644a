"""The data that bear on one horizontal image, and the checks that there are enough."""

import dataclasses
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy
import xarray as xr

from xiono._core import XionoError, warn
from xiono.geometry._grids import ShellGrid
from xiono.geometry._space import EARTH_RADIUS, length, normalised, unit_vector
from xiono.geometry._time import SECOND, as_time, iso, midpoint, seconds
from xiono.tec import add_arcs
from xiono.tomo._rays import (
    EVIDENCE,
    LOWEST_ELEVATION,
    ArcNote,
    Samples,
    check_rays,
    kept_arcs,
    labels_of,
    probes_of,
    rays_of,
    report,
    sight_lines,
    without_mistracked,
)

MAX_MINUTES = 120
_STILL_MINUTES = 40
_SAME_TIME = 0.002  # s
_PLAUSIBLE_DENSITY = (1e7, 1e14)  # m-3
_NEAR = 800.0  # km from the grid within which a receiver's rays are used


@dataclass(frozen=True)
class Event:
    rays: Samples
    probes: Samples
    receivers: list[str]
    probe_names: list[str]
    absolute: bool  # whether the TEC has been calibrated
    grid: ShellGrid
    labels: xr.Dataset  # the image's coordinates
    prns: list[str]
    trusted: frozenset[int]  # arcs that the user vouches for
    left_out: tuple[ArcNote, ...]
    doubtful: Mapping[int, ArcNote] = dataclasses.field(default_factory=dict)  # arcs that are used, but may be false
    contested: bool = False  # whether the case against those is strong enough for a warning

    def without(self, arcs: Iterable[int]) -> Self:
        return dataclasses.replace(self, rays=self.rays[~np.isin(self.rays.arc, list(arcs))])

    def judged(self, bad: Mapping[int, float], doubtful: Mapping[int, float], *, contested: bool) -> Self:
        """Without the `bad` arcs, and with a note of those and the `doubtful`. Each maps to its misfit in TECU."""
        return dataclasses.replace(
            self.without(bad),
            left_out=(*self.left_out, *(self._note(arc, rms) for arc, rms in bad.items())),
            doubtful={arc: self._note(arc, rms) for arc, rms in doubtful.items()},
            contested=contested,
        )

    def rays_in(self, notes: Iterable[ArcNote]) -> np.ndarray:
        """Whether each ray is among those that the notes describe."""
        rays, out = self.rays, np.zeros(len(self.rays), bool)
        for note in notes:
            first, last = seconds(np.array([note.start, note.stop]), self.time)
            line = (rays.receiver == self.receivers.index(note.receiver)) & (rays.prn == self.prns.index(note.prn))
            out |= line & (rays.time > first - _SAME_TIME) & (rays.time < last + _SAME_TIME)
        return out

    def report(self) -> dict[str, str]:
        """Warn of the arcs that are left out or contested, and return the attributes that record the arcs."""
        return report(self.left_out, list(self.doubtful.values()), contested=self.contested)

    def _note(self, arc: int, rms: float) -> ArcNote:
        rays = self.rays[self.rays.arc == arc]
        start, stop = (self.time + np.timedelta64(round(1e3 * time), "ms") for time in rays.time[[0, -1]])
        reason = f"it departs from the other rays by {rms:.1f} TECU rms"
        return ArcNote(self.receivers[rays.receiver[0]], self.prns[rays.prn[0]], start, stop, reason)

    @property
    def time(self) -> np.datetime64:
        return as_time(self.labels["time"])

    @property
    def radius(self) -> float:
        return EARTH_RADIUS + float(self.labels["altitude"])


def cell_directions(labels: xr.Dataset) -> np.ndarray:
    return unit_vector(labels["lat"].values, labels["lon"].values).reshape(-1, 3)


def gather(
    ds: xr.Dataset,
    grid: ShellGrid,
    langmuir: xr.Dataset | None,
    name: str,
    keep_arcs: str | Iterable[str] = (),
    time: np.datetime64 | None = None,
) -> Event:
    """Read the rays of the variable `name`, and the probe samples, that lie near the grid.

    Arcs that the source shows to be mistracked are left out, unless they are among `keep_arcs`. The image's `time`
    is by default the middle of those rays.
    """
    kept, prns = kept_arcs(ds, keep_arcs), labels_of(ds, "prn")
    optional = {"arc", "source_arc", "weight", *EVIDENCE} & set(ds.variables)
    ds = sight_lines(ds, tuple({name, "stec", *optional}))
    ds = ds if "arc" in ds else add_arcs(ds)
    ds, left_out = without_mistracked(ds.assign_coords(prn=prns), kept)

    epoch = midpoint(ds["time"].values)
    rays = rays_of(ds, name, epoch)
    rays = rays[rays.elevation >= LOWEST_ELEVATION]
    data = f"Without {len(left_out)} mistracked arcs, which keep_arcs= restores, the data" if left_out else "The data"
    check_rays(rays, f"{data} hold", "Widen the time window, or lower the elevation filter.")
    rays = rays[_near(rays, grid.labels(epoch, _altitude(rays)))]
    check_rays(rays, "Near the grid the data hold", "Check its hemisphere and the times, or use Grid.around(ds).")

    middle = (rays.time.min() + rays.time.max()) / 2 if time is None else float(seconds(time, epoch))
    rays = dataclasses.replace(rays, time=rays.time - middle)
    epoch = epoch + np.timedelta64(round(middle * 1e3), "ms")
    if (minutes := np.ptp(rays.time) / 60) > _STILL_MINUTES:
        warn(f"The rays near the grid span {minutes:.0f} minutes, in which plasma changes. Invert one pass at a time.")
    labels = grid.labels(epoch, _altitude(rays))
    probes, probe_names = _probes(langmuir, rays, labels)
    absolute = name == "stec" and ds["stec"].attrs.get("level") == "absolute"
    trusted = frozenset(rays.arc[kept[rays.receiver, rays.prn]].tolist())
    receivers = labels_of(ds, "receiver")
    return Event(rays, probes, receivers, probe_names, absolute, grid, labels, prns, trusted, tuple(left_out))


def _altitude(rays: Samples) -> float:
    radius = length(rays.position)
    return float(min(radius[rays.receiver == r].mean() for r in np.unique(rays.receiver))) - EARTH_RADIUS


def _near(samples: Samples, labels: xr.Dataset) -> np.ndarray:
    cells = cell_directions(labels)
    tree = scipy.spatial.KDTree(cells[np.isfinite(cells[:, 0])])
    return tree.query(normalised(samples.position), distance_upper_bound=_NEAR / EARTH_RADIUS)[0] < np.inf


def _probes(langmuir: xr.Dataset | None, rays: Samples, labels: xr.Dataset) -> tuple[Samples, list[str]]:
    if langmuir is None:
        return Samples.none(), []
    epoch, span = as_time(labels["time"]), (rays.time.min() - 1, rays.time.max() + 1)
    probes, names = probes_of(langmuir, epoch, *span)
    probes = probes[_near(probes, labels)]
    if not len(probes):
        period = " to ".join(iso(epoch + int(end) * SECOND) for end in span)
        warn(f"The Langmuir data have no valid sample near the grid from {period}. The image rests on TEC alone.")
    elif not _PLAUSIBLE_DENSITY[0] < (typical := np.median(probes.value)) < _PLAUSIBLE_DENSITY[1]:
        raise XionoError(f"The Langmuir density is about {typical:.3g}, which is not in m-3. Multiply cm-3 by 1e6.")
    return probes, names
