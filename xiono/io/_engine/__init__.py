"""What ``xarray.open_dataset(path, engine="xiono")`` does: it chooses a reader, and hands xarray the result."""

from xiono.io._engine._opening import open_for_xarray

__all__ = ["open_for_xarray"]
