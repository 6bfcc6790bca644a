"""When a patch reaches the oval and a site, from an ensemble."""

from typing import Any, Unpack

import numpy as np
import xarray as xr

from xiono._core.advice import Advice
from xiono._core.errors import XionoError, check_count, check_number, warn
from xiono._core.metadata import cf, stamp
from xiono._core.tidying import tidy_inputs
from xiono.ecpc._advect import at_one_time, cell_places, forecast_span, output_times, released_tracers, starting_places
from xiono.ecpc._convection.cap_geometry import from_plane, oval_edges, to_plane
from xiono.ecpc._convection.flow import Flow, Moment, Shape, carry_plasma, sign_of_mlat
from xiono.ecpc._convection.flow_fields import flow_of
from xiono.ecpc._uncertainty import ensemble_of
from xiono.geometry._frames import EARTH_RADIUS, Site, site_of
from xiono.geometry._magnetic import to_magnetic
from xiono.geometry._times import Duration, TimeLike, after, iso
from xiono.tomo._analysis.patch_search import SMALLEST_PATCH, Criterion, Search, is_swath

_TRACERS = 70
_LEADING = 0.1  # the share of a patch that counts as its arrival
_SHELL = 350.0  # km
_STEP = 60.0  # s of integration
WINDOW_QUANTILES = (0.1, 0.5, 0.9)  # of the time of arrival


