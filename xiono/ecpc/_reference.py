"""What TEC to expect when none is measured: a table from past ground maps, or a model."""

import functools
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xiono._core.errors import XionoError, check_count, check_number, require
from xiono._core.metadata import cf, common, origin, stamp
from xiono._core.quantiles import Sketch
from xiono._core.tidying import tidy_inputs
from xiono.geometry._frames import unit_vector
from xiono.geometry._grids import Grid, PolarGrid
from xiono.geometry._map_binning import GROUND_MAPS, magnetic_samples, shell_height
from xiono.geometry._times import DATE_STEP, TimeLike, as_time

_SOLAR_CYCLE = 11  # years, whole so that the season is kept
_LOWEST_LAT = 35  # degrees: AACGM's 60 reach 42 geographic
_NTCM_G = (0.92519, 0.16951, 0.00443, 0.06626, 0.00899, 0.21289, -0.15414, -0.38439, 1.14023, 1.20556, 1.41808, 0.13985)
_NTCM_POLE = (79.74, -71.78)  # latitude and longitude of that model's dipole


@tidy_inputs
def reference_table(maps: xr.Dataset, *, hemisphere: str = "north", days: int = 31) -> xr.Dataset:
    """The running median of ground maps on 30 by 60 bins from 60 degrees MLAT (Follestad et al. 2019, section 2.1.2).

    It is lazy. Compute it by saving it with ``to_netcdf`` or ``to_zarr``. The medians are within 0.4% of exact ones.

    Parameters
    ----------
    maps
        Ground maps with ``vtec`` on ``time, lat, lon``, as from :func:`xiono.load_madrigal`.
    hemisphere
        The pole to tabulate: "north" or "south".
    days
        The length of the median's window in days, centred on each date. It is shorter at the table's ends.

    Returns
    -------
    xarray.Dataset
        ``vtec`` (TECU) and ``count`` on ``date, mlat, mlt``.
    """
    import dask.array
    from dask.base import tokenize
    from dask.highlevelgraph import HighLevelGraph

    require(maps, ("vtec", "time", "lat", "lon"), GROUND_MAPS)
    if not {"lat", "lon"} <= set(maps["vtec"].dims):
        raise XionoError(
            f"vtec is on {maps['vtec'].dims}, not on lat and lon. Give ground maps, as from load_madrigal."
        )
    grid = Grid.polar(hemisphere)
    half = check_count("days", days, 1, 366) // 2
    in_order = maps if maps.indexes["time"].is_monotonic_increasing else maps.sortby("time")
    vtec = in_order["vtec"].transpose("time", "lat", "lon")
    time, shell = vtec["time"].values, shell_height(maps)
    dates, sizes = np.unique(time.astype("datetime64[D]"), return_counts=True)
    if not dates.size:
        raise XionoError("There are no maps to make a table from. Select a period that has some.")
    polar = np.flatnonzero(vtec["lat"].values * np.sign(grid.mlat[0]) > _LOWEST_LAT)
    daily = dask.array.asarray(vtec.data)[:, polar].rechunk((tuple(sizes.tolist()), -1, -1))
    name = f"reference-{tokenize(daily, hemisphere, half)}"
    every = np.arange(dates[0], dates[-1] + DATE_STEP, DATE_STEP)
    reach = half * DATE_STEP
    binning = functools.partial(_day_sketch, grid, vtec["lat"].values[polar], vtec["lon"].values, shell)
    graph: Any = {
        (f"day-{name}", i): (functools.partial(binning, own), (daily.name, i, 0, 0))
        for i, own in enumerate(np.split(time, np.cumsum(sizes)[:-1]))
    }
    for i, date in enumerate(every):
        near = range(np.searchsorted(dates, date - reach), np.searchsorted(dates, date + reach, side="right"))
        graph[name, 0, i, 0, 0] = (functools.partial(_median, grid), *((f"day-{name}", j) for j in near))
    chunks = ((2,), (1,) * every.size, *((n,) for n in grid.shape))
    both = dask.array.Array(HighLevelGraph.from_collections(name, graph, [daily]), name, chunks, dtype="f4")
    table = grid.labels(time[0], shell).drop_vars(["lat", "lon", "time"])
    table = table.assign_coords(date=("date", every.astype("datetime64[ns]"), {"long_name": "middle of the window"}))
    table["vtec"] = (("date", *grid.dims), both[0], common("vtec", long_name="median vertical TEC"))
    table["count"] = (("date", *grid.dims), both[1].astype("i4"), cf("1", "samples in the window"))
    return stamp(table, "Reference TEC table", maps, days=2 * half + 1)


