"""Made-up images of whole passes, for tests in which the solver plays no part."""

import functools

import numpy as np
import xarray as xr

import xiono
from xiono._core.fit_record import with_record

LEVEL = 1e11  # m-3
KM_PER_DEGREE = 119.26  # at the images' altitude
SPEED = 7.6  # km/s
START = np.datetime64("2015-01-10T00:00", "ns")


@functools.cache
def _labels(hemisphere, step):
    grid = xiono.Grid.polar(hemisphere, min_mlat=60, mlat_step=step, mlt_step=step / 2)
    return grid.labels(START, 462.0)


def plane(image):
    """km towards noon and towards dusk, on (mlat, mlt)."""
    place = KM_PER_DEGREE * (90 - abs(image.mlat)) * np.exp(2j * np.pi * (image.mlt - 12) / 24)
    return place.real, place.imag


def swath(patches=(), *, time=START, gradient=0.0, half_width=600.0, hemisphere="north", step=0.5, draws=0):
    """A pass from midnight to noon. Each patch is a disc: km towards noon and dusk, its radius and its factor.

    `gradient` is that of ln density towards noon, per km. `draws` scatter about each patch's factor by 10%.
    """
    image = _labels(hemisphere, step).assign_coords(time=time)
    x, y = plane(image)
    background = LEVEL * np.exp(gradient * x)
    gain = xr.ones_like(x)
    for noon, dusk, radius, factor in patches:
        gain = gain.where(np.hypot(x - noon, y - dusk) > radius, factor)
    density = (background * gain).assign_attrs(units="m-3")
    image = image.assign(density=density, ratio=density / LEVEL, resolved=abs(y) < half_width)
    image = image.assign(time_offset=x / SPEED, resolution=100 + abs(y) / 20)
    if draws:
        scatter = xr.DataArray(np.random.default_rng(0).normal(1, 0.1, draws), dims="draw")
        image["density_draws"] = (density * scatter).where(gain > 1, density).transpose("draw", ...)
    return image


def with_tracks(image, dusk=(-500, -250, 0, 250, 500)):
    """Straight tracks from midnight to noon, those km towards dusk. By default every resolved cell is near one."""
    place = (np.linspace(-3600, 3600, 40) + 1j * np.array(dusk)[:, None]).ravel()
    mlat = np.copysign(90 - abs(place) / KM_PER_DEGREE, image.mlat[0].item())
    mlt = 12 + np.angle(place) * 12 / np.pi
    lat, lon = xiono.geometry.from_magnetic(mlat, mlt, 462.0, START)
    columns = {"seconds": place.real / SPEED, "lat": lat, "lon": lon, "mlat": mlat, "mlt": mlt}
    return with_record(image.assign(tracks=((), len(dusk), {"names": "\n".join(map(str, dusk)), **columns})))


def joined(images):
    return xr.concat(images, "time", data_vars="all", coords="all")


def counted(series, calls):
    """The series on dask, each pass from one task that adds its number to `calls`."""
    import dask
    import dask.array

    def read(index):
        calls.append(index)
        return series.isel(time=index)

    passes = [dask.delayed(read, pure=False)(index) for index in range(series.sizes["time"])]
    lazy = series.copy()
    for name, variable in series.data_vars.items():
        shape = variable.shape[1:]
        parts = [dask.array.from_delayed(each[name].values, shape, variable.dtype) for each in passes]
        lazy[name] = variable.copy(data=dask.array.stack(parts))
    return lazy
