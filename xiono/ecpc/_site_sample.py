"""``sample``: read a forecast over a site, with an error that includes the flow's."""

import numpy as np
import xarray as xr

from xiono._core.errors import XionoError, check_count, noted_warnings, require
from xiono._core.metadata import cf, stamp
from xiono._core.tidying import as_series, tidy_inputs
from xiono.ecpc._arrival import SHELL, STEP
from xiono.ecpc._convection.cap_geometry import to_plane
from xiono.ecpc._convection.flow import Shape, carry_plasma
from xiono.ecpc._convection.flow_fields import recorded_flow
from xiono.ecpc._sources import read_at
from xiono.ecpc._uncertainty import ensemble_of
from xiono.geometry._frames import Site, site_of
from xiono.geometry._magnetic import to_magnetic
from xiono.geometry._times import after, seconds
from xiono.tomo._analysis.sample import sample as sample_maps
from xiono.tomo._shell_maps import is_nowcast

_FIELDS = ("density", "vtec", "ratio")
_FORECAST = "a forecast, as from image.ecpc.advect"


@tidy_inputs
def sample(
    forecast: xr.Dataset,
    site: Site | None = None,
    *,
    lat: float | None = None,
    lon: float | None = None,
    members: int = 200,
    seed: int = 0,
) -> xr.Dataset:
    """Read a forecast over a site, which turns with the Earth under the maps.

    With another flow, other plasma would be over the site. An ensemble like that of :func:`arrival` tells which.

    Parameters
    ----------
    forecast
        From :func:`advect`. A :func:`nowcast` is read as it is, since its errors hold that of the flow.
    site
        The place on the ground: "Ny-Ålesund", "Tromsø", or (latitude, longitude) in degrees.
    lat, lon
        The site's degrees, in place of `site`.
    members, seed
        The size of the ensemble, and the seed of its random numbers.

    Returns
    -------
    xarray.Dataset
        On ``time``: the forecast's ``density``, ``vtec`` or ``ratio``, which is NaN where that plasma was never seen.
        Its ``_std`` holds the error of the image and ``flow_std``, the members' rms departure from it. ``unseen`` is the
        share of the members whose plasma was never seen, and which that error therefore leaves out.

    Examples
    --------
    >>> import xiono
    >>> time = np.array(["2011-09-26T18:00", "2011-09-26T18:20"], "datetime64[ns]")
    >>> drivers = xr.Dataset({"dayside": 70.0, "nightside": 70.0}, {"time": time})
    >>> forecast = xiono.ecpc.model_background(time[0]).ecpc.advect(drivers, grid=xiono.Grid.polar(mlat_step=3, mlt_step=2))
    >>> forecast.ecpc.sample("Ny-Ålesund").vtec_std.dims
    ('time',)
    """
    if (site is None) == (lat is None and lon is None):
        raise XionoError('Give the place once: as a site like "Tromsø" or (69.6, 18.9), or as lat= and lon=.')
    label, lat, lon = site_of((lat, lon) if site is None else site)  # type: ignore[arg-type]
    if is_nowcast(forecast):
        return sample_maps(forecast, lat=lat, lon=lon).assign_attrs(site=label)
    require(forecast, ("boundary", "time", "mlat", "mlt"), _FORECAST)
    settings = {name: forecast.variables[name] for name in Shape.__annotations__ if name in forecast}
    forecast = as_series(forecast).assign(settings).compute()  # one selected time must not put those on time
    name = next((name for name in _FIELDS if name in forecast), _FIELDS[0])
    if name not in forecast or set(forecast[name].dims) != {"time", "mlat", "mlt"}:
        raise XionoError(f"This needs {_FORECAST}: one, with its maps on time, mlat and mlt.")
    time, system = forecast["time"].values, forecast.attrs.get("magnetic_coordinates", "aacgm")
    mlat, mlt = to_magnetic(lat, lon, float(forecast.get("altitude", SHELL)), time, coordinates=system)
    if not mlat[0] * forecast["mlat"].values[0] > 0:
        raise XionoError(f"The site {label} is not in the forecast's hemisphere. Choose a site under its maps.")

    with noted_warnings():  # of gaps between the recorded flows, which matter little to the size of an error
        places = _instead_of(to_plane(mlat, mlt), forecast, check_count("members", members, 1, 10_000), seed)
    maps = forecast[[each for each in (name, f"{name}_std") if each in forecast]]
    read = [read_at(maps.isel(time=index), own) for index, own in enumerate(places)]
    values = np.array([each[name] for each in read])
    own_std = np.array([each.get(f"{name}_std", [0.0])[0] for each in read])
    known = np.isfinite(values[:, 1:]).sum(axis=1)
    squares = np.nansum((values[:, 1:] - values[:, :1]) ** 2, axis=1)
    flow_std = np.sqrt(squares / np.where((known > 0) & np.isfinite(values[:, 0]), known, np.nan))

    units = str(forecast[name].attrs.get("units", "1"))
    variables = {
        name: (values[:, 0], forecast[name].attrs),
        f"{name}_std": (np.hypot(own_std, flow_std), cf(units, "standard error, with that of the flow")),
        "flow_std": (flow_std, cf(units, "part of the error that the flow brings")),
        "unseen": (1 - known / members, cf("1", "share of the members whose plasma was never seen")),
    }
    result = xr.Dataset({key: ("time", *pair) for key, pair in variables.items()}, {"time": forecast["time"].variable})
    result = result.assign_attrs(site=label, site_lat=lat, site_lon=lon)
    return stamp(result, f"Forecast over {label}", forecast, members=members, seed=seed)


def _instead_of(site: np.ndarray, forecast: xr.Dataset, members: int, seed: int) -> np.ndarray:
    """On (time, 1 + member): the site, and where the forecast has the plasma that each member brings there."""
    time = forecast["time"].values
    lead = forecast["lead"].values if "lead" in forecast else seconds(time, time[0])
    history = forecast.drop_vars([name for name in forecast if str(name).startswith(_FIELDS)])
    if lead[0] > 0:  # before its first map, the flow is taken to have been the same
        history = history.isel(time=[0, *range(time.size)]).assign_coords(time=[after(time[0], -lead[0])[()], *time])
    flow = recorded_flow(history)
    random = np.random.default_rng(check_count("seed", seed, 0))
    ensemble = ensemble_of(flow, history, (0.0, flow.knots[-1]), members, 1.0, random)

    ends = flow.knots[-time.size :]
    released, member = np.repeat(ends, members), np.tile(np.arange(members), time.size)
    origins = carry_plasma(ensemble, np.repeat(site, members), member, released, np.zeros(1), STEP).places[0]
    paths = carry_plasma(flow, origins, 0 * member, np.zeros(origins.size), ends, STEP).places
    instead = paths.reshape(time.size, time.size, members)[np.arange(time.size), np.arange(time.size)]
    return np.column_stack([site, instead])
