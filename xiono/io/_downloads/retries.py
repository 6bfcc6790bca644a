"""Tell the failures of requests apart, and try again or elsewhere.

All requests to a service share one allowance of waiting, which an answer renews. So a run of a thousand days waits for
an outage once.
"""

import contextlib
import datetime
import email.utils
import enum
import errno
import logging
import math
import os
import random
import re
import socket
import threading
import time
import urllib.parse
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, replace
from http import HTTPStatus
from typing import TypeVar

from xiono._core.advice import Phrase
from xiono._core.errors import XionoError, cause_of, parts_of

_R = TypeVar("_R")

_PATIENCE = 300.0  # s, unless XIONO_RETRY_SECONDS says otherwise
_PATIENCE_UNMET = 20.0  # s, with a host that has never answered this process
_PATIENCE_HURRIED = 4.0  # s, where another service or a cached copy would do
_LONGEST_WAIT = 60.0  # s between attempts, unless the server asks for more
_MOST_DOUBLINGS = 20
_JITTER = 1.3  # so that workers do not all return at once
_BAD_REPLIES = 4  # in a row, after which the reply is taken to stay as it is
_REMEMBERED = 600.0  # s after its last failure, when a service gets a new allowance
_SILENT_REST = 300.0  # s without requests to a service that was given up for not answering
_WORTH_A_WORD = 2.0  # s of waiting
_NAP = 1.0  # s, after which a wait sees whether it is still wanted

_log = logging.getLogger("xiono")
_hurried = ContextVar("hurried", default=False)
abandoned: ContextVar[threading.Event | None] = ContextVar("abandoned", default=None)  # set to end a thread's waits

_answered: set[str] = set()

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


@dataclass(frozen=True)
class _Trouble:
    """A service's failures since it last answered. Instants are those of `time.monotonic`."""

    last: Failure
    at: float
    count: int  # in a row, of the last one's kind
    waited: float


_troubles: dict[tuple[str, str, bool], _Trouble] = {}


def patience() -> float:
    """The seconds for which an outage is waited out."""
    text = os.environ.get("XIONO_RETRY_SECONDS", "").strip()
    with contextlib.suppress(ValueError):
        seconds = float(text or _PATIENCE)
        if 0 <= seconds < math.inf:
            return seconds
    raise XionoError(
        f"XIONO_RETRY_SECONDS={text!r} is not a number of seconds. Give one such as 60, or 0 for no waiting."
    )


@contextlib.contextmanager
def hurried() -> Iterator[None]:
    """Within this, an outage is waited for only briefly."""
    token = _hurried.set(True)
    try:
        yield
    finally:
        _hurried.reset(token)


class ServiceError(XionoError):
    """A service that cannot be reached, refuses, or sends something other than what was asked for."""

    def __init__(self, *parts: Phrase, status: int = 0) -> None:
        super().__init__(*parts)
        self.status = status


class OutageError(ServiceError):
    """A failure that waiting may cure."""


class NoDataError(ServiceError):
    """The service answered, and has no records in the period."""


def first_of(ways: Sequence[Callable[[], _R]], failures: list[ServiceError]) -> _R | None:
    """The result of the first way that works. If none does, None, with the error of each added to `failures`.

    Every way is tried briefly before any outage is waited out.
    """
    errors: dict[int, ServiceError] = {}
    for manner in (hurried, contextlib.nullcontext) if len(ways) > 1 else (contextlib.nullcontext,):
        for i, way in enumerate(ways):
            if i in errors and not isinstance(errors[i], OutageError):
                continue
            try:
                with manner():
                    return way()
            except ServiceError as error:
                errors[i] = error
    failures.extend(errors.values())
    return None


def all_failed(failures: Sequence[ServiceError]) -> ServiceError:
    parts = [part for failure in failures for part in ("Then:", *parts_of(failure))]
    return ServiceError(*parts[1:])


