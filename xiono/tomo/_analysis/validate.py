"""``validate``: compare an image or a volume with data that it has not seen."""

from typing import Any

import numpy as np
import xarray as xr

from xiono._core.errors import XionoError, require, warn
from xiono._core.fit_record import with_record
from xiono._core.metadata import cf, common, stamp
from xiono._core.tidying import tidy_inputs
from xiono.geometry._frames import EARTH_RADIUS, lat_lon, length, normalised
from xiono.geometry._grids import ShellGrid, grid_of, is_volume, volume_of
from xiono.geometry._magnetic import to_magnetic
from xiono.geometry._map_binning import is_ground_map, median_filter, on_cells, shell_height, snapshot
from xiono.geometry._times import Duration, after, as_seconds, as_time, seconds
from xiono.tec._arcs import arcs_of
from xiono.tomo._gather import cell_directions, kept_arcs, without_mistracked
from xiono.tomo._image import (
    entry_of,
    require_one_image,
    tracks_of,
    warn_if_cut,
    warn_if_used,
    with_ratio_named,
    with_regular_axes,
)
from xiono.tomo._rays import Samples, probes_of, probes_on_cells, rays_of, sight_lines
from xiono.tomo._volumes.volume_image import fields_of, nearest_phase, predict_volume
from xiono.tomo._volumes.volume_problem import LOWEST_ELEVATION, is_usable, on_held_out_arcs, on_step

_POLAR_CAP = 80.0  # degrees MLAT
_FEWEST_CELLS = 15
_POLAR_IMAGE = 60  # degrees MLAT that an image must reach to be compared with the polar cap's mean

_MOST_RAYS = 60_000  # of a reference
_DENSITY_MARGIN = 1800  # s before and after the image's period in which densities still count
_ALL_FITTED = (
    "Every arc of this TEC went into the image, which takes up the arcs' offsets and so agrees with them however wrong "
    "it is. No improvement is given. Invert with hold_out=0.1 and validate again, or give another satellite's data."
)


@tidy_inputs
def validate(image: xr.Dataset, reference: xr.Dataset, *, window: Duration = 600) -> xr.Dataset:
    """Put an image and a reference on the image's grid, and measure how they agree where both are known.

    Ground maps are treated as in Follestad et al. (2020, section 4.4.3): a median over `window`, a 3 by 3 median
    filter, and a ratio to their mean poleward of 80 degrees MLAT. That is compared with the image's ``ratio``.
    Probe densities are carried down the field to the image's height with its scale height, and averaged in each cell.
    A "follestad" image made without probes is only a pattern: judge it by ``correlation`` and ``peak_offset``.

    An image of voxels or of an orbit plane is compared with TEC, or with densities such as DMSP's, sample by sample.
    It gets ``rms`` and ``bias``, and ``improvement`` over its background. Of TEC, only whole arcs that the inversion
    never saw count: ``invert(..., hold_out=0.1)`` keeps some back. If there are none it warns, ``independent`` is false,
    ``rms`` is the misfit of the fitted arcs, and ``improvement`` is NaN.

    Parameters
    ----------
    image
        One image, from :func:`invert`.
    reference
        The other data, from :func:`xiono.open_madrigal`, :func:`xiono.open_ionex` or :func:`xiono.open_langmuir`. For a
        volume it is TEC or densities.
    window
        The length of the period of ground maps to use around the image's time, in seconds or as in "10min".

    Returns
    -------
    xarray.Dataset
        The fields ``image`` and ``reference``; their ``correlation``, ``rms`` difference and ``bias`` (image less
        reference) over ``overlap`` cells; ``pattern_rms`` with each divided by its mean there; and ``peak_offset``
        (km). ``sufficient`` is false, and the statistics NaN, if the overlap is under 15 cells. ``independent`` is
        false if the reference went into the inversion. Either also gives a warning.

    Examples
    --------
    >>> import xiono
    >>> scene = xiono.synthetic.crossing(receivers="A", cadence=10)
    >>> image = scene.tec.tomo.invert(xiono.Grid.around(scene.tec))
    >>> bool(image.tomo.validate(scene.langmuir).correlation > 0.9)
    True
    """
    if is_volume(image):
        return _validate_volume(image, reference)
    require_one_image(image, ("ratio", "time", "altitude"))
    require(reference, (), "ground maps or Langmuir data")
    grid = grid_of(image)
    image = with_ratio_named(image).transpose(..., *grid.dims).compute()
    width = as_seconds(window, "window")
    used: list[str] = []
    if is_ground_map(reference):
        result = _against_maps(image, grid, reference, width)
    elif "density" in reference:
        result, used = _against_probes(image, grid, reference)
    else:
        raise XionoError(
            "The reference is neither ground maps nor Langmuir data. To test against TEC, use ds.tomo.cross_validate."
        )
    result = result.assign(_statistics(result)).assign_attrs(image.attrs)
    result["tracks"] = image["tracks"].variable.copy()
    result["tracks"].attrs |= entry_of(image, "tracks")
    result["independent"] = ((), not used, cf("1", "whether the reference stayed out of the inversion"))
    warn_if_used(used)
    if not result["sufficient"]:
        warn(
            f"Image and reference overlap in {int(result['overlap'])} cells, too few to judge; {_FEWEST_CELLS} are needed."
        )
    return with_record(stamp(result, "Image against reference", image, reference, window=width))


