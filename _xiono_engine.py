"""The entry point of ``xarray.open_dataset(path, engine="xiono")``.

xarray imports every installed engine before it opens any file. This module therefore lies outside the package, and
imports xiono only when its engine is asked for.
"""

from collections.abc import Iterable
from typing import Any

import xarray as xr


class XionoEngine(xr.backends.BackendEntrypoint):
    """It never guesses that it can open a file, so it takes none from the other engines."""

    description = "Open ionospheric, solar wind and ground data, and xiono's saved results"
    open_dataset_parameters = ("filename_or_obj", "drop_variables")

    def open_dataset(  # type: ignore[override]
        self, filename_or_obj: Any, *, drop_variables: str | Iterable[str] | None = None, **options: Any
    ) -> xr.Dataset:
        from xiono.io._engine import open_for_xarray

        return open_for_xarray(filename_or_obj, drop_variables, **options)
