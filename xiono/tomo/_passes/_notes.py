"""Collect the warnings of one thread's work. `warnings.catch_warnings` alone would mix those of all threads."""

import contextlib
import contextvars
import functools
import threading
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from xiono._core import XionoWarning

_LOCK = threading.Lock()
_NOTES: contextvars.ContextVar[list[str] | None] = contextvars.ContextVar("notes", default=None)
_holders: list[contextlib.ExitStack] = []


class _InThisThread(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return category is cls or (_NOTES.get() is not None and issubclass(category, XionoWarning))


class _Noted(Warning, metaclass=_InThisThread):
    """As a filter's category, it matches xiono's warnings in the threads that collect them, and no others."""


@contextlib.contextmanager
def noted_warnings() -> Iterator[list[str]]:
    """A list that takes the place of xiono's warnings. The first thread in diverts them, and the last out undoes that."""
    notes: list[str] = []
    with _LOCK:
        _holders.append(_holders[0] if _holders else _diverted())
    token = _NOTES.set(notes)
    try:
        yield notes
    finally:
        _NOTES.reset(token)
        with _LOCK:
            held = _holders.pop()
            if not _holders:
                held.close()


def _diverted() -> contextlib.ExitStack:
    stack = contextlib.ExitStack()
    stack.enter_context(warnings.catch_warnings())
    warnings.simplefilter("always", _Noted)
    warnings.showwarning = functools.partial(_note_or_show, warnings.showwarning)
    return stack


def _note_or_show(show: Callable[..., None], message: Warning | str, *where: Any, **more: Any) -> None:
    notes = _NOTES.get()
    if notes is not None and isinstance(message, XionoWarning):
        notes.append(str(message))
    else:
        show(message, *where, **more)
