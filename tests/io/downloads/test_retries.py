"""How long the downloader waits, on a clock that does not sleep."""

import errno
import socket
import threading

import pytest

from tests.support.servers import hapi_tec
from xiono import XionoError, load_swarm
from xiono.io._downloads import cache
from xiono.io._downloads.cache import Cache

NOON = "Sun, 01 Nov 2015 12:00:00 GMT"
FIRST_WAIT = cache._FIRST_WAIT


@pytest.fixture
def ask(server, monkeypatch):
    monkeypatch.setattr("xiono.io._downloads.cache._FIRST_WAIT", FIRST_WAIT)
    server.static["list"] = b"good"
    cache = Cache.of(offline=False, refresh=False, progress=False)
    return lambda: cache.ask(f"{server.url}/static/list", "a listing", bytes)


@pytest.mark.parametrize(
    ("headers", "seconds"),
    [
        ({"Retry-After": "90"}, 90),
        ({"Retry-After": "Sun, 01 Nov 2015 12:02:00 GMT", "Date": NOON}, 120),
        ({"Retry-After": "Sun Nov  1 12:00:30 2015", "Date": NOON}, 30),
        ({"Retry-After": NOON}, 0.5),
        ({"Retry-After": "soon"}, 0.5),
        ({"Retry-After": "-5"}, 0.5),
    ],
)
def test_retry_after(server, ask, clock, headers, seconds):
    server.faults["list"] = [(429, headers)]
    assert ask() == b"good"
    assert clock.slept == pytest.approx(seconds, abs=0.16)  # the first backoff has up to 0.15 s of jitter


def test_a_pause_beyond_the_limit_fails_at_once_and_is_kept(server, ask, clock):
    server.faults["list"] = [(503, {"Retry-After": "3600"})]
    for _ in range(2):
        with pytest.raises(XionoError, match="pause of 3,600 s"):
            ask()
    assert (clock.slept, len(server.requests)) == (0, 1)
    clock.sleep(3600)
    assert ask()


def test_an_outage_of_minutes_is_waited_out_aloud(server, ask, clock, caplog):
    server.faults["list"] = [503] * 9
    assert ask()
    assert 180 < clock.slept < 300
    assert "HTTP status 503" in caplog.text
    assert "XIONO_RETRY_SECONDS" in caplog.text


@pytest.mark.parametrize(("setting", "limit"), [("", 300), ("10", 10), ("0", 0)])
def test_many_requests_share_one_wait(server, ask, clock, monkeypatch, setting, limit):
    monkeypatch.setenv("XIONO_RETRY_SECONDS", setting)
    server.faults["list"] = [503] * 100
    for _ in range(5):
        with pytest.raises(XionoError, match="503"):
            ask()
    assert clock.slept == pytest.approx(limit)
    server.faults.clear()
    assert ask()


def test_a_bad_limit_is_named(server, ask, monkeypatch):
    monkeypatch.setenv("XIONO_RETRY_SECONDS", "long")
    server.faults["list"] = [503]
    with pytest.raises(XionoError, match="XIONO_RETRY_SECONDS='long'"):
        ask()


@pytest.mark.parametrize("status", [403, 404])
def test_a_refusal_is_not_waited_for(server, ask, clock, status):
    server.faults["list"] = [status]
    with pytest.raises(XionoError, match=str(status)):
        ask()
    assert not clock.slept


@pytest.mark.parametrize(
    ("error", "answered_before", "message", "seconds"),
    [
        (socket.gaierror(), False, "name is not known", 0),
        (OSError(errno.ENETUNREACH, ""), False, "no network", 0),
        (ConnectionRefusedError(), False, "connection failed", 20),
        (ConnectionRefusedError(), True, "connection failed", 300),
    ],
)
def test_no_contact(ask, clock, monkeypatch, error, answered_before, message, seconds):
    def look_up(*args, **kwargs):
        raise error

    if answered_before:
        ask()
    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    with pytest.raises(XionoError, match=message):
        ask()
    assert clock.slept == pytest.approx(seconds)


def test_the_other_service_is_tried_before_an_outage_is_waited_out(esa, tec_of_a, clock):
    esa.hapi["SW_OPER_TECATMS_2F"] = hapi_tec(tec_of_a)
    esa.faults["/esa"] = [503] * 100
    assert load_swarm("2015-11-01", receivers="A").stec.count()
    assert clock.slept == pytest.approx(4)


def test_a_failure_ends_the_waits_of_other_threads(server, ask, clock, monkeypatch):
    waiting = threading.Event()
    monkeypatch.setattr(clock, "sleep", lambda seconds: waiting.set() or threading.Event().wait(0.01))
    server.faults["list"] = [(503, {"Retry-After": "290"})]

    def fail():
        waiting.wait(30)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        Cache.of(offline=False, refresh=False, progress=False).each(lambda call: call(), [fail, ask])
    assert len(server.requests) == 1
