"""Maps of vertical content, and slices through the topside and the plasmasphere."""

import numpy as np
import xarray as xr

from xiono._core import XionoError, check_choice, check_number
from xiono.geometry._space import signed
from xiono.plot._drawing import COLOURS, Mesh, Panel, Points, colour_limits, veil
from xiono.plot._maps import caption, given_limits, scaled

_PLANE_TOP = 2000.0  # km shown of an orbit plane
_VEIL = 0.45  # opacity of the grey over unresolved cells
_MOST_SAMPLES = 3000
_AXIS_LABELS = {
    "mlat": "Dipole MLAT (degrees)",
    "mlt": "MLT (h)",
    "lat": "Latitude (degrees)",
    "lon": "Longitude (degrees)",
    "altitude": "Altitude (km)",
}


def _edges(centres: np.ndarray) -> np.ndarray:
    return np.concatenate([centres[:1], (centres[1:] + centres[:-1]) / 2, centres[-1:]])


def volume_panels(
    image: xr.Dataset, name: str | None, lon: float | None, cmap: str, clim: tuple[float, float] | None
) -> list[Panel]:
    """Of voxels a map of each phase, or with `lon` a slice of each. Of a plane, the slice. Of a fit, its map."""
    if "day" in image.dims:
        raise XionoError("This draws one day. Select it with sel(day=...).")
    varies_with_altitude = name in image and "altitude" in image[name].dims
    if "lon" in image.dims and (lon is not None or varies_with_altitude):
        lon = check_number("lon", lon or 0, -180, 360, "degrees")
        image = image.sel(lon=signed(lon, 360.0), method="nearest")
    y, x = _axes(image)
    name = name or ("density" if y == "altitude" else "vtec")
    drawable = [str(key) for key in image if set(image[key].dims) - {"phase"} == {y, x}]
    check_choice("name", name, drawable)
    if image.attrs.get("grid") == "plane":
        image = image.sel(altitude=slice(_PLANE_TOP))
    image = image.compute()

    is_voxel_slice = y == "altitude" and image.attrs["grid"] == "voxels"
    values, label, limits = _displayed(image[name], clim, log_density=is_voxel_slice)
    if limits is None:
        limits = _resolved_limits(image, values)
    corner_x, corner_y = np.meshgrid(_edges(image[x].values), _edges(image[y].values))
    phases = [{"phase": phase} for phase in image["phase"].values] if "phase" in image.dims else [{}]
    panels = []
    for where in phases:
        part = image.sel(where)
        field = values.sel(where).transpose(y, x)
        hover = {_AXIS_LABELS[dim]: part[dim].broadcast_like(field).transpose(y, x).values for dim in (x, y)}
        mesh = Mesh(corner_x, corner_y, field.values, limits, label, cmap, hover=hover)
        layers = [mesh]
        if "resolved" in part and set(part["resolved"].dims) == {y, x} and not part["resolved"].all():
            layers.append(veil(mesh, part["resolved"].transpose(y, x).values, _VEIL))
        notes = list(where.values())
        if "lon" in part.coords and not part["lon"].ndim:
            notes.append(f"{float(part['lon']):g}° E")
        panels.append(Panel(layers, caption(part, *notes), _AXIS_LABELS[x], _AXIS_LABELS[y]))
    return panels


def _axes(image: xr.Dataset) -> tuple[str, str]:
    """The dimensions that run up and across the figure."""
    if "mlt" in image.dims:
        return "mlat", "mlt"
    if "lon" in image.dims:
        return "lat", "lon"
    return "altitude", "lat"


def _displayed(
    field: xr.DataArray, clim: tuple[float, float] | None, *, log_density: bool
) -> tuple[xr.DataArray, str, tuple[float, float] | None]:
    """The values, their label and the colour limits, in the units of the colour bar."""
    factor, label = scaled(field)
    is_density = factor > 1
    if log_density and is_density:
        limits = None if clim is None else tuple(np.log10(given_limits(clim)))
        return field.copy(data=np.log10(field.values)), label.replace("10¹¹", "log₁₀"), limits
    limits = None if clim is None else given_limits(clim, factor)
    return field.astype(float) / factor, label, limits


def _resolved_limits(image: xr.Dataset, values: xr.DataArray) -> tuple[float, float]:
    """An extrapolation should not set the scale."""
    if "resolved" in image and set(image["resolved"].dims) <= set(values.dims):
        values = values.where(image["resolved"].astype(bool))
    return colour_limits(values.values)


def samples_panel(result: xr.Dataset) -> Panel:
    """A validation's samples against latitude."""
    factor, label = scaled(result["reference"])
    stride = result.sizes["sample"] // _MOST_SAMPLES + 1
    some = result.isel(sample=slice(None, None, stride))
    names = [name for name in ("reference", "background", "image") if name in result]
    layers = [
        Points(some["lat"].values, some[name].values / factor, COLOURS[i], 2, name.capitalize())
        for i, name in enumerate(names)
    ]
    verdict = f"{float(result['improvement']):.0%} better than the background" if "improvement" in result else ""
    if not result.get("independent", True):
        verdict = "used in the inversion"
    return Panel(layers, caption(result, verdict), "Latitude (degrees)", label.replace("Reference", "Value"))