@dataclass(frozen=True)
class Request:
    url: str
    what: str
    first_wait: float  # s, doubled at each further attempt
    is_file: bool  # a service's files may fail while its listings work

    @property
    def _host(self) -> str:
        """All that messages say of the address, since the rest may hold a password or the user's e-mail address."""
        return urllib.parse.urlsplit(self.url).netloc.rpartition("@")[2]

    @property
    def _service(self) -> tuple[str, str, bool]:
        top_folder = urllib.parse.urlsplit(self.url).path.lstrip("/").partition("/")[0]
        return self._host, top_folder, self.is_file

    def run(self, attempt: Callable[[], _R]) -> _R:
        import requests

        trouble = self._earlier_trouble()
        while True:
            began = time.monotonic()
            try:
                result = attempt()
            except ServiceError:
                raise
            except (XionoError, requests.RequestException) as error:
                failure = failure_of(error)
            else:
                _troubles.pop(self._service, None)
                _answered.add(self._host)
                return result
            trouble = self._note(failure, trouble, began)
            trouble = self._wait(trouble, self._next_wait(trouble))

    def _earlier_trouble(self) -> _Trouble | None:
        """What other requests met. A pause that the server asked of them binds this one too."""
        trouble = _troubles.get(self._service)
        if trouble is None:
            return None
        since = time.monotonic() - trouble.at
        if since < trouble.last.retry_after:
            pause = trouble.last.retry_after - since
            if pause > self._limit(trouble.last):
                raise self._error(trouble)
            self._sleep(trouble, pause)
        elif trouble.last.timed_out and since < _SILENT_REST and 0 < self._limit(trouble.last) <= trouble.waited:
            raise self._error(trouble)
        return trouble if since < _REMEMBERED else None

    def _note(self, failure: Failure, before: _Trouble | None, began: float) -> _Trouble:
        now = time.monotonic()
        count = before.count if before and before.last.kind is failure.kind else 0
        waited = before.waited if before else 0.0
        trouble = _Trouble(failure, now, count + 1, waited + (now - began if failure.timed_out else 0.0))
        if failure.kind is Kind.LASTING:
            raise self._error(trouble)
        _troubles[self._service] = trouble
        return trouble

    def _limit(self, failure: Failure) -> float:
        if _hurried.get():
            return min(patience(), _PATIENCE_HURRIED)
        unmet = failure.kind is Kind.NO_CONTACT and self._host not in _answered
        if unmet and not os.environ.get("XIONO_RETRY_SECONDS"):
            return _PATIENCE_UNMET
        return patience()

    def _next_wait(self, trouble: _Trouble) -> float:
        failure = trouble.last
        left = self._limit(failure) - trouble.waited
        stays_bad = failure.kind is Kind.BAD_REPLY and trouble.count >= _BAD_REPLIES
        if stays_bad or left <= 0 or failure.retry_after > left:
            raise self._error(trouble)
        backoff = self.first_wait * 2 ** min(trouble.count - 1, _MOST_DOUBLINGS) * random.uniform(1, _JITTER)
        return max(min(backoff, _LONGEST_WAIT, left), failure.retry_after)

    def _wait(self, trouble: _Trouble, seconds: float) -> _Trouble:
        self._sleep(trouble, seconds)
        return replace(trouble, waited=trouble.waited + seconds)

    def _sleep(self, trouble: _Trouble, seconds: float) -> None:
        if seconds >= _WORTH_A_WORD:
            _log.warning(
                f"xiono: waiting {seconds:.0f} s for {self._host} ({trouble.last.cause}), and at most "
                f"{self._limit(trouble.last):g} s in all. XIONO_RETRY_SECONDS sets the limit."
            )
        unwanted = abandoned.get()
        while seconds > 0:
            if unwanted and unwanted.is_set():
                raise self._error(trouble)
            time.sleep(min(seconds, _NAP))
            seconds -= _NAP

    def _error(self, trouble: _Trouble) -> ServiceError:
        failure = trouble.last
        found = f"Could not get {self.what} from {self._host}: {failure.cause}"
        if failure.kind in (Kind.LASTING, Kind.BAD_REPLY):
            return ServiceError(f"{found}. Try again later; what is cached needs no network.", status=failure.status)
        if failure.retry_after:
            found += f", and the server asks for a pause of {failure.retry_after:,.0f} s"
        return OutageError(
            f"{found}, after waiting {trouble.waited:.0f} s. Try again later, or set XIONO_RETRY_SECONDS to wait "
            "longer; what is cached needs no network.",
            status=failure.status,
        )


# What went wrong with a request, and whether waiting may cure it.


def failure_of(error: Exception) -> Failure:
    """`error` is from requests, or from the code that reads the reply."""
    import requests

    if isinstance(error, XionoError):
        return Failure(Kind.BAD_REPLY, cause_of(error), HTTPStatus.OK.value)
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
