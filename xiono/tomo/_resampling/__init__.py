"""Images on other cells: at points, on another grid, and many passes as one map."""

from xiono.tomo._resampling._mosaic import mosaic

__all__ = ["mosaic"]
