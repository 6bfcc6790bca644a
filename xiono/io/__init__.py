"""Readers: files in, labelled Datasets out."""

from xiono.io._langmuir import open_langmuir
from xiono.io._tec import open_tec

__all__ = ["open_langmuir", "open_tec"]
