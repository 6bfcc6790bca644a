"""Tomography. Each function is also a method of ``ds.tomo``."""

from xiono.tomo._invert import invert, predict

__all__ = ["invert", "predict"]
