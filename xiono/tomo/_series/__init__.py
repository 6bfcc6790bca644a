"""What is made of the patches of many images: their table, and their occurrence."""

from xiono.tomo._series._occurrence import occurrence
from xiono.tomo._series._table import find_patches

__all__ = ["find_patches", "occurrence"]
