"""Hand figures to a backend, which is loaded only then."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from xiono._core._writing import write_files
from xiono.plot._drawing._figure import Panel
from xiono.plot._drawing._notebook import load_scripts
from xiono.plot._drawing._options import Options

_ON_SCREEN = 2  # panels side by side that fit a notebook on a laptop


def draw(panels: Sequence[Panel], options: Options, *, columns: int | None = None, heading: str = "") -> Any:
    """A HoloViews object for "bokeh", a Figure for "matplotlib". The `heading` stands over all the panels."""
    if len(panels) == 1:
        title = "\n".join(filter(None, (heading, panels[0].title)))
        panels, heading = [_titled(dataclasses.replace(panels[0], title=title), options)], ""
    elif options.title is not None:
        heading = options.title
    if options.is_printed:
        from xiono.plot._drawing._matplotlib import figure

        return figure(panels, options, columns or _printed_columns(len(panels)), heading)
    load_scripts()
    from xiono.plot._drawing._bokeh import layout

    return layout(panels, options, columns or _ON_SCREEN, heading)


def _printed_columns(count: int) -> int:
    if count == 4:
        return 2
    return 3 if count <= 9 else 4


def _titled(panel: Panel, options: Options) -> Panel:
    return panel if options.title is None else dataclasses.replace(panel, title=options.title)


def draw_frames(frames: Mapping[str, Panel], dimension: str, options: Options) -> Any:
    """Panels behind a slider for "bokeh", side by side for "matplotlib"."""
    if options.is_printed or len(frames) == 1:
        return draw(list(frames.values()), options)
    load_scripts()
    from xiono.plot._drawing._bokeh import slider

    return slider({label: _titled(panel, options) for label, panel in frames.items()}, dimension, options)


def draw_on_demand(labels: list[str], panel: Callable[[str], Panel], dimension: str, options: Options) -> Any:
    """Panels behind a slider, each made when it is first shown. It needs a live notebook."""
    load_scripts()
    from xiono.plot._drawing._bokeh import live_slider

    return live_slider(labels, lambda label: _titled(panel(label), options), dimension, options)


def write_gif(panels: Sequence[Panel], path: Path, options: Options) -> None:
    from xiono.plot._drawing._matplotlib import save_gif

    titled = [_titled(panel, options) for panel in panels]
    write_files({path: functools.partial(save_gif, titled, options)})
