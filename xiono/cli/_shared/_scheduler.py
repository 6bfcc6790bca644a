"""Compute on a dask cluster, or in several processes."""

import contextlib
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor

from xiono._core import XionoError, check_count, import_extra

_TIMEOUT = 10  # s, to connect
_MOST_ON_WINDOWS = 61  # processes that one pool can wait for


@contextlib.contextmanager
def use_scheduler(address: str | None) -> Iterator[None]:
    """Compute on the cluster at `address`, or without one on this machine's threads."""
    if address is None:
        yield
        return
    try:
        client = import_extra("distributed", "cluster").Client(address, timeout=_TIMEOUT)
    except (OSError, ValueError) as error:
        raise XionoError(
            f"No dask scheduler answers at {address} ({error}). Start one, or leave --scheduler out."
        ) from error
    with client:
        yield


@contextlib.contextmanager
def use_workers(address: str | None, workers: int | None) -> Iterator[None]:
    """Compute on the cluster at `address`, or in processes, since the threads of several inversions wait for each other."""
    import dask.config
    import dask.system

    if address is not None and workers is not None:
        raise XionoError("Both --scheduler and --workers were given. A cluster has its own workers, so leave one out.")
    count = dask.system.CPU_COUNT if workers is None else check_count("workers", workers, 1)
    if address is not None or count == 1:
        with use_scheduler(address) if address is not None else dask.config.set(scheduler="synchronous"):
            yield
        return
    if sys.platform == "win32":
        count = min(count, _MOST_ON_WINDOWS)
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _follow_parent)
    try:
        with dask.config.set(scheduler="processes", pool=pool, chunksize=1):
            yield
    except BrokenExecutor as error:
        raise XionoError(
            "A worker died, perhaps for lack of memory. Run again to resume, with fewer --workers."
        ) from error
    finally:
        pool.shutdown(cancel_futures=True)


def _follow_parent() -> None:
    """A worker leaves Ctrl-C to the command, and ends with it, since the store's lock does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
