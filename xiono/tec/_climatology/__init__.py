"""Statistics of any length of data on magnetic bins, in one pass."""

from xiono.tec._climatology._checksum import with_checksum, with_true_attrs
from xiono.tec._climatology._skipping import skipped_message
from xiono.tec._climatology._statistics import climatology

__all__ = ["climatology", "skipped_message", "with_checksum", "with_true_attrs"]
