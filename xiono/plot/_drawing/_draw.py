"""Hand figures to a backend, which is loaded only then."""

import functools
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from xiono._core import XionoError, check_choice
from xiono._core._writing import write_files
from xiono.plot._drawing._figure import Panel


def draw(panels: Sequence[Panel], backend: str, *, columns: int = 3, ax: Any = None) -> Any:
    """A HoloViews object for "bokeh", a Figure for "matplotlib"."""
    check_choice("backend", backend, ("bokeh", "matplotlib"))
    if backend == "bokeh" and ax is None:
        from xiono.plot._drawing._bokeh import layout

        return layout(panels, columns)
    if ax is not None and len(panels) > 1:
        raise XionoError(f"This figure has {len(panels)} panels, which do not fit one ax. Leave ax out.")
    from xiono.plot._drawing._matplotlib import figure

    return figure(panels, columns, ax)


def draw_frames(frames: Mapping[str, Panel], dimension: str, backend: str, *, ax: Any = None) -> Any:
    """Panels behind a slider for "bokeh", side by side for "matplotlib"."""
    if backend != "bokeh" or ax is not None or len(frames) == 1:
        return draw(list(frames.values()), backend, ax=ax)
    from xiono.plot._drawing._bokeh import slider

    return slider(frames, dimension)


def draw_on_demand(labels: list[str], panel: Callable[[str], Panel], dimension: str) -> Any:
    """Panels behind a slider, each made when it is first shown. It needs a live notebook."""
    from xiono.plot._drawing._bokeh import live_slider

    return live_slider(labels, panel, dimension)


def write_gif(panels: Sequence[Panel], path: Path) -> None:
    from xiono.plot._drawing._matplotlib import save_gif

    write_files({path: functools.partial(save_gif, panels)})
