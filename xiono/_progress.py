"""Compute dask collections with a progress bar, on whichever scheduler is in use."""

import contextlib
import sys
from typing import Any


def compute(collections: list[Any], label: str, progress: bool) -> list[Any]:
    from dask.base import compute
    from tqdm.auto import tqdm
    from tqdm.dask import TqdmCallback

    options: dict[str, Any] = {"desc": label, "disable": None if progress else True, "leave": False}
    if (client := _client()) is None:
        with TqdmCallback(**options) if progress else contextlib.nullcontext():
            return list(compute(*collections))
    from distributed import as_completed, futures_of

    held = client.persist(collections)
    for _ in tqdm(as_completed(futures := futures_of(held)), total=len(futures), **options):
        pass
    return list(compute(*held))


def _client() -> Any:
    import dask

    scheduler = dask.config.get("scheduler", None)
    if "distributed" not in sys.modules or scheduler not in (None, "distributed", "dask.distributed"):
        return None
    try:
        return sys.modules["distributed"].default_client()
    except ValueError:
        return None
