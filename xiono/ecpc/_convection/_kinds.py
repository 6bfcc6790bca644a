"""Which kind of convection some drivers stand for, and the convection that a result records."""

from typing import Any, Unpack

import numpy as np
import xarray as xr

from xiono._core import check_number
from xiono.ecpc._convection._flow import Flow, Shape
from xiono.ecpc._convection._measured import MAPS, Measured, sign_of_maps
from xiono.ecpc._convection._model import Model
from xiono.geometry._grids import hemisphere_sign


def flow_of(drivers: xr.Dataset, open_flux: float | None, sign: int | None = None, **shape: Unpack[Shape]) -> Flow:
    """One case of convection. `sign` is the hemisphere, if that is known yet."""
    if open_flux is not None:
        open_flux = check_number("open_flux", open_flux, 0, np.inf, "GWb")
    if isinstance(drivers, xr.Dataset) and MAPS in drivers and "time" in drivers.coords:
        return Measured.of(drivers, open_flux, sign, **shape)
    return Model.of(drivers, open_flux, sign or 1, **shape)


def default_sign(drivers: xr.Dataset, hemisphere: str | None) -> int:
    """The hemisphere that was asked for, or else that of measured convection, or else the north."""
    if hemisphere is not None:
        return hemisphere_sign(hemisphere)
    return sign_of_maps(drivers) or 1


def recorded_flow(state: xr.Dataset) -> Flow:
    """The convection at one time of a result."""
    attrs = state["boundary"].attrs
    shape: dict[str, Any] = {name: attrs[name] for name in ("return_width", "offset", "terms") if name in attrs}
    shape |= {name: float(state[name]) for name in shape if name in state and state[name].notnull()}
    return flow_of(state, None, **shape)
