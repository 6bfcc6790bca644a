"""Interactive plots as one HTML file that needs no network. Panel's own pages fetch styles, so they are not used."""

import html
import json
from pathlib import Path
from typing import Any

import holoviews as hv
from bokeh.embed import json_item
from bokeh.models import Plot
from bokeh.resources import Resources

from xiono._core import XionoError

_PAGE = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><title>xiono</title><link rel="icon" href="data:,">%(bokeh)s</head>
<body style="font: 14px sans-serif">
<label %(hidden)s><input id="slider" type="range" min="0" max="%(last)d" value="0" style="width: 320px; vertical-align: middle"
autocomplete="off"> <span id="label"></span></label>
<div id="plot"></div>
<script>
const frames = %(frames)s;
const slider = document.getElementById("slider"), plot = document.getElementById("plot");
let shown = null, busy = false;
async function show() {
  if (busy) return;
  busy = true;
  while (shown?.number !== slider.value) {
    const number = slider.value, [label, item] = frames[number], place = document.createElement("div");
    plot.append(place);
    const views = await Bokeh.embed.embed_item(item, place);
    if (shown) { shown.views.clear(); shown.place.remove(); Bokeh.documents.shift(); }
    document.getElementById("label").textContent = label;
    shown = {number, views, place};
  }
  busy = false;
}
slider.addEventListener("input", show);
show();
</script></body></html>
"""


def save_html(plot: Any, path: Path) -> None:
    if not isinstance(plot, hv.core.Dimensioned) or plot.traverse(specs=hv.DynamicMap):
        raise XionoError(
            f"A {type(plot).__name__} cannot be saved as {path}, since a page holds only frames that are already drawn. "
            "Plot up to 50 times that are in memory, as in ds.isel(time=slice(50)).compute(); to explore, pass events=."
        )
    frames = [(label, json_item(_rendered(frame))) for label, frame in _frames(plot)]
    scripts = Resources("inline", components=["bokeh"]).js_raw
    parts = {
        "bokeh": "".join(f"<script>{code}</script>" for code in scripts),
        "frames": json.dumps(frames).replace("<", "\\u003c"),
        "hidden": "hidden" if len(frames) == 1 else "",
        "last": len(frames) - 1,
    }
    path.write_text(_PAGE % parts, encoding="utf-8")


def _frames(plot: Any) -> list[tuple[str, Any]]:
    maps = plot.traverse(specs=hv.HoloMap)
    if not maps:
        return [("", plot)]
    frames = []
    for key in maps[0].data:
        settings = zip(maps[0].kdims, key, strict=True)
        label = ", ".join(f"{dim.label}: {html.unescape(dim.pprint_value(value))}" for dim, value in settings)
        frame = plot.map(lambda each, key=key: each[key], hv.HoloMap)
        frames.append((label, frame))
    return frames


def _rendered(frame: Any) -> Any:
    """Outside a notebook, Bokeh complains of a fixed size where only the frame has one."""
    drawn = hv.renderer("bokeh").get_plot(frame).state
    for figure in drawn.select({"type": Plot}):
        if figure.frame_width:
            figure.sizing_mode = None
    return drawn
