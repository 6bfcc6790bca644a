"""A forecast over the scintillation that followed."""

from typing import Any

import numpy as np
import xarray as xr

from xiono._core import require, tidy_inputs
from xiono.ground._scintillation import trusted
from xiono.plot._drawing import COLOURS, Layer, Line, Options, Panel, Points, draw
from xiono.plot._maps import caption

_MOST_NAMED = 6  # satellites in the legend


@tidy_inputs
def plot_verification(
    result: xr.Dataset,
    scintillation: xr.Dataset,
    *,
    vtec: xr.DataArray | None = None,
    backend: str = "bokeh",
    title: str | None = None,
    width: int | None = None,
    height: int | None = None,
    ax: Any = None,
) -> Any:
    """Each satellite's phase scintillation under the forecast probability, after Figure 4.3g of Follestad's thesis.

    Parameters
    ----------
    result
        From :func:`xiono.ground.verify`.
    scintillation
        The station's records that it was verified against.
    vtec
        Vertical TEC over the station on ``time``, such as a column of ``advect``'s result, for a panel of its own.
    backend, title, width, height, ax
        As in :func:`plot_image`.

    Returns
    -------
    holoviews.core.Dimensioned or matplotlib.figure.Figure
        Two or three graphs against time.
    """
    options = Options(backend=backend, title=title, width=width, height=height, ax=ax)
    require(result, ("probability", "observed", "brier"), "a verification, as from xiono.ground.verify")
    time = result["time"].values
    rule = result["observed"].attrs
    span = (time.min(), time.max())
    phase = trusted(scintillation, "sigma_phi", rule["min_elevation"])
    phase = phase.sel(time=slice(*span)).dropna("prn", how="all")
    dots = _satellite_dots(phase)
    dots.append(Line(np.array(span), np.full(2, rule["threshold"]), "#000000", 1, "Threshold", dashed=True))
    scores = ", ".join(f"{int(result[name])} {name.replace('_', ' ')}" for name in ("hits", "misses", "false_alarms"))
    chance: list[Layer] = [
        Line(time, result["probability"].values, "#000000", 2, "Forecast"),
        Points(time, result["observed"].values.astype(float), COLOURS[4], 3, "Observed"),
    ]
    site = caption(scintillation, str(scintillation.attrs.get("site", "")))
    verdict = caption(result, scores, f"Brier score {float(result['brier']):.2f}")
    panels = [
        Panel(dots, site, "UTC", "σφ (rad)", xlim=span),
        Panel(chance, verdict, "UTC", "Probability", xlim=span),
    ]
    if vtec is not None:
        panels.append(Panel([Line(vtec["time"].values, vtec.values)], "", "UTC", "Vertical TEC (TECU)", xlim=span))
    return draw(panels, options, columns=1)


def _satellite_dots(phase: xr.DataArray) -> list[Layer]:
    """The most disturbed satellites are named, and lie on top."""
    phase = phase.sortby(-phase.max("time"))
    time = phase["time"].values
    dots: list[Layer] = []
    for rank, prn in enumerate(phase["prn"].values):
        values = phase.sel(prn=prn).values
        if rank < _MOST_NAMED:
            dots.append(Points(time, values, COLOURS[rank], 4, str(prn)))
        else:
            dots.append(Points(time, values, "#bbbbbb", 3))
    return dots[::-1]