def reference(table: xr.Dataset, date: TimeLike) -> xr.Dataset:
    """Pick a date's map of the usual vertical TEC from a reference table.

    Parameters
    ----------
    table
        A table from :func:`reference_table`.
    date
        The day that is wanted. For one outside the table, the same day is taken whole solar cycles of 11 years away.

    Returns
    -------
    xarray.Dataset
        ``vtec`` (TECU) and ``count`` on ``mlat, mlt``. The attribute ``solar_cycles_away`` is 0 if the table holds the
        date itself.
    """
    require(table, ("vtec", "date"), "a reference table, as from maps.ecpc.reference_table()")
    day, dates = pd.Timestamp(as_time(date, "date")).floor("D"), table.indexes["date"]
    for cycles in sorted(range(-5, 6), key=abs):
        same_phase = day + pd.DateOffset(years=_SOLAR_CYCLE * cycles)
        if same_phase in dates:
            return table.sel(date=same_phase).assign_attrs(solar_cycles_away=cycles)
    raise XionoError(
        f"The table runs from {dates.min():%Y-%m-%d} to {dates.max():%Y-%m-%d}, which holds neither {day:%Y-%m-%d} nor that day "
        "in another 11-year cycle. Extend it, or use xiono.ecpc.model_background."
    )


def model_background(time: TimeLike, *, f107: float = 100.0, hemisphere: str = "north") -> xr.Dataset:
    """Model the vertical TEC over a pole, for users who have no reference table of measurements.

    The model is Galileo's NTCM-G, with the solar flux in place of its own driver. It is smooth, and holds no patches,
    tongue of ionisation or trough.

    Parameters
    ----------
    time
        The time of the map, in UTC.
    f107
        The solar radio flux at 10.7 cm, in sfu, from 50 to 400.
    hemisphere
        The pole to map: "north" or "south".

    Returns
    -------
    xarray.Dataset
        ``vtec`` (TECU) on ``mlat, mlt``, from 50 degrees to the pole.
    """
    when = as_time(time)
    system = "aacgm" if when < np.datetime64("2030") else "dipole"
    cells = Grid.polar(hemisphere, min_mlat=50, coordinates=system).labels(when, 350.0)
    flux = check_number("f107", f107, 50, 400, "sfu")
    vtec = _ntcm_g(cells["lat"].values, cells["lon"].values, pd.Timestamp(when), flux)
    cells["vtec"] = (("mlat", "mlt"), np.maximum(vtec, 0.1), common("vtec", long_name="model vertical TEC"))
    result = stamp(cells, "Model background (NTCM-G), not a measurement", origin(["NTCM-G"]), f107=f107)
    return result.assign_attrs(model="NTCM-G")


def _day_sketch(
    grid: PolarGrid, lat: np.ndarray, lon: np.ndarray, shell: float, time: np.ndarray, vtec: np.ndarray
) -> Sketch:
    _, mlat, mlt, values = magnetic_samples(time, vtec, lat, lon, shell, grid.coordinates)
    cell = grid.cell_at(mlat, mlt)
    return Sketch.of(cell[cell >= 0], values[cell >= 0])


def _median(grid: PolarGrid, *days: Sketch) -> np.ndarray:
    window = Sketch.merged(Sketch.of(np.empty(0, int), np.empty(0)), *days)
    median, count = window.on_all_bins(np.array([window.quantiles([0.5])[0], window.moments[0]]), grid.size)
    return np.array([median, np.nan_to_num(count)], "f4").reshape(2, 1, *grid.shape)


def _ntcm_g(lat: np.ndarray, lon: np.ndarray, time: pd.Timestamp, f107: float) -> np.ndarray:
    """TECU as a product of five factors: local time, season, magnetic latitude, equatorial crests and solar flux."""
    k = _NTCM_G
    day = time.day_of_year
    phi = np.radians(lat)
    declination = np.radians(23.44 * np.sin(np.radians(0.9856 * (day - 80.7))))
    cos_noon_zenith = np.cos(phi - declination)
    turn = 2 * np.pi * (time.hour + time.minute / 60 + lon / 15)  # 2 pi times the local time in hours
    waves = [np.cos((turn - 28 * np.pi) / 24), np.cos(turn / 12), np.sin(turn / 12), np.cos(turn / 8), np.sin(turn / 8)]
    amplitude = cos_noon_zenith - 2 * phi / np.pi * np.sin(declination)
    daily = cos_noon_zenith + 0.4 + amplitude * np.tensordot(k[:5], waves, 1)

    yearly = 1 + k[5] * np.cos(2 * np.pi * (day - 18) / 365.25) + k[6] * np.cos(4 * np.pi * (day - 6) / 365.25)
    mlat = np.degrees(np.arcsin(unit_vector(lat, lon) @ unit_vector(*_NTCM_POLE)))
    magnetic = 1 + k[7] * np.cos(np.radians(mlat))
    crests = 1 + k[8] * np.exp(-((mlat - 16) ** 2) / 288) + k[9] * np.exp(-((mlat + 10) ** 2) / 338)
    solar = k[10] + k[11] * f107
    return daily * yearly * magnetic * crests * solar
