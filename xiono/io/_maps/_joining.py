"""The rule for joining, for the cells of maps."""

from collections.abc import Sequence

import numpy as np

from xiono.geometry._time import iso
from xiono.io._files import report_conflicts

_SAME_TEC = 0.06  # TECU: half of IONEX's usual last digit, and a little more

Maps = tuple[np.ndarray, np.ndarray]  # times, and TEC and its error on (2, time, lat, lon)


def gridded(
    times: np.ndarray,
    shape: tuple[int, int],
    cells: np.ndarray,
    fields: Sequence[np.ndarray],
    names: Sequence[str] | None,
) -> np.ndarray:
    """TEC and its error on (2, time, lat, lon), from their values in `cells`, which are flat indices and may repeat.

    Cells whose TEC is given twice and differs are left empty, and are reported as of the files `names` if given.
    """
    maps = np.full((2, times.size * shape[0] * shape[1]), np.nan, "f4")
    for layer, field in zip(maps, fields, strict=False):
        known = np.isfinite(field)
        layer[cells[known]] = field[known]
    differs = np.abs(maps[0, cells] - fields[0]) > _SAME_TEC
    if differs.any():
        conflicts = np.unique(cells[differs])
        if names:
            first = np.argmax(differs)
            time = times[cells[first] // (shape[0] * shape[1])]
            example = f"a cell is both {fields[0][first]:.5g} and {maps[0, cells[first]]:.5g} TECU at {iso(time)}"
            report_conflicts(conflicts.size, int(np.isfinite(maps[0]).sum()), names, example)
        maps[:, conflicts] = np.nan
    return maps.reshape(2, times.size, *shape)
