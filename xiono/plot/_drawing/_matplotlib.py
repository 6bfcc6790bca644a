"""Draw figures with matplotlib, for print. They are not handed to pyplot, so nothing needs closing."""

import io
import math
from collections.abc import Sequence
from typing import Any

import matplotlib.dates
import matplotlib.figure
import matplotlib.patheffects
import numpy as np

from xiono.plot._drawing._figure import Layer, Line, Mesh, Panel, Points

_MAP_INCHES = (5.9, 5.0)
_GRAPH_INCHES = (6.4, 3.2)
_FRAME_MILLISECONDS = 250
_LEGEND_ROWS = 5
_POINTS_PER_PIXEL = 0.75


class Figure(matplotlib.figure.Figure):
    """A figure that shows itself in a notebook without pyplot."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


def figure(panels: Sequence[Panel], columns: int, ax: Any = None) -> Any:
    if ax is not None:
        paint(ax, panels[0])
        return ax.figure
    columns = min(columns, len(panels))
    rows = math.ceil(len(panels) / columns)
    width, height = _MAP_INCHES if panels[0].is_map else _GRAPH_INCHES
    fig = Figure(figsize=(width * columns, height * rows), layout="constrained")
    for i, panel in enumerate(panels):
        paint(fig.add_subplot(rows, columns, i + 1), panel)
    return fig


def save_gif(panels: Sequence[Panel], path: Any) -> None:
    """The figure is built and laid out once.

    So the panels may differ only in their titles, their cells' values and the places of their lines and points.
    """
    import PIL.Image
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    fig = figure(panels[:1], 1)
    canvas = FigureCanvasAgg(fig)
    fig.draw_without_rendering()
    fig.set_layout_engine("none")
    frames = []
    for panel in panels:
        _repaint(fig.axes[0], panel)
        canvas.draw()
        frames.append(PIL.Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))
    frames[0].save(path, save_all=True, append_images=frames[1:], duration=_FRAME_MILLISECONDS, loop=0)


def _repaint(ax: Any, panel: Panel) -> None:
    meshes = [layer for layer in panel.layers if isinstance(layer, Mesh)]
    for artist, mesh in zip(ax.collections, meshes, strict=True):
        artist.set_array(np.ma.masked_invalid(mesh.values))
    lines = [layer for layer in panel.layers if isinstance(layer, Line | Points)]
    for artist, line in zip(ax.lines, lines, strict=True):
        artist.set_data(line.x, line.y)
    ax.title.set_text(_plain(panel.title))


def paint(ax: Any, panel: Panel) -> None:
    for layer in panel.layers:
        _layer(ax, layer)
    ax.set(xlabel=_plain(panel.xlabel), ylabel=_plain(panel.ylabel), xlim=panel.xlim, ylim=panel.ylim)
    ax.set_title(_plain(panel.title), fontsize=10)
    if panel.is_map:
        ax.set(aspect="equal", xticks=[], yticks=[])
    elif any(np.asarray(layer.x).dtype.kind == "M" for layer in panel.layers):
        ax.xaxis.set_major_formatter(matplotlib.dates.ConciseDateFormatter(ax.xaxis.get_major_locator()))
    _, labels = ax.get_legend_handles_labels()
    if labels:
        place = "upper left" if panel.is_map else "best"
        ax.legend(loc=place, fontsize=7, ncols=math.ceil(len(labels) / _LEGEND_ROWS), framealpha=0.8)


def _layer(ax: Any, layer: Layer) -> None:
    if isinstance(layer, Mesh):
        low, high = layer.limits
        mesh = ax.pcolormesh(
            layer.x, layer.y, layer.values, cmap=layer.cmap, vmin=low, vmax=high, alpha=layer.alpha, rasterized=True
        )
        if layer.label:
            ax.figure.colorbar(mesh, ax=ax, label=_plain(layer.label), shrink=0.85)
    elif isinstance(layer, Line):
        style = "--" if layer.dashed else "-"
        ax.plot(layer.x, layer.y, color=layer.colour, lw=layer.width, ls=style, label=_plain(layer.label))
    elif isinstance(layer, Points):
        size = _POINTS_PER_PIXEL * layer.size
        ax.plot(layer.x, layer.y, "o", color=layer.colour, ms=size, mew=0, label=_plain(layer.label))
    else:
        halo = [matplotlib.patheffects.withStroke(linewidth=2, foreground="white", alpha=0.7)]
        for x, y, text in zip(layer.x, layer.y, layer.texts, strict=True):
            ax.text(
                x,
                y,
                _plain(text),
                color=layer.colour,
                fontsize=8,
                ha="center",
                va="center",
                clip_on=True,
                path_effects=halo,
            )


def _plain(text: str) -> str:
    return text.replace("$", r"\$")
