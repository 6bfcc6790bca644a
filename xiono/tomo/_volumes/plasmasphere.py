"""Schreiter's model of the plasma above 1000 km: a density and two scale heights, each a sum of spherical harmonics."""

import math
from dataclasses import dataclass

import numpy as np
import scipy
import xarray as xr

from xiono._core.computing import one_blas_thread
from xiono._core.constants import TECU
from xiono._core.errors import XionoError, require, warn
from xiono._core.fit_record import record_of, with_record
from xiono._core.metadata import TIME, cf, common, stamp
from xiono._core.tidying import tidy_inputs
from xiono.geometry._field_models import harmonics
from xiono.geometry._frames import (
    EARTH_RADIUS,
    TEC_DATA,
    distance_to_shell,
    lat_lon,
    length,
    refuse_ground,
    unit_vector,
)
from xiono.geometry._magnetic import to_magnetic
from xiono.geometry._times import Duration, after, as_seconds, as_time
from xiono.tomo._rays import Samples
from xiono.tomo._volumes.volume_problem import thinned_rays

BASE, _JOIN, _TOP = 1000.0, 2000.0, 20200.0  # km
_TERMS = (36, 25, 25)  # degrees 5, 4 and 4
_FIRST = np.log([1e10, 700.0, 3000.0])  # m-3, km, km
_PRIOR = (1.0, 0.3, 0.3)  # standard deviation of each logarithm's coefficients, over 1 + degree
_BIAS = 2.0  # TECU of an arc of absolute TEC
_NOISE = 0.2  # TECU, against which the prior is weighed
_DEGREES = np.sqrt(np.arange(36)).astype(int)
_SCHMIDT = np.array(
    [
        math.sqrt((2 if m else 1) * math.factorial(n - abs(m)) / math.factorial(n + abs(m)))
        for n in range(6)
        for m in range(-n, n + 1)
    ]
)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
_MAX_RAYS = 60_000
_BLOCK = 5000  # rays predicted at once
_LOWEST_RECEIVER = 600  # km
_NEAR = 10  # degrees from a ray within which the model is resolved


def _basis(mlat: np.ndarray, mlt: np.ndarray) -> np.ndarray:
    """Schmidt's harmonics up to degree 5, on the last axis."""
    places = unit_vector(mlat, 15 * mlt)
    terms = harmonics(places.reshape(-1, 3), 5).T * _SCHMIDT
    return terms.reshape(*places.shape[:-1], -1)


def _fields(basis: np.ndarray, coefficients: np.ndarray) -> list[np.ndarray]:
    """N1000, H1 and H2."""
    parts = np.split(coefficients, np.cumsum(_TERMS)[:-1])
    return [
        np.exp(first + np.clip(basis[..., : part.size] @ part, -12, 12))
        for first, part in zip(_FIRST, parts, strict=True)
    ]


