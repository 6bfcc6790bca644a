"""Finding the moments that are worth an image: crossings, and passes over a pole."""

from xiono.tomo._events._crossings import find_events
from xiono.tomo._events._passes import PASS_LABELS, find_passes, is_beside, named_in

__all__ = ["PASS_LABELS", "find_events", "find_passes", "is_beside", "named_in"]