@tidy_inputs
def arrival(
    drivers: xr.Dataset,
    site: Site = "Ny-Ålesund",
    *,
    patch: xr.Dataset | tuple[Any, Any] | None = None,
    open_flux: float | None = None,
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

    Members differ in the potential and the polar cap's size, by errors as large and as lasting as those against
    measurements; in the merging gaps' MLT; and in the draw from the image's posterior. The potential keeps to the drivers'
    ``potential_low`` and ``potential_high``, or else varies by 20%. A patch is somewhere when a tenth of it is.

    Parameters
    ----------
    drivers
        Rates from :func:`reconnection`, or measured convection from :func:`xiono.open_convection`. They must cover the
        forecast.
    site
        The place on the ground: "Ny-Ålesund", "Tromsø", or (latitude, longitude) in degrees. It turns with the Earth
        under the pattern.
    patch
        An image, whose cells of twice the background are followed; or (mlat, mlt) of tracers. By default the paper's
        release on the dayside boundary. A "follestad" image must have been scaled to probes.
    open_flux
        The magnetic flux through the polar cap at the drivers' first time, in GWb, as in :func:`advect`.
    start
        The forecast's first time, in UTC. By default it is the image's time, or else the drivers' first.
    stop
        The forecast's last time. By default it runs for four hours, or until the drivers end.
    step
        The time between looks for the patch, in seconds or as in "5min". Its times are late by up to that much.
    oval
        The oval's poleward edge: the model's "boundary", "starkov", or an MLAT as a number or on ``time``, ``mlt`` or
        both.
    kp
        The Kp index for Starkov's oval. With it the oval is as wide as Starkov's, and otherwise as the return flow.
    min_elevation
        The lowest elevation, in degrees, at which the site sees plasma at 350 km.
    members
        The number of forecasts in the ensemble.
    spread
        A factor on the drivers' uncertainties.
    seed
        The seed of the ensemble's random numbers.
    **shape
        The settings of the convection pattern, which :class:`xiono.ecpc.Shape` lists.

    Returns
    -------
    xarray.Dataset
        On ``time``: ``oval_probability`` that the patch has entered the oval, ``view_probability`` that it is in view,
        and ``probability`` that it is in view and in the oval, where it scintillates most. ``oval_time`` and
        ``view_time`` are each ``member``'s first, or NaT. ``oval_window`` and ``view_window`` are their 10, 50 and 90%
        on ``quantile``, among the members that have a patch. One that is not reached by `stop` is NaT, with a warning
        if enough members are still on their way to reach it. ``site_latitude`` and ``site_longitude`` repeat the
        attributes of the site, since a ``concat`` keeps only its first forecast's attributes.

    Examples
    --------
    >>> time = np.array(["2011-09-26T20:00", "2011-09-26T22:00"], "datetime64[ns]")
    >>> drivers = xr.Dataset({"dayside": 100.0, "nightside": 100.0}, {"time": time})
    >>> forecast = drivers.ecpc.arrival("Ny-Ålesund", patch=([88.0], [0.0]), members=5, step="5min")
    >>> forecast.oval_probability.values[[0, -1]].tolist()
    [0.0, 1.0]
    """
    name, lat, lon = site_of(site)
    image = patch if isinstance(patch, xr.Dataset) else None
    count = check_count("members", members, 1, 10_000)
    sign = 1 if lat >= 0 else -1
    random = np.random.default_rng(check_count("seed", seed, 0))
    flow = flow_of(drivers, open_flux, sign, **shape)
    first, stop = forecast_span(flow, image, start, stop)
    times = output_times(flow, first, stop, step, count * _tracer_count(patch))
    ensemble = ensemble_of(flow, drivers, (first, times[-1]), count, check_number("spread", spread, 0, 5), random)
    if image is None:
        mlat, mlt, when = _release(flow, patch, first)
        w = starting_places(ensemble, mlat, mlt, when)
    else:
        image = at_one_time(image, flow, first)
        w, when, mlat = (
            _patch_tracers(image, flow.at(first), count, random),
            np.full(_TRACERS, first),
            image["mlat"].values,
        )
    if sign_of_mlat(mlat, single=False) != sign and np.isfinite(mlat).any():
        raise XionoError(f"The patch and the site {name} are in different hemispheres. Choose a site under the patch.")
    places = _carried(ensemble, w, when, times)

    clock = after(flow.epoch, times)
    tracer_mlat, tracer_mlt = from_plane(places)
    boundary = 90 - ensemble.rim(times, tracer_mlt)
    poleward, equatorward = oval_edges(oval, kp, clock, tracer_mlt, boundary, flow.setting.return_width)
    on_nightside = abs(tracer_mlt - 12) > 6
    in_oval = (tracer_mlat <= poleward) & (tracer_mlat >= equatorward) & on_nightside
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
    result = _labelled(flow.state(times, sign), times, flow.epoch, states, has_patch=np.isfinite(w).any(axis=1))
    is_coming = ~has_entered[-1] & (tracer_mlat >= equatorward)[-1]
    _warn_if_cut_short(result, on_its_way=is_coming.mean(axis=1) >= _LEADING)
    result["site_latitude"] = ((), lat, cf("degrees_north", "latitude of the site"))
    result["site_longitude"] = ((), lon, cf("degrees_east", "longitude of the site"))
    result = result.assign_attrs(site=name, site_lat=lat, site_lon=lon)
    oval_setting = oval if np.isscalar(oval) else "given"
    return stamp(result, f"Patch arrival at {name}", drivers, image, oval=oval_setting, **settings, **shape)


def _carried(ensemble: Flow, w: np.ndarray, when: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The tracers' places on (time, member, tracer), NaN in members that have no patch."""
    members = len(w)
    real = np.isfinite(w).ravel()
    places = np.full((times.size, w.size), np.nan, "c8")
    if real.any():
        start = w.ravel()[real].astype("c8")
        case = np.repeat(np.arange(members), when.size)[real]
        released = np.minimum(np.tile(when, members), times[-1])[real]
        places[:, real] = carry_plasma(ensemble, start, case, released, times, _STEP).places
    return places.reshape(times.size, *w.shape)


def _tracer_count(patch: Any) -> int:
    return max(map(np.size, patch), default=1) if isinstance(patch, tuple | list) else _TRACERS


def _release(flow: Flow, patch: Any, first: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    if patch is not None and (not isinstance(patch, tuple | list) or len(patch) != 2):
        raise XionoError("patch must be an image, or (mlat, mlt) of tracers. Leave it out for the paper's release.")
    return released_tracers(flow, patch and patch[0], patch and patch[1], flow.clock(first))


def _patch_tracers(patch: xr.Dataset, start: Moment, members: int, random: np.random.Generator) -> np.ndarray:
    """w on (member, tracer), NaN in members whose draw from the image has no patch."""
    search = Search.of(patch, Criterion())
    image, grid, area = search.image, search.mesh.grid, search.mesh.area
    name = next(name for name in ("density_draws", "density", "ratio") if name in image)
    draws = search.flat(name).reshape(-1, grid.size)
    cells = cell_places(image["ratio"]).ravel()
    weights, where = area * search.is_dense(draws), ""
    if is_swath(search.mesh.places, search.resolved):  # its auroral blobs would make every forecast "now"
        on_nightside = abs(from_plane(cells)[1] - 12) > 6
        weights = weights * ~(on_nightside & (start.beyond(cells, np.zeros(cells.size, int)) > 0))
        where = " that has yet to reach the nightside oval"
    has_patch = weights.sum(axis=1) >= SMALLEST_PATCH
    if not has_patch.any():
        raise XionoError(
            f"The image holds no patch of twice its background{where}.",
            Advice(
                "To follow other plasma, pass patch=(mlat, mlt).", "image", shell="Give another image, or leave {} out."
            ),
        )
    w = np.full((members, _TRACERS), np.nan, complex)
    for member in range(len(w)):
        draw = member % len(draws)
        if not has_patch[draw]:
            continue
        chosen = random.choice(grid.size, _TRACERS, p=weights[draw] / weights[draw].sum())
        inside = np.array([1, 1j]) @ random.uniform(-0.5, 0.5, (2, _TRACERS))
        w[member] = cells[chosen] + inside * np.sqrt(area[chosen]) / (2 * EARTH_RADIUS)
    return w


def _in_view(places: np.ndarray, site: np.ndarray, elevation: float) -> np.ndarray:
    reach = np.arccos(EARTH_RADIUS / (EARTH_RADIUS + _SHELL) * np.cos(np.radians(elevation))) - np.radians(elevation)
    site = site.astype("c8")[:, None, None]
    return abs(places - site) <= np.tan(reach / 2) * abs(1 + places * site.conj())


def _labelled(
    state: xr.Dataset, times: np.ndarray, epoch: np.datetime64, states: list[np.ndarray], *, has_patch: np.ndarray
) -> xr.Dataset:
    meanings = {
        "oval_probability": "has entered the oval",
        "view_probability": "is in view",
        "probability": "is in view and in the oval",
    }
    for (name, meaning), there in zip(meanings.items(), states, strict=True):
        state[name] = ("time", there.mean(axis=1), cf("1", f"probability that the patch {meaning}"))
    for name, there in zip(("oval", "view"), states, strict=False):
        first = np.where(there.any(axis=0), times[there.argmax(axis=0)], np.nan)
        window = _window(first[has_patch])
        state[f"{name}_time"] = ("member", after(epoch, first), {"long_name": f"first time in the {name}"})
        state[f"{name}_window"] = (
            "quantile",
            after(epoch, window),
            {"long_name": f"quantiles of the first time in the {name}", "members": int(has_patch.sum())},
        )
    return state.assign_coords(quantile=("quantile", list(WINDOW_QUANTILES), cf("1", "quantile")))


def _warn_if_cut_short(result: xr.Dataset, on_its_way: np.ndarray) -> None:
    """A quantile that too few members can still reach is NaT because the patch passes by, which is the answer."""
    shares = []
    for name in ("oval", "view"):
        window, has_come = result[f"{name}_window"], result[f"{name}_time"].notnull().values
        count = max(window.attrs["members"], 1)
        unreached = window["quantile"].values[window.isnull().values]
        if unreached.size and (has_come | on_its_way).sum() / count >= unreached[0]:
            shares.append(f"the {name} in {100 * has_come.sum() // has_come.size}%")
    if shares:
        warn(
            f"By {iso(result['time'].values[-1])} the patch has entered {' and '.join(shares)} of the members, and in "
            "others it is still on its way, so the later quantiles are NaT.",
            Advice("Give a later stop, with drivers that reach it.", "hours", shell="Raise {}, if the drivers go on."),
        )


def _window(first: np.ndarray) -> np.ndarray:
    """Quantiles of the members' first times, in which NaN is later than any time. One that too few reach is NaN."""
    known = np.sort(first[np.isfinite(first)])
    if not known.size:
        return np.full(len(WINDOW_QUANTILES), np.nan)
    times = np.interp(np.multiply(WINDOW_QUANTILES, first.size - 1), np.arange(known.size), known)
    return np.where(known.size / first.size >= np.array(WINDOW_QUANTILES), np.round(times), np.nan)
