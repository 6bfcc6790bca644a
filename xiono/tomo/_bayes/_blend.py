"""Put the windows of a pass together on the image's cells (eq. 11)."""

import itertools

import numpy as np
import scipy

from xiono.geometry._space import normalised
from xiono.tomo._bayes._cells import Cells, Places, on_cells
from xiono.tomo._bayes._model import LONG
from xiono.tomo._bayes._passes import DRAWS, Fitted, Piece, times_shown

_NEAR = 600.0  # km from the tracks within which each cell is worked out
_LATTICE = 150.0  # km between the points from which farther cells are interpolated. The image is smooth there.


def blended(fitted: Fitted, directions: np.ndarray, shares: np.ndarray, rays: np.ndarray) -> tuple[Cells, np.ndarray]:
    """The cells in these `directions`, and the seconds from the image's time to when each was seen.

    `shares` and `rays` are on (window, cell).
    """
    pieces = fitted.pieces
    if len(pieces) == 1:
        seen = np.full(len(directions), pieces[0].window.time)
        return _of_piece(pieces[0], directions, seen, rays[0]), seen
    seen = times_shown(fitted.event.rays, directions)
    parts = []
    for piece, share, count in zip(pieces, shares, rays, strict=True):
        own = np.flatnonzero(share)
        if own.size:
            parts.append((own, share[own], _of_piece(piece, directions[own], seen[own], count[own])))
    return _with_common_level(_mixed(parts, len(directions)), shares), seen


def _mixed(parts: list[tuple[np.ndarray, np.ndarray, Cells]], size: int) -> Cells:
    """From each window's cells, their shares and their values. Where two disagree, that adds to the error."""
    doubted = max(len(cells.if_mistracked) for _, _, cells in parts)
    out = Cells(*np.zeros((5, size)), np.zeros((DRAWS, size), "f4"), np.zeros((doubted, size)))  # type: ignore[call-arg]
    for own, share, cells in parts:
        if len(cells.if_mistracked) < doubted:
            cells = cells._replace(if_mistracked=cells.mean + cells.scatter[-doubted:])
        for total, values in zip(out, cells, strict=True):
            total[..., own] += (share * values).astype(total.dtype)
    random = np.random.default_rng(3)
    for own, share, cells in parts:
        departure = np.sqrt(share) * (cells.mean - out.mean[own])
        out.variance[own] += departure**2
        out.scatter[:, own] += np.outer(random.standard_normal(DRAWS), departure).astype("f4")
    return out


def _with_common_level(cells: Cells, shares: np.ndarray) -> Cells:
    """Closing the seams narrows the draws, but not the stated errors. The draws get the rest as an error of the whole level."""
    known = np.flatnonzero((cells.resolved >= 0.5) & (cells.mean > 0))
    missing = (cells.variance[known] - cells.scatter[:, known].var(axis=0)) / cells.mean[known] ** 2
    in_windows = [missing[share[known] > 0.5] for share in shares]
    sizes = np.sqrt([max(np.median(own), 0) if own.size else 0 for own in in_windows])
    factors = np.outer(np.random.default_rng(4).standard_normal(DRAWS), sizes @ shares).astype("f4")
    return cells._replace(
        scatter=cells.scatter + factors * cells.mean.astype("f4"),
        if_mistracked=cells.if_mistracked * (1 + factors[: len(cells.if_mistracked)]),
    )


def _of_piece(piece: Piece, directions: np.ndarray, seen: np.ndarray, rays: np.ndarray) -> Cells:
    layer = piece.fit.layer
    places = Places(*layer.shell.project(directions), seen)
    track = np.column_stack(layer.shell.project(normalised(piece.fit.noise.rays.position)))
    distance = scipy.spatial.KDTree(np.unique(track.round(-1), axis=0)).query(
        np.column_stack(places[:2]), distance_upper_bound=_NEAR
    )[0]
    near, far = np.flatnonzero(distance < np.inf), np.flatnonzero(distance == np.inf)
    nodes, weights = _lattice(piece, places.at(far))
    if 2 * nodes.x.size >= far.size:
        return on_cells(piece, places, rays)

    wanted = Places(*(np.concatenate(pair) for pair in zip(places.at(near), nodes, strict=True)))
    cells = on_cells(piece, wanted, np.pad(rays[near], (0, nodes.x.size)))
    order = np.argsort(np.concatenate([near, far]))
    spread = scipy.sparse.block_diag([scipy.sparse.eye_array(near.size), weights], format="csr", dtype="f4")[order]
    return Cells(*((spread @ values.T).T for values in cells))


def _lattice(piece: Piece, places: Places) -> tuple[Places, "scipy.sparse.csr_array"]:
    """The points of a lattice about the places, and their weights on (place, point). Past the modes, all is level."""
    box = piece.fit.layer.boxes[LONG]
    x = np.clip(places.x - box.x0, 0, box.width) / _LATTICE
    y = np.clip(places.y - box.y0, 0, box.height) / _LATTICE
    corners = list(itertools.product((0, 1), repeat=2))
    nodes = np.concatenate([np.floor(x) + i + 1j * (np.floor(y) + j) for i, j in corners])
    shares = np.concatenate([abs(1 - i - x % 1) * abs(1 - j - y % 1) for i, j in corners])
    nodes, column = np.unique(nodes, return_inverse=True)
    row = np.tile(np.arange(x.size), len(corners))
    weights = scipy.sparse.csr_array((shares, (row, column)), shape=(x.size, nodes.size))
    seen = np.bincount(column, places.seen[row], nodes.size) / np.bincount(column, minlength=nodes.size)
    return Places(box.x0 + _LATTICE * nodes.real, box.y0 + _LATTICE * nodes.imag, seen), weights
