"""Maps of a tomographic image."""

import dataclasses
from typing import Any

import numpy as np
import xarray as xr

from xiono._core import XionoError, cf, check_choice, record_of, require, tidy_inputs
from xiono.geometry._grids import grid_of, is_volume
from xiono.geometry._time import as_time
from xiono.plot._drawing import COLOURS, Layer, Line, Panel, Points, colour_limits, draw, veil
from xiono.plot._maps import PolarMap, caption, field_mesh, geography_layers, scaled
from xiono.plot._volume import samples_panel, volume_panels
from xiono.tomo._horizontal import IMAGE, SCALED, tracks_of, with_ratio_named

_TRUE_RATIO = cf("1", "density over its mean in the resolved cells", **SCALED)  # whatever the image's own ratio is
_DIAGNOSTICS = ("density_std", "rays")  # which mean something in unresolved cells too
_THICK_VEIL = 0.8  # opacity of the grey over unresolved cells
_THIN_VEIL = 0.3


@tidy_inputs
def plot_image(
    image: xr.Dataset,
    name: str | None = None,
    *,
    lon: float | None = None,
    geography: bool = False,
    backend: str = "bokeh",
    cmap: str = "viridis",
    clim: tuple[float, float] | None = None,
    ax: Any = None,
) -> Any:
    """Map an image with noon up and dawn right, with the receivers' tracks. Unresolved cells are greyed.

    The result of ``validate`` is drawn as the image beside its reference. An orbit plane is drawn as a slice, and
    voxels or a fitted plasmasphere as maps of vertical TEC.

    Parameters
    ----------
    name
        The variable to show. By default ``density``, or ``ratio`` where the method gives no density.
    lon
        For voxels: draw the meridional slice at this longitude.
    geography
        Add coastlines and the terminator to an image's map.
    backend
        "bokeh" for an interactive HoloViews object, as hvplot makes; "matplotlib" for a Figure to print.
    cmap, clim
        Colour map, and its limits in the variable's units. By default they span the resolved cells.
    ax
        Matplotlib axes to draw on.
    """
    if "sample" in image.dims:
        return draw([samples_panel(image)], backend, ax=ax)
    if is_volume(image) or image.attrs.get("method") == "plasmasphere":
        return draw(volume_panels(image, name, lon, cmap, clim), backend, ax=ax)
    if "reference" in image and "overlap" in image:
        return draw(_validation_panels(image, cmap, clim), backend, ax=ax)
    return draw([image_panel(image, name, cmap=cmap, clim=clim, geography=geography)], backend, ax=ax)


def image_panel(
    image: xr.Dataset,
    name: str | None,
    *,
    cmap: str = "viridis",
    clim: tuple[float, float] | None = None,
    geography: bool = False,
) -> Panel:
    require(image, ("ratio", "resolved", "time", "altitude"), IMAGE)
    grid = grid_of(image)
    name = name or _default_name(image)
    on_cells = [str(key) for key, variable in image.data_vars.items() if set(variable.dims) == set(grid.dims)]
    check_choice("name", name, on_cells)
    image = with_ratio_named(image).transpose(..., *grid.dims)
    time = as_time(image["time"])
    altitude = float(image["altitude"])
    corners = grid.corners(time, altitude)
    view = PolarMap.showing(*corners)

    hover = {"Rays": image["rays"].values}
    if name == "density" and "density_std" in image:
        factor, _ = scaled(image["density_std"])
        hover["Standard error"] = image["density_std"].values / factor
    mesh = field_mesh(view, corners, image[name], cmap=cmap, clim=clim, hover=hover)
    resolved = image["resolved"].values.astype(bool)
    if clim is None and name not in _DIAGNOSTICS:
        mesh = dataclasses.replace(mesh, limits=colour_limits(mesh.values[resolved]))
    below = [mesh]
    if not resolved.all():
        opacity = _THIN_VEIL if name in _DIAGNOSTICS else _THICK_VEIL
        below.append(veil(mesh, resolved, opacity))

    land = geography_layers(view, time, image.attrs["magnetic_coordinates"]) if geography else []
    above = land + track_layers(view, image)
    return view.panel(below, above, caption(image, f"{altitude:.0f} km"))


def _default_name(image: xr.Dataset) -> str:
    return "density" if "density" in image else "ratio"


def track_layers(view: PolarMap, image: xr.Dataset) -> list[Layer]:
    """Each receiver's path, with a dot where it ends."""
    if "tracks" not in record_of(image):
        return []
    tracks = tracks_of(image)
    xs, ys = view.project(tracks["mlat"], tracks["mlt"])
    layers: list[Layer] = []
    for i, (name, x, y) in enumerate(zip(tracks["receiver"].values, xs, ys, strict=True)):
        colour = COLOURS[i % len(COLOURS)]
        halo = Line(x, y, "#ffffff", 3.2)
        path = Line(x, y, colour, 1.8, str(name))
        end = Points(x[-1:], y[-1:], colour, 7)
        layers += [halo, path, end]
    return layers


@tidy_inputs
def plot_quality(image: xr.Dataset, *, backend: str = "bokeh") -> Any:
    """An image beside its ray count and, where it has one, its error: Figures 4 and 6 of Follestad et al. (2020)."""
    panels = [image_panel(image, None), image_panel(image, "rays", cmap="cividis")]
    if "density_std" in image:
        panels.append(image_panel(image, "density_std", cmap="magma"))
    return draw(panels, backend)


@tidy_inputs
def plot_truth(image: xr.Dataset, truth: xr.DataArray, *, backend: str = "bokeh") -> Any:
    """A simulated truth on the image's cells beside the image, in one scale: Figure 2 of Follestad et al. (2020)."""
    require(image, ("ratio", "resolved"), IMAGE)
    if truth.sizes != image["ratio"].sizes:
        raise XionoError(
            f"The truth has the sizes {dict(truth.sizes)}, unlike the image. Get it from scene.truth(image)."
        )
    name = _default_name(image)
    if name == "ratio":
        truth = truth / truth.where(image["resolved"]).mean()
    limits = colour_limits(truth.values)
    true_values = truth.variable.copy().transpose(*image[name].dims)
    everywhere = image["resolved"] | True
    known = image.assign({name: true_values, "resolved": everywhere})
    known[name].attrs = image[name].attrs if name == "density" else _TRUE_RATIO
    known = known.drop_vars("density_std", errors="ignore")
    truth_panel = dataclasses.replace(image_panel(known, name, clim=limits), title="Simulated truth")
    return draw([truth_panel, image_panel(image, name, clim=limits)], backend)


def _validation_panels(result: xr.Dataset, cmap: str, clim: tuple[float, float] | None) -> list[Panel]:
    corners = grid_of(result).corners(as_time(result["time"]), float(result["altitude"]))
    view = PolarMap.showing(*corners)
    limits = clim or colour_limits(np.stack([result["image"].values, result["reference"].values]))

    def panel(name: str, title: str, limits: tuple[float, float] | None) -> Panel:
        mesh = field_mesh(view, corners, result[name], cmap=cmap, clim=limits)
        return view.panel([mesh], track_layers(view, result), title)

    panels = [panel("image", caption(result), limits), panel("reference", _verdict(result), limits)]
    if "reference_vtec" in result:
        panels.append(panel("reference_vtec", "Ground TEC", None))
    return panels


def _verdict(result: xr.Dataset) -> str:
    agreement = f"r = {float(result['correlation']):.2f}" if result["sufficient"] else "Too little overlap to judge"
    parts = [agreement, f"{int(result['overlap'])} cells"]
    if not result["independent"]:
        parts.append("used in the inversion")
    return ", ".join(parts)
