"""Move a whole field through the convection."""

from typing import Unpack

import numpy as np
import xarray as xr

from xiono._core import XionoError, check_number, stamp, tidy_inputs
from xiono.ecpc._convection import DECAY, Flow, Shape, carry, default_sign, flow_of, sign_of, to_plane
from xiono.ecpc._forecast._sources import as_field, at_one_time, sample
from xiono.ecpc._forecast._tracers import output_times
from xiono.geometry import Grid
from xiono.geometry._grids import PolarGrid
from xiono.geometry._time import Duration, TimeLike

_STEP = 100.0  # s of integration
_USUAL_ALTITUDE = 350.0  # km
USUAL_REACH = 4 * 3600.0  # s, which is longer than a crossing takes


def span_of(
    flow: Flow, source: xr.Dataset | None, start: TimeLike | None, stop: TimeLike | None
) -> tuple[float, TimeLike]:
    """Seconds at which a forecast starts, by default at its source's time, and the time at which it stops."""
    if start is not None:
        first = flow.offset(start, "start")
    elif source is not None and "time" in source.coords and not source["time"].ndim:
        first = flow.offset(source["time"], "The field's time")
    else:
        first = 0.0
    if stop is None:
        stop = flow.clock(min(first + USUAL_REACH, flow.knots[-1]))
    return first, stop


@tidy_inputs
def advect(
    field: xr.Dataset,
    drivers: xr.Dataset,
    *,
    open_flux: float | None = None,
    start: TimeLike | None = None,
    stop: TimeLike | None = None,
    step: Duration = 600,
    grid: Grid | None = None,
    decay: float = DECAY,
    hemisphere: str | None = None,
    **shape: Unpack[Shape],
) -> xr.Dataset:
    """Forecast a field by moving it with the convection.

    Each cell at each time is traced back to the start and read there once, so a patch is not smeared however far it
    goes. Plasma that was never observed, or was not resolved, is NaN.

    Parameters
    ----------
    field
        What to move: an image, ground maps, a reference table or :func:`model_background`.
    drivers
        Rates from :func:`reconnection`, or measured convection from :func:`xiono.open_convection`. They must cover the
        forecast.
    open_flux
        The magnetic flux through the polar cap at the drivers' first time, in GWb, which sets the cap's size. By
        default it is the drivers' own, or 0.5 if they have none.
    start
        The forecast's first time, in UTC. By default it is the image's time, or else the drivers' first.
    stop
        The forecast's last time. By default it runs for four hours, or until the drivers end.
    step
        The time between the forecast's maps, in seconds or as in "10min".
    grid
        From :meth:`xiono.Grid.polar`. By default 0.5 degrees by 0.25 h, from 55 degrees.
    decay
        The rate at which plasma is lost, in 1/s. A ``ratio`` does not decay.
    hemisphere
        For ground maps: "north" by default, or that of measured convection.
    **shape
        The settings of the convection pattern, which :class:`xiono.ecpc.Shape` lists.

    Returns
    -------
    xarray.Dataset
        ``density`` and ``density_std``, or ``vtec`` or ``ratio``, on ``time, mlat, mlt``, and the ``boundary``.
        The error is the image's alone; :func:`arrival` adds that of the drivers.

    Examples
    --------
    >>> import xiono
    >>> time = np.array(["2011-09-26T18:00", "2011-09-26T18:20"], "datetime64[ns]")
    >>> drivers = xr.Dataset({"dayside": 70.0, "nightside": 70.0}, {"time": time})
    >>> field = xiono.ecpc.model_background(time[0])
    >>> forecast = field.ecpc.advect(drivers, grid=xiono.Grid.polar(mlat_step=3, mlt_step=2))
    >>> dict(forecast.vtec.sizes)
    {'time': 3, 'mlat': 10, 'mlt': 12}
    """
    flow = flow_of(drivers, open_flux, **shape)
    first, stop = span_of(flow, field, start, stop)
    source = as_field(field, flow.clock(first), "north" if default_sign(drivers, hemisphere) > 0 else "south")
    sign = sign_of(source["mlat"].values, single=False)
    pole = "north" if sign > 0 else "south"
    system = source.attrs.get("magnetic_coordinates", "aacgm")
    grid = grid or Grid.polar(pole, min_mlat=55, mlat_step=0.5, mlt_step=0.25, coordinates=system)
    if not isinstance(grid, PolarGrid) or np.sign(grid.mlat[0]) != sign:
        raise XionoError(f"The forecast needs a Grid.polar of the field's hemisphere, the {pole}.")
    flow = flow_of(drivers, open_flux, sign, **shape)
    if "time_offset" in field:
        source = source.assign_coords(at_one_time(field, flow, first)["time_offset"].coords)
    rate = check_number("decay", decay, 0, 1, "per second")
    times = output_times(flow, first, stop, step, 10 * grid.size)

    cells = np.tile(to_plane(grid.mlat[:, None], grid.mlt).ravel(), times.size).astype("c8")
    origins = carry(flow, cells, np.zeros(cells.size, int), np.repeat(times, grid.size), times[:1], _STEP).places
    values = sample(source, origins.reshape(times.size, *grid.shape).astype(complex))
    if not np.isfinite(next(iter(values.values()))).any():
        raise XionoError(
            "No known cell of the field lies on the polar grid. Give a polar field, or a grid with a lower min_mlat."
        )

    altitude = float(source["altitude"]) if "altitude" in source.coords else _USUAL_ALTITUDE
    labels = grid.labels(flow.epoch, altitude).drop_vars(["lat", "lon", "time"])
    result = labels.merge(flow.state(times, sign))
    for name, moved in values.items():
        loss_rate = 0.0 if name == "ratio" else rate
        surviving = np.exp(-loss_rate * (times - first))[:, None, None]
        result[name] = (("time", *grid.dims), moved * surviving, source[name].attrs)
    background_model = field.attrs.get("model", "")
    title = "Forecast from a model background" if background_model else "Forecast"
    result = stamp(result, title, field, drivers, open_flux=open_flux, decay=decay, **shape)
    return result.assign_attrs(model=background_model)