def _against_maps(image: xr.Dataset, grid: ShellGrid, maps: xr.Dataset, window: float) -> xr.Dataset:
    time, shell, altitude = as_time(image["time"]), shell_height(maps), float(image["altitude"])
    field = median_filter(snapshot(maps, time, window))
    cell_size = float(np.sqrt(np.median(grid.areas(altitude))))
    vtec = on_cells(field, shell, image, cell_size)
    lat = field["lat"].values[:, None]
    mlat, _ = to_magnetic(lat, field["lon"].values, shell, time, coordinates=grid.coordinates)
    sign = np.sign(image["mlat"].values.mean())
    cap = (sign * mlat > _POLAR_CAP) & np.isfinite(field.values)
    if cap.sum() >= _FEWEST_CELLS and abs(image["mlat"]).max() > _POLAR_IMAGE:
        over = "polar cap"
        area = np.broadcast_to(np.cos(np.radians(lat)) + 1e-3, cap.shape)
        mean = np.average(field.values[cap], weights=area[cap])
    else:
        over = "grid"
        mean = np.nanmean(vtec) if np.isfinite(vtec).any() else np.nan
    result = image[["ratio"]].rename(ratio="image")
    return result.assign(
        reference=(grid.dims, vtec / mean, cf("1", f"ground TEC over its mean in the {over}", mean=mean)),
        reference_vtec=(grid.dims, vtec, common("vtec", long_name="ground TEC")),
    )


def _against_probes(image: xr.Dataset, grid: ShellGrid, langmuir: xr.Dataset) -> tuple[xr.Dataset, list[str]]:
    time, altitude = as_time(image["time"]), float(image["altitude"])
    half = float(abs(seconds(tracks_of(image)["time"].values, time)).max()) + 1
    probes, names = probes_of(langmuir, time, -half, half)
    density, inside = probes_on_cells(probes, grid, time, altitude, float(image["scale_height"]))
    if "density" in image:
        own, attrs = image["density"].where(image["resolved"]), common("density", long_name="probe density")
    else:
        own, attrs = image["ratio"], cf("1", "probe density over its mean")
        density /= np.nanmean(density) if inside.any() else 1
    fitted = set(str(image.attrs.get("probes", "")).split("\n"))
    used = {names[i] for i in probes.receiver[inside]} & fitted
    return xr.Dataset({"image": own, "reference": (grid.dims, density, attrs)}), sorted(used)


def _statistics(both: xr.Dataset) -> dict[str, tuple]:
    shared = np.isfinite(both["image"].values + both["reference"].values).ravel()
    image = both["image"].values.ravel()[shared]
    reference = both["reference"].values.ravel()[shared]
    sufficient = image.size >= _FEWEST_CELLS
    values = {}
    if sufficient:
        image_peak, reference_peak = cell_directions(both)[shared][[image.argmax(), reference.argmax()]]
        peak_angle = np.arccos(min(normalised(image_peak) @ reference_peak, 1))
        values = {
            "correlation": np.corrcoef(image, reference)[0, 1] if np.ptp(image) and np.ptp(reference) else np.nan,
            "rms": np.sqrt(np.mean((image - reference) ** 2)),
            "bias": np.mean(image - reference),
            "pattern_rms": np.std(image / image.mean() - reference / reference.mean()),
            "peak_offset": peak_angle * (EARTH_RADIUS + float(both["altitude"])),
        }
    units = str(both["reference"].attrs["units"])
    attrs = {
        "correlation": cf("1", "correlation of image and reference"),
        "rms": cf(units, "rms of image less reference"),
        "bias": cf(units, "mean of image less reference"),
        "pattern_rms": cf("1", "rms difference once each is divided by its mean in the overlap"),
        "peak_offset": cf("km", "distance between the two peaks in the overlap"),
    }
    return {name: ((), float(values.get(name, np.nan)), attrs[name]) for name in attrs} | {
        "overlap": ((), image.size, cf("1", "cells in which both are known")),
        "sufficient": ((), sufficient, cf("1", "whether the overlap is large enough to judge")),
    }


# Compare a volume with TEC that it did not use, or with measured densities.


def _validate_volume(image: xr.Dataset, reference: xr.Dataset) -> xr.Dataset:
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
