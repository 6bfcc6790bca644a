"""Images on other cells: at points, on another grid, and many passes as one map."""

from xiono.tomo._resampling._mosaic import mosaic
from xiono.tomo._resampling._regrid import regrid
from xiono.tomo._resampling._sample import sample

__all__ = ["mosaic", "regrid", "sample"]
