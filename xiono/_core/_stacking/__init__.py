"""Lazy series of results that are made, or read, one at a time."""

from xiono._core._stacking._stack import Arrays, stacked

__all__ = ["Arrays", "stacked"]
