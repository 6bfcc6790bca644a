"""Keep BLAS to one thread while many small matrices are worked on."""

import contextlib
import functools
import threading
from collections.abc import Iterator
from typing import Any

_LOCK = threading.Lock()
_holders: list[Any] = []


@functools.cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401  (loads scipy's own BLAS, so that the controller finds it)
    import threadpoolctl

    return threadpoolctl.ThreadpoolController()


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """numpy and scipy each bring a pool of busy-waiting threads, and these starve each other and dask's workers.

    The limit is global, so the first thread in sets it and the last one out lifts it.
    """
    with _LOCK:
        _holders.append(_holders[0] if _holders else _controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _LOCK:
            limit = _holders.pop()
            if not _holders:
                limit.restore_original_limits()
