from concurrent.futures import ThreadPoolExecutor

import pytest

from xiono._core.computing import _controller, _in_own_thread, one_blas_thread


def counts():
    return [library["num_threads"] for library in _controller().select(user_api="blas").info()]


@pytest.fixture
def two_threads():
    """The tests run on one thread, where a limit of one would not show."""
    raised = _in_own_thread(lambda: _controller().limit(limits=2, user_api="blas"))
    yield
    _in_own_thread(raised.restore_original_limits)


def test_the_limit_holds_and_lifts_from_any_thread(two_threads):
    before = counts()
    assert set(before) <= {2}
    with ThreadPoolExecutor(1) as other:
        here, there = (lambda call: call()), (lambda call: other.submit(call).result())
        for enter, leave in ((here, here), (there, there), (here, there)):
            limit = one_blas_thread()
            enter(limit.__enter__)
            assert set(counts()) <= {1}
            leave(lambda limit=limit: limit.__exit__(None, None, None))
            assert counts() == before
