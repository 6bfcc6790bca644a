"""Forecasts against a station's scintillation."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from xiono._core import TIME, XionoError, as_series, cf, check_count, check_number, require, stamp, tidy_inputs
from xiono.geometry._space import signed
from xiono.geometry._time import SECOND, iso, seconds
from xiono.ground._scintillation._occurrence import trusted

_FARTHEST = 1.0  # degrees from the forecast's site to the station


@tidy_inputs
def verify(
    forecasts: xr.Dataset | Sequence[xr.Dataset],
    scintillation: xr.Dataset,
    name: str = "probability",
    *,
    threshold: float = 0.25,
    min_probability: float = 0.5,
    min_satellites: int = 1,
    min_elevation: float = 20.0,
) -> xr.Dataset:
    """Score forecasts of a patch's arrival against phase scintillation.

    Each record of the station within a forecast is one ``sample``. Times without trusted data are not scored.

    Parameters
    ----------
    forecasts
        One or more results of :func:`xiono.ecpc.arrival`.
    scintillation
        What the station at the forecasts' site measured, from :func:`xiono.open_scintillation`.
    name
        Which of their probabilities to score.
    threshold
        The phase index, in rad, from which a satellite's signal scintillates.
    min_probability
        The probability from which a forecast counts as a warning.
    min_satellites
        Scintillation is ``observed`` when this many satellites reach `threshold`.
    min_elevation
        The lowest elevation, in degrees, at which a satellite counts.

    Returns
    -------
    xarray.Dataset
        Over all samples: ``hits``, ``misses``, ``false_alarms``, ``correct_negatives``, the ``brier`` score, and
        ``brier_skill`` against always forecasting the samples' own rate. On ``forecast``: ``timing_error``, the
        seconds from the observed onset to the first warning, positive when late. It is NaN when either is absent, or
        when scintillation was already under way.
    """
    level = check_number("threshold", threshold, 0, np.inf, "rad")
    warn_from = check_number("min_probability", min_probability, 0, 1)
    phase = as_series(trusted(scintillation, "sigma_phi", min_elevation), ("time", "prn"))
    needed = check_count("min_satellites", min_satellites, 1)
    scintillating = (phase >= level).sum("prn") >= needed
    enough_data = phase.count("prn").values >= needed
    observed = scintillating[enough_data]
    forecasts = [forecasts] if isinstance(forecasts, xr.Dataset) else list(forecasts)
    if not forecasts:
        raise XionoError("The list of forecasts is empty. Give at least one result of arrival.")
    parts = [_paired(forecast, name, observed, scintillation) for forecast in forecasts]
    time, chance, seen = (np.concatenate(column) for column in zip(*parts, strict=True))
    warned = chance >= warn_from
    brier = np.mean((chance - seen) ** 2)
    spread = seen.var()
    late = [_timing_error(when, probability >= warn_from, happened) for when, probability, happened in parts]
    counts = {
        "hits": warned & seen,
        "misses": ~warned & seen,
        "false_alarms": warned & ~seen,
        "correct_negatives": ~warned & ~seen,
    }
    variables = {name: ((), which.sum(), cf("1", name.replace("_", " "))) for name, which in counts.items()}
    result = xr.Dataset(variables, {"time": ("sample", time, TIME)}).assign(
        probability=("sample", chance, cf("1", "forecast probability")),
        observed=("sample", seen, cf("1", "scintillation was observed", threshold=level, min_elevation=min_elevation)),
        brier=((), brier, cf("1", "Brier score")),
        brier_skill=((), 1 - brier / spread if spread else np.nan, cf("1", "Brier skill score")),
        timing_error=("forecast", late, cf("s", "first warning less observed onset")),
    )
    settings = {"name": name, "threshold": level, "min_probability": warn_from, "min_satellites": needed}
    return stamp(result, "Verification", *forecasts, scintillation, **settings, min_elevation=min_elevation)


def _timing_error(time: np.ndarray, warned: np.ndarray, seen: np.ndarray) -> float:
    """Seconds from the onset to the first warning."""
    if not seen.any() or seen[0] or not warned.any():
        return np.nan
    return (time[warned][0] - time[seen][0]) / SECOND


def _check_site(forecast: xr.Dataset, station: xr.Dataset) -> None:
    """The site's variables go before its attributes, which after a ``concat`` are those of the first forecast."""
    site_lat = forecast.get("site_latitude", forecast.attrs.get("site_lat"))
    site_lon = forecast.get("site_longitude", forecast.attrs.get("site_lon"))
    if site_lat is None or site_lon is None or "lat" not in station.variables:
        return
    site_lat, site_lon = np.ravel(site_lat), np.ravel(site_lon)
    lat, lon = float(station["lat"]), float(station["lon"])
    east = signed(site_lon - lon, 360.0) * np.cos(np.radians(lat))
    is_far = np.hypot(site_lat - lat, east) > _FARTHEST
    if is_far.any():
        raise XionoError(
            f"The forecast is for {site_lat[is_far][0]:g}°, {site_lon[is_far][0]:g}°, far from this station at "
            f"{lat:g}°, {lon:g}°. Select or make a forecast for its site."
        )


def _paired(forecast: xr.Dataset, name: str, observed: xr.DataArray, station: xr.Dataset) -> tuple[np.ndarray, ...]:
    require(forecast, (name, "time"), "a forecast, as from drivers.ecpc.arrival")
    forecast = as_series(forecast)
    _check_site(forecast, station)
    chance, own = forecast[name].values, forecast["time"].values
    if forecast[name].dims != ("time",) or not ((chance >= 0) & (chance <= 1)).all():
        raise XionoError(f"{name} is not a probability from 0 to 1 on time. Name one of arrival's probabilities.")
    seen = observed.sel(time=slice(own[0], own[-1]))
    if not seen.size:
        raise XionoError(
            f"The station has no trusted data from {iso(own[0])} to {iso(own[-1])}. Load it for that span."
        )
    time = seen["time"].values
    return time, np.interp(seconds(time, own[0]), seconds(own, own[0]), chance), seen.values
