"""Long runs that read, invert and store, and that resume where they stopped."""

from xiono._runs._catalog import catalog
from xiono._runs._reading import has_end, readable, within

__all__ = ["catalog", "has_end", "readable", "within"]
