"""Write simulated data in Madrigal's formats."""

import gzip

import h5py
import numpy as np
import pandas as pd
import xarray as xr


def random_maps(day="2015-11-01", seed=0):
    random = np.random.default_rng(seed)
    coords = {"time": np.datetime64(day, "ns") + np.timedelta64(1, "s") * (21750 + 300 * np.arange(3))}
    coords |= {"lat": np.arange(60.0, 90, 3), "lon": np.arange(-180.0, 180, 40)}
    return xr.DataArray(
        np.where(random.random((3, 10, 9)) < 0.6, random.uniform(1, 30, (3, 10, 9)).round(1), np.nan), coords
    )


def records(time, half, **columns):
    time, unix = pd.DatetimeIndex(time), np.asarray(time, "datetime64[s]").astype(float)
    clock = {
        "year": time.year,
        "month": time.month,
        "day": time.day,
        "hour": time.hour,
        "min": time.minute,
        "sec": time.second,
    }
    return pd.DataFrame(
        clock | {"recno": 0, "kindat": 3500, "kinst": 8000, "ut1_unix": unix - half, "ut2_unix": unix + half} | columns
    )


def map_records(maps):
    rows = maps.to_series().dropna().rename("tec").reset_index()
    return records(rows.time, 150, gdlat=rows.lat, glon=rows.lon, tec=rows.tec, dtec=0.5)


def write_table(path, frame):
    with h5py.File(path, "w") as file:
        file.create_dataset("Data/Table Layout", data=frame.to_records(index=False), compression="gzip")
    return path


def write_maps(path, maps, form="table"):
    starts = maps.time.values.astype("datetime64[s]").astype("i8") - 150
    if form == "table":
        write_table(path, map_records(maps))
    elif form == "array":
        with h5py.File(path, "w") as file:
            layout = file.create_group("Data/Array Layout")
            layout["gdlat"], layout["glon"], layout["timestamps"] = maps.lat.values, maps.lon.values, starts
            layout["2D Parameters/tec"] = maps.transpose("lat", "lon", "time").values
    elif form == "netcdf":
        coords = {"timestamps": ("timestamps", starts.astype(float), {"units": "Unix seconds"})}
        xr.Dataset(
            {"tec": (("timestamps", "gdlat", "glon"), maps.values)},
            coords | {"gdlat": maps.lat.values, "glon": maps.lon.values},
        ).to_netcdf(path)
    else:
        text = map_records(maps).rename(columns=str.upper).to_string(index=False, float_format="%.2f").encode() + b"\n"
        path.write_bytes(gzip.compress(text) if form == "gzip" else text)
    return path