@dataclass(frozen=True)
class _Lines:
    """Ten Gauss-Legendre nodes below 2000 km and ten above, on (ray, node)."""

    basis: np.ndarray
    altitude: np.ndarray
    path: np.ndarray  # TECU per m-3

    @classmethod
    def of(cls, rays: Samples, epoch: np.datetime64, bottom: float) -> "_Lines":
        shells = EARTH_RADIUS + np.array([bottom, _JOIN, _TOP])
        cuts = distance_to_shell(length(rays.position)[:, None], rays.elevation[:, None], shells)
        half = np.diff(cuts)[..., None] / 2
        distance = (cuts[:, :-1, None] + half * (1 + _NODES)).reshape(len(rays), -1, 1)
        points = rays.position[:, None] + distance * rays.direction[:, None]
        time = after(epoch, rays.time)[:, None]
        mlat, mlt = to_magnetic(*lat_lon(points), 0.0, time, coordinates="dipole")
        path = (half * _WEIGHTS).reshape(len(rays), -1) * 1e3 / TECU
        return cls(_basis(mlat, mlt), length(points) - EARTH_RADIUS, path)

    def content(self, coefficients: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
        """TECU at each node, and the derivatives of its logarithm by those of the three fields."""
        n1000, h1, h2 = _fields(self.basis, coefficients)
        fall_below = (np.minimum(self.altitude, _JOIN) - BASE) / h1
        fall_above = np.maximum(self.altitude - _JOIN, 0) / h2
        profile = np.exp(np.minimum(-fall_below - fall_above, 30))
        return self.path * n1000 * profile, [np.ones_like(fall_below), fall_below, fall_above]

    def tec(self, coefficients: np.ndarray) -> np.ndarray:
        content, _ = self.content(coefficients)
        return content.sum(axis=1)

    def jacobian(self, coefficients: np.ndarray) -> np.ndarray:
        content, slopes = self.content(coefficients)
        by_field = [
            ((content * slope)[:, None] @ self.basis[..., :count])[:, 0]
            for slope, count in zip(slopes, _TERMS, strict=True)
        ]
        return np.hstack(by_field)


@tidy_inputs
def fit_plasmasphere(ds: xr.Dataset, *, time_step: Duration = 30) -> xr.Dataset:
    """Fit the plasma above 1000 km to a few hours of TEC from receivers at about 700 km or higher, such as the Sentinels.

    The density is N1000 exp(-(h - 1000) / H1) up to 2000 km, and falls on with H2 above. The logarithms of the three
    are spherical harmonics of degrees 5, 4 and 4 in dipole MLAT and MLT. Each arc has a bias: free for relative
    TEC, which then leaves a uniform part of the content uncertain, and about 2 TECU for absolute TEC.

    Parameters
    ----------
    ds
        Up to 26 hours of TEC, as from :func:`xiono.open_tec`. A receiver that flies too low gives a warning.
    time_step
        The spacing to which the samples are thinned, in seconds or as in "1min". A longer one needs less time and
        memory.

    Returns
    -------
    xarray.Dataset
        ``n1000``, ``h1``, ``h2`` and the content ``vtec``, which is ``vtec_low`` up to 2000 km and ``vtec_high`` above,
        on ``mlat, mlt``; ``resolved`` where rays passed near; and ``bias`` on ``arc``. ``predict`` and ``plot`` work on it.
    """
    require(ds, ("stec", "time"), TEC_DATA)
    refuse_ground(ds)
    rays, epoch, ds = thinned_rays(ds, as_seconds(time_step, "time_step"), "one fit of the plasmasphere", 26 * 60)
    if len(rays) > _MAX_RAYS:
        raise XionoError(f"There are {len(rays):,} rays, and the limit for memory is {_MAX_RAYS:,}. Raise time_step.")
    lowest = length(rays.position).min() - EARTH_RADIUS
    if lowest < _LOWEST_RECEIVER:
        warn(
            f"A receiver flies at {lowest:.0f} km, where the F region does not follow this model. "
            f"Use those above {_LOWEST_RECEIVER} km."
        )
    lines = _Lines.of(rays, epoch, 0.0)
    _, first, arc = np.unique(rays.arc, return_index=True, return_inverse=True)
    share_of_arc = rays.count / np.bincount(arc, rays.count)[arc]
    arc_mean = scipy.sparse.csr_array((share_of_arc, (arc, np.arange(arc.size))))
    bias_weight = 1 / _BIAS if ds["stec"].attrs.get("level") == "absolute" else 0.0
    spread = _prior_spread()

    def whitened(values: np.ndarray) -> np.ndarray:
        means = arc_mean @ values
        within_arcs = ((values - means[arc]).T * np.sqrt(rays.count) / _NOISE).T
        return np.concatenate([within_arcs, means * bias_weight])

    def residuals(coefficients: np.ndarray) -> np.ndarray:
        return np.concatenate([whitened(lines.tec(coefficients) - rays.value), coefficients / spread])

    def jacobian(coefficients: np.ndarray) -> np.ndarray:
        return np.vstack([whitened(lines.jacobian(coefficients)), np.diag(1 / spread)])

    with one_blas_thread():
        start = np.zeros(spread.size)
        fit = scipy.optimize.least_squares(residuals, start, jacobian, x_scale=spread, ftol=1e-6, max_nfev=100)
    if not fit.success:
        warn("The fit of the plasmasphere did not settle. Look for cycle slips, or give more hours of data.")
    miss = rays.value - lines.tec(fit.x)
    bias = arc_mean @ miss
    result = _maps(fit.x, rays, epoch).assign(
        bias=("arc", bias, cf("TECU", "measured less modelled TEC of the arc")),
        misfit=((), np.std(miss - bias[arc]), cf("TECU", "rms misfit, less each arc's bias")),
    )
    labels = {
        f"arc_{dim}": ("arc", ds[dim].values[getattr(rays, dim)[first]], common(dim))
        for dim in ("receiver", "prn")
        if dim in ds.coords
    }
    labels["arc_start"] = ("arc", after(epoch, rays.time[first]), {"long_name": "start of the arc"})
    result = result.assign_coords(labels).assign_attrs(method="plasmasphere", magnetic_coordinates="dipole")
    return with_record(stamp(result, "Plasmasphere", ds, time_step=time_step))


def _prior_spread() -> np.ndarray:
    """The standard deviation of each coefficient. That of a field's mean is doubled."""
    parts = []
    for size, count in zip(_PRIOR, _TERMS, strict=True):
        degree = _DEGREES[:count]
        parts.append(size / (1 + degree) * np.where(degree == 0, 2, 1))
    return np.concatenate(parts)


def _maps(coefficients: np.ndarray, rays: Samples, epoch: np.datetime64) -> xr.Dataset:
    mlat, mlt = np.arange(-89.0, 90, 2), np.arange(0.25, 24, 0.5)
    n1000, h1, h2 = _fields(_basis(mlat[:, None], mlt), coefficients)
    n2000 = n1000 * np.exp((BASE - _JOIN) / h1)
    low = n1000 * h1 * -np.expm1((BASE - _JOIN) / h1) * 1e3 / TECU
    high = n2000 * h2 * -np.expm1((_JOIN - _TOP) / h2) * 1e3 / TECU
    ray_mlat, ray_mlt = _crossings(rays, epoch)
    crossings = scipy.spatial.KDTree(unit_vector(ray_mlat, 15 * ray_mlt))
    to_nearest_ray, _ = crossings.query(unit_vector(mlat[:, None], 15 * mlt))
    variables = {
        "vtec": (low + high, common("vtec", long_name="vertical TEC above 1000 km")),
        "vtec_low": (low, common("vtec", long_name="vertical TEC from 1000 to 2000 km")),
        "vtec_high": (high, common("vtec", long_name="vertical TEC above 2000 km")),
        "n1000": (n1000, common("density", long_name="density at 1000 km")),
        "h1": (h1, cf("km", "scale height below 2000 km")),
        "h2": (h2, cf("km", "scale height above 2000 km")),
        "resolved": (to_nearest_ray < np.radians(_NEAR), cf("1", f"whether rays passed within {_NEAR} degrees")),
    }
    coords = {"mlat": ("mlat", mlat, common("mlat")), "mlt": ("mlt", mlt, common("mlt")), "time": ((), epoch, TIME)}
    ds = xr.Dataset({name: (("mlat", "mlt"), *pair) for name, pair in variables.items()}, coords)
    model = cf("1", "number of coefficients", coefficients=coefficients)
    return ds.assign(model=((), coefficients.size, model))


def _crossings(rays: Samples, epoch: np.datetime64) -> tuple[np.ndarray, np.ndarray]:
    """Dipole MLAT and MLT where the rays reach 2000 km."""
    path = distance_to_shell(length(rays.position), rays.elevation, EARTH_RADIUS + _JOIN)
    pierce = rays.position + path[:, None] * rays.direction
    return to_magnetic(*lat_lon(pierce), 0.0, after(epoch, rays.time), coordinates="dipole")


def resolved_along(model: xr.Dataset, rays: Samples) -> np.ndarray:
    mlat, mlt = (xr.Variable("ray", values) for values in _crossings(rays, as_time(model["time"])))
    return model["resolved"].sel(mlat=mlat, mlt=mlt, method="nearest").values


def predict_plasmasphere(model: xr.Dataset, rays: Samples, bottom: float = 0.0) -> np.ndarray:
    coefficients = np.asarray(record_of(model)["model"]["coefficients"])
    epoch = as_time(model["time"])
    blocks = (rays[start : start + _BLOCK] for start in range(0, len(rays), _BLOCK))
    return np.concatenate([_Lines.of(block, epoch, bottom).tec(coefficients) for block in blocks])
