"""Bridging the gaps in drivers, and what that costs in certainty."""

import numpy as np
import xarray as xr

from xiono._core import XionoError, cf, warn
from xiono.ecpc._drivers._calibration import CALIBRATION
from xiono.ecpc._drivers._range import widened
from xiono.geometry._time import SECOND, after, iso, seconds

FILLED = cf("1", "whether a gap in the input was bridged")
_GAP_STEPS = 1.6  # times the usual step, beyond which a sample is missing
_FEWEST_STEPS = 3  # alike, that show a variable's own cadence
_SLOWEST_CADENCE = 3600.0  # s
_HARMLESS_GAP = 1800.0  # s
_HELD_MEAN = 1800 * SECOND
_HELD_STEP = 60.0  # s


def bridged(ds: xr.Dataset, names: list[str], max_gap: float, spacing: float | None = None) -> xr.Dataset:
    """The variables where all have begun and none has ended, at their own times or every `spacing` seconds."""
    time = ds["time"].values
    own = seconds(time, time[0])
    columns = {name: _column(ds, name) for name in names}
    known = {name: own[np.isfinite(values)] for name, values in columns.items()}
    first, last = max(t[0] for t in known.values()), min(t[-1] for t in known.values())
    if last < first:
        raise XionoError(f"{', '.join(names)} are never known at the same time. Give data that overlap.")
    gaps = {name: _gaps(t, own, first, last) for name, t in known.items()}
    _report(gaps, time[0], max_gap)

    if spacing is None:
        inside_gaps = [
            np.arange(gap[0], gap[1], _HELD_STEP)
            for each in gaps.values()
            for gap in each
            if np.ptp(gap) > _HARMLESS_GAP
        ]
        wanted = np.unique(np.concatenate([own, *inside_gaps]))
        wanted = wanted[(wanted >= first) & (wanted <= last)]
    else:
        wanted = np.append(np.arange(first, last, spacing), last)
    out = xr.Dataset(coords={"time": after(time[0], wanted)})
    for name, values in columns.items():
        out[name] = ("time", np.interp(wanted, known[name], values[np.isfinite(values)]), ds[name].attrs)
    filled = [
        np.searchsorted(each[:, 0], wanted) > np.searchsorted(each[:, 1], wanted, "right") for each in gaps.values()
    ]
    return out.assign(filled=("time", np.any(filled, axis=0), FILLED))


def _column(ds: xr.Dataset, name: str) -> np.ndarray:
    if set(ds[name].dims) - {"time"}:
        raise XionoError(f"{name} has the dimensions {ds[name].dims}. Select one series on time.")
    values = np.broadcast_to(np.asarray(ds[name].values, float), ds.sizes["time"])
    if not np.isfinite(values).any():
        raise XionoError(f"There is no valid {name} in these times. Choose another period or source.")
    return values


def _gaps(known: np.ndarray, rows: np.ndarray, first: float, last: float) -> np.ndarray:
    """The known times on either side of each gap, on (gap, side).

    Instruments that share a table leave cells empty in each other's rows. So an empty cell is in itself a gap only in
    a variable that has no cadence of its own.
    """
    steps = np.diff(known)
    usual_step = np.quantile(steps, 0.5, method="lower") if steps.size else 0
    missing = steps > _GAP_STEPS * usual_step
    if not _is_cadence(usual_step, steps):
        missing |= np.diff(np.searchsorted(rows, known)) > 1
    missing &= (known[1:] > first) & (known[:-1] < last)
    return np.column_stack([known[:-1], known[1:]])[missing]


def _is_cadence(usual_step: float, steps: np.ndarray) -> bool:
    alike = (steps >= usual_step / _GAP_STEPS) & (steps <= usual_step * _GAP_STEPS)
    return usual_step <= _SLOWEST_CADENCE and alike.sum() >= max(steps.size / 2, _FEWEST_STEPS)


def _report(gaps: dict[str, np.ndarray], epoch: np.datetime64, max_gap: float) -> None:
    long = [(stop - start, name, start, stop) for name, each in gaps.items() for start, stop in each]
    long = [gap for gap in long if gap[0] > min(_HARMLESS_GAP, max_gap)]
    if not long:
        return
    length, name, *edges = max(long, key=lambda gap: gap[0])
    start, stop = map(iso, after(epoch, np.array(edges)))
    if length > max_gap:
        raise XionoError(
            f"{name} is missing from {start} to {stop}, longer than max_gap ({max_gap / 60:g} minutes). "
            "Select other times, or raise max_gap to bridge it."
        )
    count = sum(gap[1] == name for gap in long)
    others = f", the longest of {count:,} gaps of over {_HARMLESS_GAP / 60:g} minutes" if count > 1 else ""
    warn(f"{name} is missing from {start} to {stop}{others}. Straight lines stand in, and are marked in 'filled'.")


def widened_in_gaps(drivers: xr.Dataset) -> xr.Dataset:
    """The range grows with the distance from the known times, as for a wind that forgets itself at a steady rate."""
    time, known = seconds(drivers["time"].values, drivers["time"].values[0]), ~drivers["filled"].values
    since = time - np.maximum.accumulate(np.where(known, time, -np.inf))
    until = np.minimum.accumulate(np.where(known, time, np.inf)[::-1])[::-1] - time
    before, later = (np.exp(-2 * lag / CALIBRATION.wind_time) for lag in (since, until))
    unknown = (1 - before) * (1 - later) / np.maximum(1 - before * later, 1e-12)
    return widened(drivers, CALIBRATION.wind_spread * np.sqrt(unknown))


def held_until(drivers: xr.Dataset, last: np.datetime64) -> xr.Dataset:
    """Drivers that go on to `last` at their mean of the last half hour, with balanced rates and a widening range."""
    end = drivers["time"].values[-1]
    if last <= end:
        return drivers
    series = drivers[[name for name in drivers if drivers[name].dims == ("time",)]]
    mean = series.sel(time=slice(end - _HELD_MEAN, None)).mean(keep_attrs=True)
    rate = (mean["dayside"] + mean["nightside"]) / 2
    mean = mean.assign(dayside=rate, nightside=rate, filled=True)
    if "open_flux" in series:
        mean["open_flux"] = series["open_flux"].isel(time=-1, drop=True)
    lead = np.arange(_HELD_STEP, seconds(last, end) + _HELD_STEP, _HELD_STEP)
    unknown = 1 - np.exp(-2 * lead / CALIBRATION.wind_time)
    held = widened(mean.expand_dims(time=after(end, lead)), CALIBRATION.wind_spread * np.sqrt(unknown))
    warn(
        f"The drivers end at {iso(end)}. After that the potential is held at {float(rate + mean.get('viscous', 0)):.0f} kV."
    )
    return drivers.drop_dims("time").merge(xr.concat([series, held[list(series)]], "time"))
