"""Put the scripts that draw interactive plots into the notebook itself, so that it needs no network.

By default HoloViews links to them, and offline every plot is then blank. ``BOKEH_RESOURCES=cdn`` keeps the links.
"""

import importlib
import os
import sys
import uuid
from dataclasses import dataclass
from typing import Any

import xarray as xr

from xiono._core import notebook_shell

_PATIENCE = 8000  # ms that the scripts get to load
_NOTE = """<div id="%(id)s">If no plot appears here, the scripts that draw it are not in this page, as after clearing
outputs or in a notebook that is not trusted. Restart the kernel and run the notebook again, or pass
<code>backend="matplotlib"</code>.</div>
<script>(() => {
  const note = document.getElementById("%(id)s");
  if (!note) return;
  note.hidden = true;
  const check = () => { note.hidden = Boolean(window.Bokeh?.Panel); if (!note.hidden) setTimeout(check, 1000); };
  setTimeout(check, %(patience)d);
})()</script>"""


@dataclass
class _Page:
    """What this kernel has sent. A run is one execution of a cell."""

    run_with_scripts: str | None = None
    cell_with_scripts: str | None = None
    run_with_note: str | None = None


_PAGE = _Page()


def _now(shell: Any) -> tuple[str, str | None]:
    """The names of this run and of its cell."""
    request = shell.get_parent()
    return request.get("header", {}).get("msg_id", ""), request.get("metadata", {}).get("cellId")


def load_scripts() -> None:
    """Load hvplot. In a notebook, also leave a note that shows itself only if plots cannot be drawn."""
    shell = notebook_shell()
    if shell is None:
        importlib.import_module("hvplot.xarray")
        return
    _send_scripts(shell)
    run, _ = _now(shell)
    if run != _PAGE.run_with_note:
        _PAGE.run_with_note = run
        note = _NOTE % {"id": f"xiono-{uuid.uuid4().hex}", "patience": _PATIENCE}
        shell.display_pub.publish({"text/html": note})


def _send_scripts(shell: Any) -> None:
    """Once, and again when the cell that holds them is run anew, which clears its output."""
    run, cell = _now(shell)
    were_cleared = cell is not None and cell == _PAGE.cell_with_scripts and run != _PAGE.run_with_scripts
    if _PAGE.run_with_scripts is not None and not were_cleared:
        return
    _PAGE.run_with_scripts, _PAGE.cell_with_scripts = run, cell
    import holoviews as hv

    hv.extension.inline = _is_inline()
    chosen = hv.Store.current_backend if hv.Store.renderers else None
    if not hasattr(xr.Dataset, "hvplot"):
        importlib.import_module("hvplot.xarray")
    if chosen is not None:  # It was loaded before, with links or in an output that is gone.
        hv.renderer("bokeh")
        hv.plotting.Renderer.load_nb(inline=_is_inline())
        hv.Store.set_current_backend(chosen)


def _is_inline() -> bool:
    return os.environ.get("BOKEH_RESOURCES") != "cdn"


def _before_own_import() -> None:
    """A user's ``import hvplot.xarray`` looks for the accessor just before it sends the scripts."""
    shell = notebook_shell()
    if shell is None or "hvplot.xarray" not in sys.modules:
        return
    extension = sys.modules["holoviews"].extension
    extension.inline = _is_inline()
    if not getattr(extension, "_loaded", True):
        _PAGE.run_with_scripts, _PAGE.cell_with_scripts = _now(shell)


class _Hvplot:
    """Stands for ``.hvplot`` until its first use. It hides on the class, so that hvplot replaces it without a warning."""

    def __get__(self, data: Any, owner: type) -> Any:
        if data is None:
            _before_own_import()
            raise AttributeError("hvplot")
        load_scripts()
        return sys.modules["hvplot"].hvPlot(data)


def offer_hvplot() -> None:
    """Give xarray's objects ``.hvplot`` without loading it yet, and let it work offline however it comes to be loaded."""
    for kind in (xr.Dataset, xr.DataArray):
        if "hvplot" not in vars(kind):
            kind.hvplot = _Hvplot()  # type: ignore[union-attr]
    shell = notebook_shell()
    if shell is not None:
        shell.events.register("post_run_cell", _after_cell)
        _after_cell(None)


def _after_cell(_: Any) -> None:
    shell = notebook_shell()
    if shell is not None and "hvplot" in sys.modules:
        _send_scripts(shell)
