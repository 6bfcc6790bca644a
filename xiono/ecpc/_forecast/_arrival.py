"""When a patch reaches the oval and a site, from an ensemble."""

import dataclasses
from typing import Any, Unpack

import numpy as np
import xarray as xr

from xiono._core import XionoError, cf, check_count, check_number, stamp, tidy_inputs
from xiono.ecpc._convection import Model, Shape, carry, from_plane, poleward_edge, sign_of, to_plane
from xiono.ecpc._forecast._advect import span_of
from xiono.ecpc._forecast._sources import places_of
from xiono.ecpc._forecast._tracers import output_times, release, starting_places
from xiono.geometry import to_magnetic
from xiono.geometry._grids import grid_of
from xiono.geometry._space import EARTH_RADIUS, Site, site_of
from xiono.geometry._time import Duration, TimeLike, after
from xiono.tomo._horizontal import SMALLEST_PATCH, background_of, require_background, require_one_image

_TRACERS = 70
_LEADING = 0.1  # the share of a patch that counts as its arrival
_SHELL = 350.0  # km
_STEP = 60.0  # s of integration
_WINDOW = (0.1, 0.5, 0.9)
# Standard deviations over the members: of ln rates, of ln (dayside / nightside), ln open flux, and the gaps' MLT (h).
_RATE, _IMBALANCE, _FLUX, _GAP = 0.2, 0.1, 0.2, 0.75


@tidy_inputs
def arrival(
    drivers: xr.Dataset,
    site: Site = "Ny-Ålesund",
    *,
    patch: xr.Dataset | tuple[Any, Any] | None = None,
    open_flux: float = 0.5,
    start: TimeLike | None = None,
    stop: TimeLike | None = None,
    step: Duration = 60,
    oval: str | float | xr.DataArray = "boundary",
    kp: float | None = None,
    min_elevation: float = 20.0,
    members: int = 200,
    spread: float = 1.0,
    seed: int = 0,
    **shape: Unpack[Shape],
) -> xr.Dataset:
    """Forecast when a patch enters the nightside oval, and a site's field of view. This is a research forecast.

    Members differ in the size of the rates (20%), their imbalance (10%), the open flux (20%), the merging gaps' MLT
    (0.75 h) and the draw from the image's posterior. A patch is somewhere when a tenth of it is.

    Parameters
    ----------
    site
        "Ny-Ålesund", "Tromsø", or (latitude, longitude). It turns under the pattern.
    patch
        An image, whose cells of twice the background are followed; or (mlat, mlt) of tracers. By default the paper's
        release on the dayside boundary. A "follestad" image must have been scaled to probes.
    open_flux, start, stop, step, **shape
        As in :func:`advect`.
    oval, kp
        The oval's poleward edge: the model's "boundary", "starkov" for that Kp, or an MLAT as a number or on
        ``time``, ``mlt`` or both.
    min_elevation
        Degrees above which the site sees plasma at 350 km.
    members, spread, seed
        The ensemble's size, a factor on the drivers' uncertainties, and the seed of its random numbers.

    Returns
    -------
    xarray.Dataset
        On ``time``: ``oval_probability`` that the patch has entered the oval, ``view_probability`` that it is in view,
        and ``probability`` that it is in view and in the oval, where it scintillates most. ``oval_time`` and
        ``view_time`` are each ``member``'s first, or NaT. ``oval_window`` and ``view_window`` are their 10, 50 and 90%
        on ``quantile``, among the members that arrive.
    """
    name, lat, lon = site_of(site)
    image = patch if isinstance(patch, xr.Dataset) else None
    count = check_count("members", members, 1, 10_000)
    sign = 1 if lat >= 0 else -1
    random = np.random.default_rng(check_count("seed", seed, 0))
    model = Model.of(drivers, open_flux, sign, **shape)
    first, stop = span_of(model, image, start, stop)
    ensemble = _perturbed(model, count, check_number("spread", spread, 0, 5), random)
    w, when, mlat = _patch_tracers(ensemble, patch, first, random)
    if sign_of(mlat, single=False) != sign and np.isfinite(mlat).any():
        raise XionoError(f"The patch and the site {name} are in different hemispheres. Choose a site under the patch.")
    times = output_times(model, first, stop, step, w.size)
    places = _carried(ensemble, w, when, times)

    clock = after(model.epoch, times)
    tracer_mlat, tracer_mlt = from_plane(places)
    boundary, _ = from_plane(ensemble.at(times).inner.reshape(count, -1).T[..., None])
    edge = poleward_edge(oval, kp, clock, tracer_mlt, boundary)
    on_nightside = abs(tracer_mlt - 12) > 6
    in_oval = (tracer_mlat <= edge) & on_nightside
    has_entered = np.logical_or.accumulate(in_oval)
    site_place = to_plane(*to_magnetic(lat, lon, _SHELL, clock))
    in_view = _in_view(places, site_place, check_number("min_elevation", min_elevation, 0, 89, "degrees"))
    states = [there.mean(axis=2) >= _LEADING for there in (has_entered, in_view, in_view & in_oval)]
    settings: dict[str, Any] = {
        "open_flux": open_flux,
        "members": count,
        "spread": spread,
        "seed": seed,
        "kp": kp,
        "min_elevation": min_elevation,
    }
    result = _labelled(model.state(times, sign), times, model.epoch, states)
    result = result.assign_attrs(site=name, site_lat=lat, site_lon=lon)
    oval_setting = oval if np.isscalar(oval) else "given"
    return stamp(result, f"Patch arrival at {name}", drivers, image, oval=oval_setting, **settings, **shape)


