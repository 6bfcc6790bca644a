"""Write simulated data in Swarm's file formats."""

import zipfile

import numpy as np
import pandas as pd
import xarray as xr
from cdflib.cdfwrite import CDF

from xiono.geometry._frames import look_direction, unit_vector

_TYPES = {"f8": CDF.CDF_DOUBLE, "u2": CDF.CDF_UINT2, "u1": CDF.CDF_UINT1}


def tec_columns(ds, receiver):
    """One receiver of a TEC Dataset as the product's records."""
    ds = ds.sel(receiver=receiver)
    t, p = np.nonzero(ds.stec.notnull().values)
    lat, lon, radius = (ds[name].values[t] for name in ("lat", "lon", "radius"))
    stec, vtec, elevation, azimuth = (ds[name].values[t, p] for name in ("stec", "vtec", "elevation", "azimuth"))
    leo = unit_vector(lat, lon) * radius[:, None]
    return {
        "Timestamp": ds.time.values[t],
        "Latitude": lat,
        "Longitude": lon,
        "Radius": radius,
        "GPS_Position": leo + 2.2e7 * look_direction(lat, lon, elevation, azimuth),
        "LEO_Position": leo,
        "PRN": np.array([int(name[1:]) for name in ds.prn.values], "u2")[p],
        "Absolute_STEC": stec,
        "Absolute_VTEC": vtec,
        "Elevation_Angle": elevation,
        "Relative_STEC": stec + 7.0,
    }


def probe_columns(ds, receiver, density="Ne", flag="Flags_Ne"):
    ds = ds.sel(receiver=receiver)
    count = ds.sizes["time"]
    columns = {"Timestamp": ds.time.values, "Latitude": ds.lat.values, "Longitude": ds.lon.values}
    columns |= {"Radius": ds.radius.values, density: ds.density.values / 1e6}
    return columns | {"Flags_LP": np.ones(count, "u1"), flag: np.full(count, 20, "u1")}


def take(columns, rows):
    return {name: values[rows] for name, values in columns.items()}


def archive_name(product, start, stop=None, version="0502"):
    """Without `stop`, the name of a whole day."""
    start = pd.Timestamp(start)
    start, stop = (
        (start.floor("D"), start.floor("D") + pd.Timedelta("86399s")) if stop is None else (start, pd.Timestamp(stop))
    )
    return f"SW_OPER_{product}_{start:%Y%m%dT%H%M%S}_{stop:%Y%m%dT%H%M%S}_{version}"


def write_cdf(path, columns, compress=0, whole_file=0):
    draft = path.with_name("draft.cdf")
    with CDF(draft, {"Compressed": whole_file}, delete=True) as cdf:
        for name, values in columns.items():
            spec = {"Variable": name, "Num_Elements": 1, "Rec_Vary": True, "Dim_Sizes": list(values.shape[1:])}
            if values.dtype.kind == "M":
                epoch = values.astype("datetime64[us]").astype("i8") / 1e3 + 62167219200000
                kind, values = CDF.CDF_EPOCH, np.where(np.isnat(values), -1e31, epoch)
            elif values.dtype.kind == "U":
                kind, values = CDF.CDF_CHAR, values.tolist()
            else:
                kind = _TYPES[values.dtype.str[1:]]
            cdf.write_var(
                spec | {"Data_Type": kind, "Compress": compress}, {"UNITS": "km"}, values if len(values) else None
            )
    return draft.rename(path)


def write_zip(path, member):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(f"{member.stem}.HDR", "<Earth_Explorer_Header/>")
        archive.write(member, member.name)
    return path


def vires_dataset(columns, spacecraft=None):
    data = {name: (("Timestamp", "WGS84")[: values.ndim], values) for name, values in columns.items()}
    if spacecraft:
        data["Spacecraft"] = ("Timestamp", np.full(len(columns["Timestamp"]), spacecraft))
    return xr.Dataset(data)


def write_scene(folder, scene):
    """A scene's TEC and probe files. Returns the folder."""
    start, stop = scene.tec.time.values[[0, -1]]
    for name in scene.tec.receiver.values:
        write_cdf(folder / f"{archive_name(f'TEC{name}TMS_2F', start, stop)}.cdf", tec_columns(scene.tec, name))
        probe = f"{archive_name(f'EFI{name}_LP_1B', start, stop, '0602')}_MDR_EFI_LP.cdf"
        write_cdf(folder / probe, probe_columns(scene.langmuir, name))
    return folder
