"""A module a command. Its `register` declares its arguments, help and examples, and its `run` does the work."""

from xiono.cli._commands import (
    _catalog,
    _check,
    _climatology,
    _convert,
    _demo,
    _events,
    _fetch,
    _forecast,
    _invert,
    _passes,
    _table1,
)

__all__ = ["COMMANDS"]

# in the order of ``xiono --help``
COMMANDS = (_demo, _invert, _passes, _fetch, _events, _table1, _forecast, _catalog, _climatology, _convert, _check)
