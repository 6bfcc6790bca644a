"""Label a fitted layer as an image, and predict TEC from such an image."""

import dataclasses

import numpy as np
import scipy
import xarray as xr

from xiono._errors import warn
from xiono._metadata import cf, common
from xiono._threads import one_blas_thread
from xiono.tomo._bayes import Fit, solve
from xiono.tomo._event import Event, cell_directions
from xiono.tomo._evidence import SIZES, far_variance
from xiono.tomo._field_lines import Nodes, along_rays
from xiono.tomo._image import count_rays, label_image
from xiono.tomo._layer import GLOBALS, NONLINEAR, PLASMASPHERE, PROFILE, Layer, View, in_tecu, plasmasphere_columns
from xiono.tomo._modes import matern_tail
from xiono.tomo._observations import Samples
from xiono.tomo._positivity import positive_quantile, positive_shift

_BLOCK = 2000  # cells or rays handled at once
_EQUATORIAL = 0.9  # flatness, a dip of 18 degrees
_SHAPE_ERROR = 0.05  # of the level when no probe fixes it, for profiles that three numbers do not describe
_LIGHT_IONS = 4e9  # m-3 that may belong to the plasmasphere, whose share at the receiver TEC cannot tell
_DRAWS = 100
_CHECKS = 80  # places at which the fit is held positive
_RESOLVED = 0.5  # the share of the pattern's prior variance that may be left in a resolved cell ...
_ALWAYS_RESOLVED = 0.05  # ... unless its relative error is below this anyway
_SEEN = 0.97  # the share of a ray's content, from below, whose cells it counts as crossing


def invert_bayes(event: Event) -> xr.Dataset:
    with one_blas_thread():
        fit = _kept_positive(solve(event))
        rays = _ray_counts(event, fit)
        mean, variance, resolved, draws = _on_cells(fit, cell_directions(event.labels), rays.ravel())
    if not fit.converged:
        warn(
            f"The fit still moved after {fit.steps} steps, so trust its error bars less. "
            "Look for cycle slips, or select a shorter pass."
        )
    if fit.layer.flatness > _EQUATORIAL:
        warn(
            "The pass is within about 10 degrees of the dip equator, where plasma above the receiver is not tied to "
            "plasma beside it. Away from the track, errors can be several times the error bars."
        )
    dims, shape, std = event.grid.dims, event.grid.shape, np.sqrt(variance)
    density = positive_quantile(mean, std, 0.5).reshape(shape)
    image = label_image(event, density, (rays > 0) & resolved.reshape(shape), rays)
    image["density"] = (dims, density, common("density", comment="posterior median"))
    image["density_std"] = (dims, std.reshape(shape), cf("m-3", "standard error of the electron density"))
    draws = positive_quantile(mean, std, scipy.special.ndtr(draws / std)).astype("f4").reshape(-1, *shape)
    image["density_draws"] = (("draw", *dims), draws, cf("m-3", "electron density in random draws from the posterior"))
    return image[["density", "density_std", "ratio", "resolved", "rays", "density_draws"]].assign(_summary(fit))


def _kept_positive(fit: Fit) -> Fit:
    """Shift the fields so that they are positive under the rays. The covariance stays, which errs on the wide side."""
    nodes, whitened = fit.view.nodes, fit.posterior.whitened
    rays = np.linspace(0, len(fit.rays) - 1, _CHECKS).astype(int)
    heights = np.resize([0, 6, 0, 12], _CHECKS)
    mean, design, lacking = _on_shell(fit, nodes.x[rays, heights], nodes.y[rays, heights])
    design[:, NONLINEAR] = 0
    spread = design.astype(float) - (design @ whitened.T) @ whitened  # its covariance with the state, and with itself:
    covariance = spread @ design.T
    covariance = (covariance + covariance.T) / 2 + np.diag(lacking + 1e-4 * _squares(design))
    shift = positive_shift(mean, covariance) @ spread * fit.posterior.spread
    shift[NONLINEAR] = 0
    return dataclasses.replace(fit, layer=dataclasses.replace(fit.layer, state=fit.layer.state + shift))


def _ray_counts(event: Event, fit: Fit) -> np.ndarray:
    """How many of the averaged rays cross each cell's field lines below most of their content."""
    weights, nodes = fit.view.weights, fit.view.nodes
    below = np.cumsum(weights, axis=1) - weights < _SEEN * weights.sum(axis=1, keepdims=True)
    finer = np.linspace(0, below.shape[1] - 1, 8 * below.shape[1])
    low = np.minimum(finer.astype(int), below.shape[1] - 2)
    share = finer - low
    ray, point = np.nonzero(below[:, low])
    x, y = (v[ray, low[point]] * (1 - share[point]) + v[ray, low[point] + 1] * share[point] for v in (nodes.x, nodes.y))
    cells = event.grid._locate(fit.layer.shell.direction(x, y), event.time, float(event.labels["altitude"]))
    return count_rays(ray, cells, event.grid.shape)


