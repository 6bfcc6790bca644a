"""Compare a volume with TEC that it did not use, or with measured densities."""

from typing import Any

import numpy as np
import xarray as xr

from xiono._core.errors import XionoError, require, warn
from xiono._core.metadata import cf, common, stamp
from xiono.geometry._frames import EARTH_RADIUS, lat_lon, length
from xiono.geometry._grids import volume_of
from xiono.geometry._times import after, as_time
from xiono.tec._arcs import arcs_of
from xiono.tomo._gather import kept_arcs, without_mistracked
from xiono.tomo._image import (
    warn_if_cut,
    warn_if_used,
    with_regular_axes,
)
from xiono.tomo._rays import Samples, probes_of, rays_of, sight_lines
from xiono.tomo._volumes.volume_image import fields_of, nearest_phase, predict_volume
from xiono.tomo._volumes.volume_problem import LOWEST_ELEVATION, is_usable, on_held_out_arcs, on_step

_MOST_RAYS = 60_000  # of a reference
_DENSITY_MARGIN = 1800  # s before and after the image's period in which densities still count
_ALL_FITTED = (
    "Every arc of this TEC went into the image, which takes up the arcs' offsets and so agrees with them however wrong "
    "it is. No improvement is given. Invert with hold_out=0.1 and validate again, or give another satellite's data."
)


def validate_volume(image: xr.Dataset, reference: xr.Dataset) -> xr.Dataset:
    require(reference, ("time",), "TEC, or densities as from xiono.open_dmsp")
    warn_if_cut(image)
    image, epoch = with_regular_axes(image).compute(), as_time(image["time"])
    names = ("density", "background") if "background" in image else ("density",)
    of_tec = "stec" in reference
    margin = 0 if of_tec else _DENSITY_MARGIN
    reach = image.attrs["span"] + np.array([-margin, margin])
    compare = _against_tec if of_tec else _against_densities
    samples, values, units, independent = compare(image, reference, names, epoch, reach)
    if not len(samples):
        raise XionoError(
            "The reference has no sample to judge by: none lies in the image's period, local time and heights. "
            "Give TEC of the same period, or a probe in the same orbit plane."
        )
    misses = values - samples.value
    if of_tec and reference["stec"].attrs.get("level") != "absolute":
        misses = np.array([samples.less_arc_means(miss) for miss in misses])
    rms = np.sqrt(np.mean(misses**2, axis=1))
    lat, lon = lat_lon(samples.position)
    modelled = zip(("image", "background"), values, strict=False)
    variables: dict[str, Any] = {
        "reference": ("sample", samples.value, cf(units, "reference")),
        **{label: ("sample", row, cf(units, label)) for label, row in modelled},
        "rms": ((), rms[0], cf(units, "rms of image less reference")),
        "bias": ((), misses[0].mean(), cf(units, "mean of image less reference")),
        "overlap": ((), len(samples), cf("1", "samples compared")),
        "independent": ((), independent, cf("1", "whether the reference stayed out of the inversion")),
    }
    if len(names) > 1:
        variables["background_rms"] = ((), rms[1], cf(units, "rms of background less reference"))
        improvement = np.nan if of_tec and not independent else 1 - rms[0] / rms[1]
        meaning = "share of the background's rms error that the image removes"
        variables["improvement"] = ((), improvement, cf("1", meaning))
    coords = {
        "lat": ("sample", lat, common("lat")),
        "lon": ("sample", lon, common("lon")),
        "time": ("sample", after(epoch, samples.time), {"long_name": "time"}),
    }
    return stamp(xr.Dataset(variables, coords), "Image against reference", image, reference)


def _against_tec(
    image: xr.Dataset, ds: xr.Dataset, names: tuple[str, ...], epoch: np.datetime64, reach: np.ndarray
) -> tuple[Samples, np.ndarray, str, bool]:
    """On the arcs that the inversion never saw, or for want of any on those that it did."""
    ds = ds.sel(time=slice(*after(epoch, reach)))
    if "prn" in ds.coords and "prn" not in ds.dims:  # keep the name of a satellite that was selected
        ds = ds.expand_dims("prn")
    ds = ds.assign(arc=arcs_of(ds))
    ds = without_mistracked(ds, kept_arcs(ds, ()))[0]
    ds = sight_lines(ds, ("stec", "arc"))
    rays = rays_of(ds, "stec", epoch)
    time = after(epoch, rays.time)
    usable = is_usable(rays, ds) & on_step(time, image.attrs["time_step"], image.attrs["source_step"])
    unseen = _comparable(image, rays[on_held_out_arcs(image, rays, ds, usable)])
    independent = len(unseen) > 0
    rays = unseen if independent else _comparable(image, rays)
    if len(rays) and not independent:
        warn(_ALL_FITTED)
    return rays, np.atleast_2d(predict_volume(image, rays, names)), "TECU", independent


def _comparable(image: xr.Dataset, rays: Samples) -> Samples:
    """A bounded number of the rays that are high enough, and near the image in local time."""
    rays = rays[:: len(rays) // _MOST_RAYS + 1]
    _, near = nearest_phase(image, rays)
    return rays[(rays.elevation >= LOWEST_ELEVATION) & near]


def _against_densities(
    image: xr.Dataset, ds: xr.Dataset, names: tuple[str, ...], epoch: np.datetime64, reach: np.ndarray
) -> tuple[Samples, np.ndarray, str, bool]:
    """Log-linear in altitude within the column that holds each sample."""
    grid = volume_of(image)
    probes, satellites = probes_of(ds, epoch, *reach)
    phase, near = nearest_phase(image, probes)
    probes, phase = probes[near], phase[near]
    altitude = length(probes.position) - EARTH_RADIUS
    inside = grid.cell_at(*lat_lon(probes.position), altitude) >= 0
    probes, phase, altitude = probes[inside], phase[inside], altitude[inside]

    level = np.interp(altitude, grid.altitude, np.arange(grid.altitude.size))
    below = np.minimum(level.astype(int), grid.altitude.size - 2)
    cell = grid.cell_at(*lat_lon(probes.position), grid.altitude[below])
    values = []
    for name in names:
        field = fields_of(image, name, grid)
        lower, upper = field[phase, cell], field[phase, cell + 1]
        values.append(lower ** (below + 1 - level) * upper ** (level - below))

    fitted = set(str(image.attrs.get("probes", "")).split("\n"))
    used = {satellites[i] for i in np.unique(probes.receiver)} & fitted
    warn_if_used(sorted(used))
    return probes, np.array(values), "m-3", not used