def _carried(ensemble: Model, w: np.ndarray, when: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The tracers' places on (time, member, tracer), NaN in members that have no patch."""
    members = len(w)
    real = np.isfinite(w).ravel()
    places = np.full((times.size, w.size), np.nan, "c8")
    if real.any():
        start = w.ravel()[real].astype("c8")
        case = np.repeat(np.arange(members), when.size)[real]
        released = np.minimum(np.tile(when, members), times[-1])[real]
        places[:, real] = carry(ensemble, start, case, released, times, _STEP).places
    return places.reshape(times.size, *w.shape)


def _perturbed(model: Model, count: int, spread: float, random: np.random.Generator) -> Model:
    """A member whose cap would overfill, or shrink below a third of the least that is expected, is held there."""
    rate, imbalance, flux, day, night = spread * random.standard_normal((5, count, 1))
    series = np.repeat(model.series, count, axis=1)
    series[0] *= np.exp(_RATE * rate + _IMBALANCE * imbalance / 2)
    series[1] *= np.exp(_RATE * rate - _IMBALANCE * imbalance / 2)
    series[2:4] += _GAP * np.array([day, night])
    first = model.first_flux * np.exp(_FLUX * flux[:, 0])
    return dataclasses.replace(model, series=series, first_flux=first, least_flux=model.at(model.knots).flux.min() / 3)


def _patch_tracers(
    model: Model, patch: Any, first: float, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """w on (member, tracer), NaN in members that have no patch; seconds of release; and the patch's MLATs."""
    if not isinstance(patch, xr.Dataset):
        if patch is not None and (not isinstance(patch, tuple | list) or len(patch) != 2):
            raise XionoError("patch must be an image, or (mlat, mlt) of tracers. Leave it out for the paper's release.")
        mlat, mlt, when = release(model, patch and patch[0], patch and patch[1], model.clock(first))
        return starting_places(model, mlat, mlt, when), when, mlat
    require_one_image(patch, ("ratio",))
    require_background(patch)
    grid = grid_of(patch)
    image = patch.transpose(..., *grid.dims).compute()
    name = next(name for name in ("density_draws", "density", "ratio") if name in image)
    draws = image[name].values.reshape(-1, grid.size)
    resolved = image["resolved"].values.ravel().astype(bool)
    area = grid.areas(float(image["altitude"])).ravel()
    cells = places_of(image["ratio"]).ravel()
    level = background_of(draws, resolved, area)
    weights = area * (resolved & (draws >= 2 * level[:, None]))
    has_patch = weights.sum(axis=1) >= SMALLEST_PATCH
    if not has_patch.any():
        raise XionoError(
            "The image holds no patch of twice its background. To follow other plasma, pass patch=(mlat, mlt)."
        )
    w = np.full((model.first_flux.size, _TRACERS), np.nan, complex)
    for member in range(len(w)):
        draw = member % len(draws)
        if not has_patch[draw]:
            continue
        chosen = random.choice(grid.size, _TRACERS, p=weights[draw] / weights[draw].sum())
        inside = np.array([1, 1j]) @ random.uniform(-0.5, 0.5, (2, _TRACERS))
        w[member] = cells[chosen] + inside * np.sqrt(area[chosen]) / (2 * EARTH_RADIUS)
    return w, np.full(_TRACERS, first), image["mlat"].values


def _in_view(places: np.ndarray, site: np.ndarray, elevation: float) -> np.ndarray:
    reach = np.arccos(EARTH_RADIUS / (EARTH_RADIUS + _SHELL) * np.cos(np.radians(elevation))) - np.radians(elevation)
    site = site.astype("c8")[:, None, None]
    return abs(places - site) <= np.tan(reach / 2) * abs(1 + places * site.conj())


def _labelled(state: xr.Dataset, times: np.ndarray, epoch: np.datetime64, states: list[np.ndarray]) -> xr.Dataset:
    meanings = {
        "oval_probability": "has entered the oval",
        "view_probability": "is in view",
        "probability": "is in view and in the oval",
    }
    for (name, meaning), there in zip(meanings.items(), states, strict=True):
        state[name] = ("time", there.mean(axis=1), cf("1", f"probability that the patch {meaning}"))
    for name, there in zip(("oval", "view"), states, strict=False):
        first = np.where(there.any(axis=0), times[there.argmax(axis=0)], np.nan)
        window = np.nanquantile(first, _WINDOW).round() if np.isfinite(first).any() else np.full(len(_WINDOW), np.nan)
        state[f"{name}_time"] = ("member", after(epoch, first), {"long_name": f"first time in the {name}"})
        state[f"{name}_window"] = (
            "quantile",
            after(epoch, window),
            {"long_name": f"quantiles of the first time in the {name}"},
        )
    return state.assign_coords(quantile=("quantile", list(_WINDOW), cf("1", "quantile")))