def _on_shell(fit: Fit, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """At map points: the density, its derivatives by the standardised state, and the variance that the modes lack."""
    layer, zero = fit.layer, np.zeros((x.size, 1))
    nodes = Nodes(x[:, None], y[:, None], zero, zero, zero + 1 / layer.unit[0])
    view = View(layer, nodes, layer.modulation(nodes))
    design = view.jacobian() * fit.posterior.spread.astype("f4")
    return view.content[:, 0], design, _unmodelled_variance(fit, x, y, design, view.modulation[:, 0])


def _on_cells(fit: Fit, cells: np.ndarray, rays: np.ndarray) -> list[np.ndarray]:
    """The density's mean and variance, whether the data fix it relative to the crossed cells, and zero-mean draws."""
    x, y = fit.layer.shell.project(np.nan_to_num(cells))
    whitened, unit = fit.posterior.whitened, fit.layer.unit[0]
    crossed = np.argsort(-rays, kind="stable")[: max(np.count_nonzero(rays) // 2, 1)]
    crossed = crossed[:: -(-crossed.size // 200)]
    level, typical, _ = (values.mean(axis=0) for values in _on_shell(fit, x[crossed], y[crossed]))
    overall, fields = slice(len(GLOBALS)), slice(len(GLOBALS), None)
    random, usual = np.random.default_rng(0), whitened[:, fields] @ typical[fields]
    draws, blocks = fit.posterior.draws(_DRAWS, random), []
    gain = random.standard_normal((_DRAWS, 1))
    for start in range(0, x.size, _BLOCK):
        mean, design, lacking = _on_shell(fit, x[start : start + _BLOCK], y[start : start + _BLOCK])
        seen = design @ whitened.T
        variance = np.maximum(_squares(design) - _squares(seen), 0) + lacking
        left = _squares(design[:, fields] - typical[fields]) - _squares(
            seen - design[:, overall] @ whitened[:, overall].T - usual
        )
        prior = _squares(design[:, fields]) + lacking
        resolved = left + lacking < np.maximum(_RESOLVED * prior, (_ALWAYS_RESOLVED * level) ** 2)
        scatter = draws @ design.T + np.sqrt(lacking) * random.standard_normal((_DRAWS, mean.size))
        unseen = fit.layer.fixed_content * np.hypot(_SHAPE_ERROR * mean, _LIGHT_IONS / unit)
        variance, scatter = variance + unseen**2, scatter + gain * unseen
        blocks.append((unit * mean, unit**2 * variance, resolved, unit * scatter))
    return [np.concatenate(part, axis=-1) for part in zip(*blocks, strict=True)]


def _squares(rows: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", rows, rows).astype(float)


def _unmodelled_variance(
    fit: Fit, x: np.ndarray, y: np.ndarray, design: np.ndarray, modulation: np.ndarray
) -> np.ndarray:
    """What the prior has and the modes lack: the shortest waves, and all waves near and past a box's edge."""
    contrast, length, smoothness = np.exp(fit.sizes[:3])
    (long, short, _), parts = fit.layer.boxes, fit.layer.parts
    finest = contrast**2 * matern_tail(short.high, length, smoothness)
    short_total = float(np.sum(fit.posterior.spread[parts[1]] ** 2)) / 4
    totals = (max(far_variance(fit.sizes) - short_total - finest, 0), short_total * modulation**2)
    out = finest * modulation**2
    for box, part, total, rim in zip((long, short), parts, totals, (1200.0, 300.0), strict=False):
        out += np.maximum(total - _squares(design[:, part]), 0) * np.clip(1 - box.depth(x, y) / rim, 0, 1)
    return out


def _summary(fit: Fit) -> dict[str, tuple]:
    posterior, layer = fit.posterior, fit.layer

    height, slope = layer.scale_height()
    slope = slope * posterior.spread[PROFILE]
    sizes = {name: float(size) for (name, *_), size in zip(SIZES, np.exp(fit.sizes), strict=True)}
    out: dict[str, tuple] = {
        "scale_height": ((), height, cf("km", "height over which the density falls by e")),
        "scale_height_std": (
            (),
            np.sqrt(slope @ posterior.covariance(PROFILE) @ slope),
            cf("km", "standard error of the scale height"),
        ),
        "misfit": ((), fit.misfit, cf("TECU", "rms misfit of the averaged TEC, less each arc's offset")),
        "model": (
            (),
            fit.steps,
            cf("1", "steps of the fit; the attributes hold the fitted layer", **sizes, **layer.to_attrs()),
        ),
    }
    return out


def predict_bayes(image: xr.Dataset, rays: Samples) -> np.ndarray:
    layer = Layer.from_attrs(image["model"].attrs)
    tec = plasmasphere_columns(layer, rays) @ layer.state[PLASMASPHERE]
    for start in range(0, len(rays), _BLOCK):
        nodes = in_tecu(along_rays(rays[start : start + _BLOCK], layer.shell, layer.year))
        tec[start : start + _BLOCK] += View(layer, nodes, layer.modulation(nodes)).content.sum(axis=1)
    return tec
