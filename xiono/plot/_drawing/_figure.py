"""Figures as plain data, which either backend can draw."""

import re
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

COLOURS = ("#0072b2", "#009e73", "#e69f00", "#cc79a7", "#d55e00", "#56b4e9", "#000000", "#8c564b", "#7f7f7f", "#bcbd22")
_TIE = "\N{NO-BREAK SPACE}"
_SHORTEST_LINE = 12  # characters
_GREYS = [f"#{level:02x}{level:02x}{level:02x}" for level in range(200, 232)]


@dataclass(frozen=True)
class Mesh:
    """Cells with corners `x` and `y`. Without a `label` it has no colour bar. A `fade` of 1 is all grey."""

    x: np.ndarray
    y: np.ndarray
    values: np.ndarray
    limits: tuple[float, float]
    label: str = ""
    cmap: Any = "viridis"
    log: bool = False
    fade: float = 0.0
    hover: Mapping[str, np.ndarray] = field(default_factory=dict)
    sweep: float = 0.0  # if its rows are rings about a pole: the degrees of each ring that one cell takes


@dataclass(frozen=True)
class Line:
    """A line that breaks at NaN. With a `label` it enters the legend. A white `halo` shows it on dark cells."""

    x: np.ndarray
    y: np.ndarray
    colour: str = "#000000"
    width: float = 1.5
    label: str = ""
    dashed: bool = False
    halo: bool = False


@dataclass(frozen=True)
class Points:
    x: np.ndarray
    y: np.ndarray
    colour: str = "#000000"
    size: float = 5.0
    label: str = ""


@dataclass(frozen=True)
class Texts:
    x: np.ndarray
    y: np.ndarray
    texts: Sequence[str]
    colour: str = "#333333"


Layer = Mesh | Line | Points | Texts


@dataclass(frozen=True)
class Panel:
    """One pair of axes. A map is square and hides its axes."""

    layers: Sequence[Layer]
    title: str = ""
    xlabel: str = ""
    ylabel: str = ""
    xlim: tuple[Any, Any] | None = None
    ylim: tuple[float, float] | None = None
    is_map: bool = False


def veil(mesh: Mesh, resolved: np.ndarray) -> Mesh:
    """Grey over the cells of `mesh` that are not resolved, in shades that hint at their values."""
    shade = np.nan_to_num(mesh.values, nan=sum(mesh.limits) / 2).clip(*mesh.limits)
    return Mesh(mesh.x, mesh.y, np.where(resolved, np.nan, shade), mesh.limits, cmap=_GREYS, log=mesh.log)


def faded(mesh: Mesh, resolved: np.ndarray, fade: float) -> Mesh:
    """Paler colours over the cells of `mesh` that are not resolved, whose values can still be read."""
    return replace(mesh, values=np.where(resolved, np.nan, mesh.values), label="", fade=fade, hover={})


def wrapped(text: str, characters: float) -> str:
    """With lines of about that length, so that none is cut off. Units in brackets stay together."""
    tied = re.sub(r"\([^()]{1,20}\)", lambda units: units[0].replace(" ", _TIE), text)
    lines = (
        textwrap.fill(line, max(int(characters), _SHORTEST_LINE), break_on_hyphens=False) for line in tied.split("\n")
    )
    return "\n".join(lines).replace(_TIE, " ")
