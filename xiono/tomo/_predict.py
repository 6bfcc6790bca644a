"""The slant TEC that a result implies."""

import functools
from collections.abc import Callable

import numpy as np
import xarray as xr

from xiono._core import XionoError, check_format, common, lazy_time, record, require, tidy_inputs
from xiono.geometry._grids import is_volume, volume_of
from xiono.geometry._receivers import POSITION, TEC_DATA
from xiono.geometry._time import as_time
from xiono.tec import to_vertical
from xiono.tomo._bayes import predict_bayes
from xiono.tomo._follestad import predict_follestad
from xiono.tomo._horizontal import IMAGE, entry_of
from xiono.tomo._rays import Samples, ray_geometry
from xiono.tomo._volumes import BASE, predict_plasmasphere, predict_volume, resolved_along

_Predictor = Callable[[xr.Dataset, Samples], np.ndarray]
_BY_METHOD: dict[str, _Predictor] = {
    "bayes": predict_bayes,
    "follestad": predict_follestad,
    "plasmasphere": predict_plasmasphere,
}


@tidy_inputs
def predict(image: xr.Dataset, ds: xr.Dataset) -> xr.DataArray:
    """The slant TEC (TECU) that an image implies along the lines of sight of `ds`, shaped as ``ds.stec``.

    It holds no arc offsets, so compare it with measurements about each arc's mean. For "follestad" it stands for
    detrended TEC. It is lazy if `ds` is, and NaN for rays below the horizon.
    """
    require(image, ("time",), IMAGE)
    check_format(image)
    if is_volume(image) and volume_of(image):
        return _along_rays(predict_volume, image[["density"]], ds)
    if image.attrs.get("method") not in _BY_METHOD or "model" not in image or image["model"].ndim:
        raise XionoError(f"This needs {IMAGE}: a single one, with its attributes. Of a series, select one with isel.")
    entry_of(image, "model")
    return _along_rays(_BY_METHOD[image.attrs["method"]], image.drop_vars("density_draws", errors="ignore"), ds)


@tidy_inputs
def remove_plasmasphere(ds: xr.Dataset, model: xr.Dataset) -> xr.Dataset:
    """Take what lies above 1000 km off ``stec`` and ``vtec``, and keep it as ``stec_plasmasphere``. It is lazy.

    `model` comes from :func:`fit_plasmasphere`. Invert the rest on ``Grid.orbit_plane(ds, top=1000)``.
    ``plasmasphere_resolved`` is false for rays far from the fit's own, where it may be wrong by several TECU.
    """
    require(ds, ("stec",), TEC_DATA)
    if getattr(model, "attrs", {}).get("method") != "plasmasphere" or "stec_plasmasphere" in ds:
        raise XionoError(
            "This needs a model from ds.tomo.fit_plasmasphere(), and TEC from which none has yet been removed."
        )
    above = _along_rays(functools.partial(predict_plasmasphere, bottom=BASE), model, ds)
    ds = ds.assign(
        stec=ds["stec"].copy(data=(ds["stec"] - above).data),
        stec_plasmasphere=above.assign_attrs(long_name="slant TEC above 1000 km"),
        plasmasphere_resolved=(_along_rays(resolved_along, model[["resolved"]], ds) > 0).assign_attrs(
            units="1", long_name="whether the fit had rays near this one"
        ),
    )
    return record(ds.drop_vars("stec_detrended", errors="ignore").assign(vtec=to_vertical(ds)), "remove_plasmasphere")


def _along_rays(predictor: _Predictor, image: xr.Dataset, ds: xr.Dataset) -> xr.DataArray:
    require(ds, ("elevation", "azimuth", *POSITION, "time"), TEC_DATA)
    arrays = [*(ds[name] for name in (*POSITION, "elevation", "azimuth")), lazy_time(ds["elevation"])]
    function = functools.partial(_block, predictor, image.compute())
    tec = xr.apply_ufunc(function, *arrays, dask="parallelized", output_dtypes=[float], keep_attrs=False)
    attrs = common("stec", long_name="slant TEC that the image implies")
    return tec.transpose(*ds.get("stec", ds["elevation"]).dims, ...).rename("stec_predicted").assign_attrs(attrs)


def _block(predictor: _Predictor, image: xr.Dataset, *arrays: np.ndarray) -> np.ndarray:
    *geometry, time = np.broadcast_arrays(*arrays)
    known = np.isfinite(sum(geometry)) & (geometry[3] >= 0)
    out = np.full(known.shape, np.nan)
    if known.any():
        out[known] = predictor(
            image, ray_geometry(*(array[known] for array in geometry), time[known], as_time(image["time"]))
        )
    return out
