"""Density from Swarm's Langmuir probes: EFIx_LP_1B, baselines 04 to 07."""

from collections.abc import Collection
from typing import ClassVar

import numpy as np
import xarray as xr

from xiono._core import common, warn
from xiono.geometry._receivers import POSITION
from xiono.geometry._time import Duration
from xiono.io._files import Paths, Table, names_the_right_reader, numbers
from xiono.io._orbiters import TIME_COLUMNS, Product, as_sources, lay_out, measured, position
from xiono.io._stores import open_saved

_FLAG_OF = {"N_ion": "Flags_N_ion", "Ne": "Flags_Ne", "n": "Flags_LP_n"}  # 07's N_elec is another, noisier quantity
_WORST_NOMINAL = 21  # 22 and 23 are artificial spikes, 30 is low gain, 40 is unusable
_REPEATED = 9  # Flags_LP: the value was copied from the last sample during a sweep
_FILL = 9999990000.0
_MAX_DENSITY = 1e8  # cm-3
_MAX_IN_ANY_UNIT = 1e14  # the same in m-3


class SwarmProbe(Product):
    title = "Langmuir probe density"
    codes = ("EFIx_LP_1B", "EFIx_PL_1B")
    resolution = np.timedelta64(1, "ms")
    epochs = (197, 696)
    tolerances: ClassVar = {"density": 1e6, "lat": 0.01}

    def __init__(self, receiver: str | None = None, apply_flags: bool = True) -> None:
        super().__init__(receiver)
        self.apply_flags = apply_flags

    def check(self, table: Table) -> None:
        density = table.first_of(*_FLAG_OF)
        if not density:
            raise self.refuse(table, "N_ion, Ne or n", "Open an EFIx_LP_1B file; TEC files go to open_tec.")
        needed = [table.first_of(*TIME_COLUMNS) or "Timestamp", "Latitude", "Longitude", "Radius"]
        if missing := [column for column in needed if column not in table]:
            raise self.refuse(table, ", ".join(missing), "Export the data again with these variables.")
        if self.apply_flags and _FLAG_OF[density] not in table:
            warn(f"{table.name} has no {_FLAG_OF[density]}, so its densities are unscreened. Export the flags too.")

    def columns(self) -> list[str]:
        return [*self.key_columns, "Latitude", "Longitude", "Radius", "Flags_LP", *_FLAG_OF, *_FLAG_OF.values()]

    def variables(self, traits: Collection[frozenset[str]]) -> dict[str, tuple[bool, dict[str, object]]]:
        return {name: (False, common(name)) for name in ("density", *POSITION)}

    def values(self, table: Table, name: str) -> np.ndarray:
        if name in POSITION:
            return position(table, name)
        column = str(table.first_of(*_FLAG_OF))
        density = measured(table, column, "cm-3", _MAX_IN_ANY_UNIT).ravel()
        good = np.isfinite(density) & (numbers(table, column, np.inf).ravel() != _FILL)
        if good.any() and np.median(density[good]) > _MAX_DENSITY:  # a user has converted it to m-3 and not said so
            density = density / 1e6
        good &= np.abs(density) < _MAX_DENSITY
        if self.apply_flags:
            good &= density > 0
            if _FLAG_OF[column] in table:
                good &= _is_nominal(table, _FLAG_OF[column])
            if "Flags_LP" in table:
                good &= numbers(table, "Flags_LP", np.inf).ravel() != _REPEATED
        return np.where(good, density * 1e6, np.nan)


def _is_nominal(table: Table, column: str) -> np.ndarray:
    """A sample without a flag is not."""
    flags = numbers(table, column, np.inf).ravel()
    if flags.size and np.isnan(flags).all():
        warn(
            f"{column} in {table.name} is empty, so every density is NaN. Export the flags, or pass apply_flags=False."
        )
    return flags <= _WORST_NOMINAL


@names_the_right_reader
def open_langmuir(
    paths: Paths | xr.Dataset, *, cadence: Duration | None = None, apply_flags: bool = True, receiver: str | None = None
) -> xr.Dataset:
    """Open Swarm's Langmuir probe files lazily, on ``receiver, time``.

    Parameters
    ----------
    paths
        A file, a glob, a folder or a list of these, or a Dataset from viresclient.
    cadence
        Thin the 2 Hz data on reading to one sample in this many seconds, or as in "10s".
    apply_flags
        Set to NaN what ESA flags as a spike, as low gain, as unusable or as repeated during a sweep.
    receiver
        The satellite's name, for files that do not give it.

    Returns
    -------
    xarray.Dataset
        ``density`` (m-3), and the satellite's ``lat``, ``lon`` and ``radius`` (m).

    Examples
    --------
    >>> import tempfile, xiono
    >>> simulated = xiono.synthetic.crossing(receivers="A", cadence=10, duration=20).langmuir
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     simulated.to_netcdf(f"{folder}/probes.nc")
    ...     with xiono.open_langmuir(f"{folder}/probes.nc") as probes:
    ...         print(probes.density.dims)
    ('receiver', 'time')
    """
    saved = open_saved(paths, "density", cadence)
    if saved is not None:
        return saved
    product = SwarmProbe(receiver, apply_flags)
    return lay_out(as_sources(paths, product), product, cadence)
