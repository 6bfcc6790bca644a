"""One small request to a service, read by the code that its loader uses. Nothing is retried or kept."""

import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from xiono._core import XionoError
from xiono.geometry._time import iso
from xiono.io._downloads._cache import Cache, address
from xiono.io._downloads._failures import failure_of
from xiono.io._downloads._transfer import check_size
from xiono.io._files import renamed

_MOST_BYTES = 20_000_000  # the largest reply is OMNI's month, of 9 MB
_TIMEOUTS_A_REPLY = 4  # for which a reply may keep arriving
_BLOCK = 1 << 13  # bytes
_QUOTED = 120  # bytes of a reply that is not understood


@dataclass(frozen=True)
class Trial:
    url: str
    read: Callable[[Path], str]  # says what the reply holds, or raises an error
    first_bytes: int | None = None  # of a file that is too large to fetch whole
    timeout: float = 15.0  # s


@dataclass
class Outcome:
    service: str
    url: str = ""
    status: int | None = None
    size: int = 0  # bytes
    seconds: float = 0.0
    passed: bool = False
    detail: str = ""


Plan = Callable[[str, Cache], Trial]  # from the service's address, and a cache that is offline
_plans: dict[str, Plan] = {}


def trial_of(service: str) -> Callable[[Plan], Plan]:
    """Declare how a service is checked, beside the code that uses it."""
    return lambda plan: _plans.setdefault(service, plan)


def described(times: np.ndarray, what: str) -> str:
    known = times[~np.isnat(times)]
    if not known.size:
        raise XionoError(f"the reply has no {what}")
    return f"{known.size:,} {what}, from {iso(known.min())} to {iso(known.max())}"


def try_service(service: str, timeout: float | None = None) -> Outcome:
    import requests

    outcome = Outcome(service)
    began = time.monotonic()
    try:
        trial = _plans[service](address(service), Cache.of(offline=True, refresh=False, progress=False))
        outcome.url = trial.url
        reply = _request(trial, timeout or trial.timeout, outcome)
        outcome.detail = _read(trial, reply)
        outcome.passed = True
    except requests.RequestException as error:
        outcome.detail = failure_of(error).cause
    except XionoError as error:
        outcome.detail = str(error)
    outcome.seconds = time.monotonic() - began
    return outcome


def _request(trial: Trial, timeout: float, outcome: Outcome) -> bytes:
    import requests

    headers = {"Range": f"bytes=0-{trial.first_bytes - 1}"} if trial.first_bytes else {}
    with requests.get(trial.url, headers=headers, timeout=timeout, stream=True) as response:
        outcome.status = response.status_code
        reply = _body(response, trial.first_bytes if response.ok else _QUOTED, _TIMEOUTS_A_REPLY * timeout)
    outcome.size = len(reply)
    if not response.ok:
        raise XionoError(f"the service refused; its reply begins {reply[:_QUOTED]!r}")
    return reply


def _body(response: Any, enough: int | None, most_seconds: float) -> bytes:
    deadline = time.monotonic() + most_seconds
    body = bytearray()
    for block in response.iter_content(_BLOCK):
        body += block
        if enough and len(body) >= enough:
            break
        check_size(len(body), _MOST_BYTES)
        if time.monotonic() > deadline:
            raise XionoError(f"the reply was still arriving after {most_seconds:g} s")
    return bytes(body)


def _read(trial: Trial, reply: bytes) -> str:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        path = Path(folder) / "reply"
        path.write_bytes(reply)
        try:
            with renamed(path, "the reply"), renamed(path.parent, "the reply"):
                return trial.read(path)
        except Exception as error:  # a fault in xiono's own parsing belongs in the report most of all
            cause = str(error).split(". ")[0] if isinstance(error, XionoError) else f"{type(error).__name__}: {error}"
            raise XionoError(f"{cause.rstrip('.')}; the reply begins {reply[:_QUOTED]!r}") from error
