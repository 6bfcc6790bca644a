"""What a series of passes is made from: each pass's data, what it warned of, and the layout of its image."""

from xiono.tomo._passes._layout import (
    NO_PROBES,
    OF_PASS,
    PROBE_MARGIN,
    as_arrays,
    blank_pass,
    record_width,
    with_outcome,
)
from xiono.tomo._passes._portions import Portion, attempt, portions, readable_positions

__all__ = [
    "NO_PROBES",
    "OF_PASS",
    "PROBE_MARGIN",
    "Portion",
    "as_arrays",
    "attempt",
    "blank_pass",
    "portions",
    "readable_positions",
    "record_width",
    "with_outcome",
]
