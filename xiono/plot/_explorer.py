"""Step through a catalogue."""

import os
from collections.abc import Iterable
from typing import Any

from xiono._core import XionoError, check_count
from xiono.geometry._time import iso
from xiono.io import open_catalog
from xiono.plot._drawing import Limits, Options, Panel, draw_frames, draw_on_demand
from xiono.plot._image import image_panel

_MOST_AT_ONCE = 20


def explore(
    store: str | os.PathLike[str],
    name: str | None = None,
    *,
    events: Iterable[int] | None = None,
    geography: bool = True,
    backend: str = "bokeh",
    title: str | None = None,
    width: int | None = None,
    height: int | None = None,
    cmap: Any = "viridis",
    clim: Limits | None = None,
    logz: bool | None = None,
    ax: Any = None,
) -> Any:
    """A slider over the images of a catalogue, each with its coastlines and terminator.

    Parameters
    ----------
    store
        From :func:`xiono.catalog`. Events that failed are passed over.
    events
        Rows of its summary, for a page that :func:`save` can write. Without them, a catalogue of more than 20 images
        is read as the slider moves, which needs a running notebook.
    name, geography, backend, title, width, height, cmap, clim, logz, ax
        As in :func:`plot_image`.

    Returns
    -------
    holoviews.core.Dimensioned or matplotlib.figure.Figure
        The maps behind a slider, or for print side by side.
    """
    options = Options(
        geography=geography,
        backend=backend,
        title=title,
        width=width,
        height=height,
        cmap=cmap,
        clim=clim,
        logz=logz,
        ax=ax,
    )
    summary = open_catalog(store)
    count = summary.sizes["event"]
    rows = range(count) if events is None else [check_count("events", row, 0, count - 1) for row in events]
    closest = summary["closest"].values  # by its row, each image would cost a reading of the whole summary
    labels = {
        f"{row}: {iso(closest[row]).replace('T', ' ')}": closest[row]
        for row in rows
        if summary["status"].values[row] == "done"
    }
    if not labels:
        raise XionoError(f"{store} holds no image among these events. See status and reason in open_catalog's summary.")

    def panel(label: str) -> Panel:
        image = open_catalog(store, event=labels[label])
        return image_panel(image, name, options)

    if options.is_printed and len(labels) > _MOST_AT_ONCE:
        raise XionoError(f"{len(labels)} images are too many to print. Choose up to {_MOST_AT_ONCE} with events=.")
    if events is None and len(labels) > _MOST_AT_ONCE:
        return draw_on_demand(list(labels), panel, "Event", options)
    return draw_frames({label: panel(label) for label in labels}, "Event", options)
