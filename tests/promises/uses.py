"""What users do with saved files. Each use runs under a release to record its result, and again in the tests.

A use takes the folder into which a release's archives were unpacked. Uses may be added, but not changed or removed.
"""

import functools
import json
import warnings

import numpy as np
import xarray as xr

import xiono
from xiono import Grid

BAYES = ("bayes_probes", "bayes_polar", "bayes_equator")
IMAGES = (*BAYES, "follestad", "plane", "voxels")
METHODS = ("bayes", "follestad")
OF_PASSES = tuple(f"passes_{method}" for method in METHODS)
DAY = "2015-11-01"
MINUTE = (f"{DAY}T06:12:30", f"{DAY}T06:13:30")
AFTER_TWO_PASSES = f"{DAY}T01:35"

# The TEC from which each result was made.
TEC_OF = dict.fromkeys(("bayes_probes", "bayes_polar", "follestad"), "crossing")
TEC_OF |= {"bayes_equator": "equator", "plane": "pass", "voxels": "orbits", "plasmasphere": "orbits"}

# For each constructor of Grid: the TEC to invert, and a coarse grid for it.
GRIDS = {
    "around": ("crossing", lambda ds: Grid.around(ds, cell_size=150, half_width=600)),
    "polar": ("crossing", lambda ds: Grid.polar(min_mlat=74, mlat_step=2, mlt_step=1.5)),
    "orbit_plane": ("pass", lambda ds: Grid.orbit_plane(ds, lat_step=4, levels=12)),
    "voxels": ("orbits", lambda ds: Grid.voxels(lat_step=30, lon_step=60, altitude_step=2000, top=18700)),
}
_BRIEFLY = {"crossing": slice(6, 12)}  # the middle minute, which is quicker to invert


def result(folder, name):
    return xr.load_dataset(folder / "results" / f"{name}.nc")


def given(folder, name):
    return xr.load_dataset(folder / "inputs" / f"{name}.nc")


def default_options(folder, grid, method):
    """The options, with their defaults, that an image records. The method "default" stands for naming none."""
    tec, make_grid = GRIDS[grid]
    ds = given(folder, tec).isel(time=_BRIEFLY.get(tec, slice(None)))
    with warnings.catch_warnings(action="ignore", category=xiono.XionoWarning):  # of how few the data are
        image = ds.tomo.invert(make_grid(ds), method=None if method == "default" else method)
    return json.loads(image.attrs["settings"])


def catalog(folder, method, store, **options):
    """Begin or resume the catalogue of two days with a crossing each."""
    tec, langmuir = given(folder, "two_days"), given(folder, "two_days_probes")
    return xiono.catalog(tec, store, langmuir=langmuir, method=method, cell_size=250, progress=False, **options)


def catalog_passes(folder, method, store, **options):
    """Begin or resume the catalogue of three polar passes."""
    tec, langmuir = given(folder, "polar_passes"), given(folder, "polar_probes")
    settings = {"kind": "passes", "method": method, "cell_size": 250, "min_mlat": 70}
    return xiono.catalog(tec, store, langmuir=langmuir, progress=False, **settings, **options)


def _predict(name, folder):
    return result(folder, name).tomo.predict(given(folder, TEC_OF[name])).to_dataset()


def _patches(name, folder):
    return result(folder, name).tomo.find_patches(factor=1.5)


def _advect(name, folder):
    grid = Grid.polar(min_mlat=66, mlat_step=2, mlt_step=1)
    return result(folder, name).ecpc.advect(given(folder, "drivers"), stop=f"{DAY}T06:35", grid=grid)


def _remove_plasmasphere(folder):
    ds = given(folder, "orbits").tomo.remove_plasmasphere(result(folder, "plasmasphere"))
    return ds[["stec", "stec_plasmasphere", "plasmasphere_resolved"]]


def _summary(method, folder):
    return xiono.open_catalog(folder / "catalogues" / f"{method}.zarr")


def _event(method, folder):
    return xiono.open_catalog(folder / "catalogues" / f"{method}.zarr", 0)


def _predict_event(method, folder):
    return _event(method, folder).tomo.predict(given(folder, "two_days").sel(time=DAY)).to_dataset()


def _stored_series(method, folder):
    return xiono.open_catalog(folder / "catalogues" / f"passes_{method}.zarr", hemisphere="south")


def _predict_pass(image, folder):
    return image.tomo.predict(given(folder, "polar_passes").sel(time=slice(image.start, image.stop))).to_dataset()


def _each(label, use, names):
    return {f"{label}_{name}": functools.partial(use, name) for name in names}


USES = {
    **_each("predict", _predict, TEC_OF),
    **_each("patches", _patches, BAYES[:2]),
    **_each("advect", _advect, BAYES[:2]),
    **_each("summary", _summary, METHODS),
    **_each("event", _event, METHODS),
    **_each("predict_event", _predict_event, METHODS),
    **_each("summary", _summary, OF_PASSES),
    **_each("event", _event, OF_PASSES),
    **_each("series", _stored_series, METHODS),
    "predict_stored_pass": lambda folder: _predict_pass(_event("passes_bayes", folder), folder),
    "predict_pass_of_series": lambda folder: _predict_pass(result(folder, "series").isel(time=1), folder),
    "patches_series": functools.partial(_patches, "series"),
    "mosaic_series": lambda folder: result(folder, "series").tomo.mosaic(how="mean"),
    "remove_plasmasphere": _remove_plasmasphere,
    "open_zarr": lambda folder: xiono.open_tec(folder / "results" / "tec.zarr"),
}

# These fill the cache, and read it offline.
LOADS = {
    "swarm_esa": lambda: xiono.load_swarm(*MINUTE, receivers="A"),
    "swarm_vires": lambda: xiono.load_swarm(*MINUTE, receivers="B", source="vires"),
    "langmuir_esa": lambda: xiono.load_langmuir(*MINUTE, receivers="A"),
    "langmuir_vires": lambda: xiono.load_langmuir(*MINUTE, receivers="B", source="vires"),
    "madrigal": lambda: xiono.load_madrigal(DAY),
    "dmsp": lambda: xiono.load_dmsp(DAY, receivers="F16"),
    "cosmic": lambda: xiono.load_cosmic("2013-01-14"),
    "omni_hapi": lambda: xiono.load_omni(DAY),
    "omni_file": lambda: xiono.load_omni("2015-10-01"),
    "swpc": lambda: xiono.load_swpc(),
}


def assert_holds(now, then):
    """Every variable of `then` is in `now`, with the same dimensions, units and values. There may be more."""
    for name, old in then.variables.items():
        assert name in now.variables, f"{name} is gone"
        new = now[name]
        assert (new.dims, new.shape) == (old.dims, old.shape), name
        assert "units" not in old.attrs or new.attrs.get("units") == old.attrs["units"], name
        if old.dtype.kind == "f":
            scale = np.abs(old.values[np.isfinite(old.values)]).max(initial=0)
            np.testing.assert_allclose(new.values, old.values, rtol=1e-5, atol=1e-6 * scale, err_msg=name)
        else:
            np.testing.assert_array_equal(new.values, old.values, err_msg=name)
