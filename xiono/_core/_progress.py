"""Progress bars, also for dask on whichever scheduler is in use."""

import contextlib
import sys
import warnings
from typing import Any


def notebook_shell() -> Any:
    """The IPython shell of the kernel that this runs in, or None."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return shell if hasattr(shell, "get_parent") else None


def bar(*items: Any, shown: bool = True, **options: Any) -> Any:
    """A bar in a terminal or a notebook, and none in a log. Without ipywidgets a notebook gets it as text."""
    warnings.filterwarnings("ignore", "IProgress not found")
    from tqdm.auto import tqdm

    hidden: bool | None = None  # tqdm then looks for a terminal
    if not shown:
        hidden = True
    elif notebook_shell() is not None:
        hidden, options = False, {"file": sys.stdout} | options  # Jupyter shows standard error on red
    return tqdm(*items, disable=hidden, leave=False, **options)


def dask_bar(label: str, shown: bool = True) -> Any:
    if not shown:
        return contextlib.nullcontext()
    bar(shown=False)  # tqdm.dask would warn on import
    from tqdm.dask import TqdmCallback

    return TqdmCallback(desc=label, tqdm_class=bar)


def compute(collections: list[Any], label: str, progress: bool) -> list[Any]:
    from dask.base import compute

    client = _client()
    if client is None:
        with dask_bar(label, progress):
            return list(compute(*collections))
    from distributed import as_completed, futures_of

    held = client.persist(collections)
    futures = futures_of(held)
    for _ in bar(as_completed(futures), total=len(futures), desc=label, shown=progress):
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
