"""What went wrong with a request, and whether waiting may cure it."""

import contextlib
import datetime
import email.utils
import enum
import errno
import re
import socket
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from http import HTTPStatus

from xiono._core import XionoError

_PASSING = {408, 425, 429, 500, 502, 503, 504, *range(520, 525)}  # HTTP statuses; the last are Cloudflare's
_NO_NETWORK = (errno.ENETDOWN, errno.ENETUNREACH)


class Kind(enum.Enum):
    LASTING = enum.auto()  # such as a 404, or no network
    BAD_REPLY = enum.auto()  # it arrived, and is not what was asked for
    NO_CONTACT = enum.auto()  # an outage, or else a firewall or a wrong address
    OUTAGE = enum.auto()


@dataclass(frozen=True)
class Failure:
    kind: Kind
    cause: str
    status: int = 0
    retry_after: float = 0.0  # s for which the server asks to be left alone
    timed_out: bool = False


def failure_of(error: Exception) -> Failure:
    """`error` is from requests, or from the code that reads the reply."""
    import requests

    if isinstance(error, XionoError):
        return Failure(Kind.BAD_REPLY, str(error).split(". ")[0], HTTPStatus.OK.value)
    if isinstance(error, requests.HTTPError) and error.response is not None:
        status = error.response.status_code
        if status in _PASSING:
            return Failure(Kind.OUTAGE, f"HTTP status {status}", status, _retry_after(error.response.headers))
        return Failure(Kind.LASTING, f"HTTP status {status}", status)
    return _connection_failure(error)


def _connection_failure(error: Exception) -> Failure:
    import requests

    causes = list(_causes(error))
    failed = f"the connection failed ({type(error).__name__})"
    if any(isinstance(cause, socket.gaierror) for cause in causes):
        return Failure(Kind.LASTING, "the host's name is not known")
    if any(getattr(cause, "errno", None) in _NO_NETWORK for cause in causes):
        return Failure(Kind.LASTING, "this machine has no network")
    if isinstance(error, ValueError | requests.exceptions.SSLError | requests.TooManyRedirects):
        return Failure(Kind.LASTING, failed)
    if any(isinstance(cause, TimeoutError) for cause in causes):
        kind = Kind.NO_CONTACT if isinstance(error, requests.ConnectTimeout) else Kind.OUTAGE
        return Failure(kind, "the connection timed out", timed_out=True)
    if isinstance(error, requests.exceptions.ChunkedEncodingError):
        return Failure(Kind.OUTAGE, "the reply broke off")
    return Failure(Kind.NO_CONTACT, failed)


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__ or error.__context__


def _retry_after(headers: Mapping[str, str]) -> float:
    """In seconds. A date is counted from the server's own clock, since this machine's may differ."""
    text = headers.get("Retry-After", "").strip()
    if re.fullmatch(r"\d+(\.\d+)?", text, re.A):
        return float(text)
    until = _unix_time(text)
    now = _unix_time(headers.get("Date", "")) or time.time()
    return max(until - now, 0.0) if until else 0.0


def _unix_time(http_date: str) -> float | None:
    with contextlib.suppress(ValueError, OverflowError):
        date = email.utils.parsedate_to_datetime(http_date)
        return date.replace(tzinfo=date.tzinfo or datetime.UTC).timestamp()
    return None
