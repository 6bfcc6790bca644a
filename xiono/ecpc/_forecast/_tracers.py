"""Tracers that stand for a patch."""

from typing import Any, Unpack

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xiono._core import XionoError, check_number, common, stamp, tidy_inputs
from xiono.ecpc._convection import DECAY, Flow, Shape, carry, default_sign, flow_of, from_plane, sign_of, to_plane
from xiono.ecpc._forecast._reference import model_background
from xiono.ecpc._forecast._sources import as_field, sample
from xiono.geometry._time import Duration, TimeLike, after, as_seconds

_STEP = 60.0  # s of integration
_MOST_POINTS = 50_000_000
_MOST_DAYS = 40
_PAPER_MLT = 12 + 0.125 * np.arange(1, 11)  # h of the paper's release
_PAPER_DELAYS = 60.0 * np.arange(7)  # s


def release(flow: Flow, mlat: Any, mlt: Any, start: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each tracer's MLAT (NaN for on the boundary), MLT and seconds after the flow's epoch."""
    dtype = object if isinstance(start, list | tuple) else None
    starts = np.asarray(flow.epoch if start is None else start, dtype=dtype)
    when = np.array([flow.offset(time, "start") for time in starts.ravel()])
    if mlat is None and mlt is None:
        mlt = np.tile(_PAPER_MLT, _PAPER_DELAYS.size)
        when = np.repeat(when[0] + _PAPER_DELAYS, _PAPER_MLT.size)
        flow.offset(flow.clock(when[-1]), "The last release at")
    try:
        places = [np.asarray(values, float) for values in (np.nan if mlat is None else mlat, mlt)]
        mlat_, mlt_, when = (values.ravel() for values in np.broadcast_arrays(places[0], places[1], when))
    except (ValueError, TypeError) as error:
        raise XionoError(f"mlat, mlt and start must be of one length, or single values ({error}).") from error
    if not mlt_.size or not np.isfinite(mlt_ + (0 if mlat is None else mlat_)).all():
        raise XionoError("A tracer has no mlat or mlt. Give numbers for both, or mlt alone to release on the boundary.")
    return mlat_, mlt_, when


def starting_places(flow: Flow, mlat: np.ndarray, mlt: np.ndarray, when: np.ndarray) -> np.ndarray:
    """w on (case, tracer)."""
    edge = 90 - flow.rim(when, mlt[:, None, None])[..., 0].T * (1 - 1e-6)
    return to_plane(np.where(np.isnan(mlat), edge, mlat), mlt)


def output_times(flow: Flow, first: float, stop: TimeLike | None, step: Duration, points: int) -> np.ndarray:
    last = flow.knots[-1] if stop is None else flow.end(stop)
    spacing = as_seconds(step, "step")
    if last < first:
        raise XionoError("stop is before the start. Give a later one.")
    if last - first > _MOST_DAYS * 86400:
        raise XionoError(
            f"That follows the plasma for {(last - first) / 86400:,.0f} days, and the limit is {_MOST_DAYS}. Give stop=."
        )
    count = round((last - first) / spacing + 1) * points
    if count > _MOST_POINTS:
        raise XionoError(
            f"That is {count:,} positions, and the limit for memory is {_MOST_POINTS:,}. Give stop=, or a longer step."
        )
    return np.append(np.arange(first, last - 1e-6, spacing), last)


@tidy_inputs
def trace(
    drivers: xr.Dataset,
    mlat: ArrayLike | None = None,
    mlt: ArrayLike | None = None,
    *,
    open_flux: float | None = None,
    start: TimeLike | list[TimeLike] | None = None,
    stop: TimeLike | None = None,
    step: Duration = 60,
    tec: ArrayLike | xr.Dataset | None = None,
    decay: float = DECAY,
    hemisphere: str | None = None,
    **shape: Unpack[Shape],
) -> xr.Dataset:
    """Follow tracers, which are parcels of plasma, across the polar cap (Follestad et al. 2019, section 2.1.4).

    Parameters
    ----------
    drivers
        Rates from :func:`reconnection`, or measured convection from :func:`xiono.open_convection`.
    mlat
        The magnetic latitudes at which the tracers are released, in degrees. By default they start on the polar cap's
        boundary.
    mlt
        Their magnetic local times, in hours. The default is the paper's 70 tracers: ten on the boundary from 12.125 to
        13.25 hours, each minute for seven minutes.
    open_flux
        The magnetic flux through the polar cap at the drivers' first time, in GWb, which sets the cap's size. By
        default it is the drivers' own, or 0.5 if they have none.
    start
        When the tracers are released: one time, or one each. The default is the drivers' first time.
    stop
        When the result ends. The default is the drivers' last time.
    step
        The time between the result's positions, in seconds or as in "5min".
    tec
        The tracers' vertical TEC at release, in TECU: numbers, a reference table or ground maps. By default it comes
        from :func:`model_background`.
    decay
        The rate at which plasma is lost, in 1/s (eq. 13).
    hemisphere
        For tracers released on the boundary: "north" by default, or that of measured convection.
    **shape
        The settings of the convection pattern, which :class:`xiono.ecpc.Shape` lists.

    Returns
    -------
    xarray.Dataset
        ``mlat``, ``mlt`` and ``vtec`` on ``tracer, time``, NaN before release. ``exit_time``, ``exit_mlat``,
        ``exit_mlt`` and ``exit_vtec`` on ``tracer``, for its first leaving of the polar cap; NaT and NaN if never.

    Examples
    --------
    >>> time = np.array(["2011-09-26T18:00", "2011-09-26T21:00"], "datetime64[ns]")
    >>> drivers = xr.Dataset({"dayside": 70.0, "nightside": 70.0}, {"time": time})
    >>> str(trace(drivers, mlt=12, corotation=False).exit_time.values[0])[:16]
    '2011-09-26T19:45'
    """
    mlat_, mlt_, when = release(flow_of(drivers, open_flux, **shape), mlat, mlt, start)
    sign = default_sign(drivers, hemisphere) if mlat is None else sign_of(mlat_, single=True)
    flow = flow_of(drivers, open_flux, sign, **shape)
    rate = check_number("decay", decay, 0, 1, "per second")
    times = output_times(flow, when.min(), stop, step, when.size)
    w = starting_places(flow, mlat_, mlt_, when)[0]
    if when.max() > times[-1]:
        raise XionoError("A tracer is released after stop. Give a later stop.")
    paths = carry(flow, w, np.zeros(w.size, int), when, times, _STEP)
    first_tec, source = _first_tec(tec, w, flow.clock(when.min()), sign)
    path_mlat, path_mlt = from_plane(paths.places.T)
    exit_mlat, exit_mlt = from_plane(paths.exit_place)
    age = np.where(np.isnan(path_mlat), np.nan, times - when[:, None])
    result = flow.state(times, sign).assign(
        mlat=(("tracer", "time"), sign * path_mlat, common("mlat")),
        mlt=(("tracer", "time"), path_mlt + 0 * path_mlat, common("mlt")),
        vtec=(("tracer", "time"), first_tec[:, None] * np.exp(-rate * age), common("vtec", source=source)),
        start=("tracer", after(flow.epoch, when), {"long_name": "time of release"}),
        exit_time=("tracer", after(flow.epoch, paths.exit_time), {"long_name": "time of leaving the polar cap"}),
        exit_mlat=("tracer", sign * exit_mlat, common("mlat", long_name="MLAT on leaving the polar cap")),
        exit_mlt=("tracer", exit_mlt + 0 * exit_mlat, common("mlt", long_name="MLT on leaving the polar cap")),
        exit_vtec=("tracer", first_tec * np.exp(-rate * (paths.exit_time - when)), common("vtec", source=source)),
    )
    inputs = [drivers, tec if isinstance(tec, xr.Dataset) else None]
    return stamp(result, "Tracers in the polar cap", *inputs, open_flux=open_flux, decay=decay, **shape)


def _first_tec(tec: Any, w: np.ndarray, time: Any, sign: int) -> tuple[np.ndarray, str]:
    hemisphere = "north" if sign > 0 else "south"
    tec = model_background(time, hemisphere=hemisphere) if tec is None else tec
    if not isinstance(tec, xr.Dataset):
        if np.size(tec) not in (1, w.size):
            raise XionoError(f"tec has {np.size(tec)} values for {w.size} tracers. Give one, or one each.")
        return np.broadcast_to(np.asarray(tec, float), w.shape), "given"
    field = as_field(tec, time, hemisphere)
    if "vtec" not in field or sign_of(field["mlat"].values, single=False) != sign:
        raise XionoError(
            f"tec has no vtec for the {hemisphere}. Give ground maps or a reference table of that hemisphere."
        )
    return sample(field[["vtec"]], w)["vtec"], str(tec.attrs.get("title", "given"))
