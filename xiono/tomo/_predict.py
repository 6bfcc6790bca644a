"""The slant TEC that a result implies."""

import functools
from collections.abc import Callable

import numpy as np
import xarray as xr

from xiono._core.computing import lazy_time
from xiono._core.errors import XionoError, require
from xiono._core.metadata import check_format, common, record
from xiono._core.tidying import tidy_inputs
from xiono.geometry._frames import POSITION, TEC_DATA
from xiono.geometry._grids import is_volume
from xiono.geometry._times import as_time
from xiono.tec._sightlines import to_vertical
from xiono.tomo._bayes.bayes_image import predict_bayes
from xiono.tomo._follestad import predict_follestad
from xiono.tomo._image import IMAGE, entry_of, warn_if_cut, with_regular_axes
from xiono.tomo._rays import Samples, ray_geometry
from xiono.tomo._shell_maps import along_rays, is_nowcast, one_nowcast
from xiono.tomo._volumes.plasmasphere import BASE, predict_plasmasphere, resolved_along
from xiono.tomo._volumes.volume_image import predict_volume

_Predictor = Callable[[xr.Dataset, Samples], np.ndarray]
_BY_METHOD: dict[str, _Predictor] = {
    "bayes": predict_bayes,
    "follestad": predict_follestad,
    "plasmasphere": predict_plasmasphere,
}


@tidy_inputs
def predict(image: xr.Dataset, ds: xr.Dataset) -> xr.DataArray:
    """Compute the slant TEC that an image implies along lines of sight, to compare it with what was measured.

    The prediction holds no arc offsets, so compare it with measurements about each arc's mean. For "follestad" it
    stands for detrended TEC. A "bayes" image predicts from its fitted model, whatever was done to its cells. Other images
    predict from their cells, and warn if some were cut away.

    Parameters
    ----------
    image
        One image from :func:`invert`, a model from :func:`fit_plasmasphere`, or a nowcast, which is NaN beyond its
        maps and times. It may have been saved and opened again.
    ds
        TEC whose positions, elevations and azimuths give the lines of sight. It need not be what was inverted.

    Returns
    -------
    xarray.DataArray
        Slant TEC (TECU) in the shape of ``ds.stec``. It is lazy if `ds` is, and NaN for rays below the horizon.

    Examples
    --------
    >>> import xiono
    >>> ds = xiono.synthetic.crossing(receivers="A", cadence=10).tec
    >>> image = ds.tomo.invert(xiono.Grid.around(ds), method="follestad")
    >>> image.tomo.predict(ds).shape == ds.stec.shape
    True
    """
    if is_nowcast(image):
        return _on_rays(functools.partial(along_rays, one_nowcast(image)), ds)
    require(image, ("time",), IMAGE)
    check_format(image)
    if is_volume(image):
        image = with_regular_axes(image)
        warn_if_cut(image)
        return _along_rays(predict_volume, image[["density"]], ds)
    if image.attrs.get("method") not in _BY_METHOD or "model" not in image or image["model"].ndim:
        raise XionoError(f"This needs {IMAGE}: a single one, with its attributes. Of a series, select one with isel.")
    entry_of(image, "model")
    if image.attrs["method"] == "follestad":
        warn_if_cut(image)
    return _along_rays(_BY_METHOD[image.attrs["method"]], image.drop_vars("density_draws", errors="ignore"), ds)


@tidy_inputs
def remove_plasmasphere(ds: xr.Dataset, model: xr.Dataset) -> xr.Dataset:
    """Take the plasma above 1000 km off the TEC, so that the ionosphere below can be imaged alone. It is lazy.

    Invert the result on ``Grid.orbit_plane(ds, top=1000)``.

    Parameters
    ----------
    ds
        TEC from which no plasmasphere has yet been removed.
    model
        The plasmasphere, from :func:`fit_plasmasphere`.

    Returns
    -------
    xarray.Dataset
        `ds` with a smaller ``stec`` and ``vtec``, and with the slant TEC that was taken off as ``stec_plasmasphere``
        (TECU). ``plasmasphere_resolved`` is false for rays far from the fit's own, where that may be wrong by several
        TECU. Any ``stec_detrended`` is dropped.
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
    return _on_rays(functools.partial(_block, predictor, image.compute()), ds)


def _on_rays(function: Callable[..., np.ndarray], ds: xr.Dataset) -> xr.DataArray:
    """`function` of the receivers' positions, the elevations, the azimuths and the times."""
    require(ds, ("elevation", "azimuth", *POSITION, "time"), TEC_DATA)
    arrays = [*(ds[name] for name in (*POSITION, "elevation", "azimuth")), lazy_time(ds["elevation"])]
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
