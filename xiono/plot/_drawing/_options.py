"""The options that every plot takes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xiono._core import XionoError, check_choice, check_count, check_number

Limits = tuple[float | None, float | None]
_SMALLEST, _LARGEST = 200, 10_000  # pixels
_DECADE = 10.0


@dataclass(frozen=True, kw_only=True)
class Options:
    """As in `plot_image`."""

    backend: str = "bokeh"
    title: str | None = None
    width: int | None = None
    height: int | None = None
    cmap: Any = "viridis"
    clim: Limits | None = None
    logz: bool | None = None
    geography: bool = False
    ax: Any = None

    def __post_init__(self) -> None:
        check_choice("backend", self.backend, ("bokeh", "matplotlib"))
        if not isinstance(self.title, str | None):
            raise XionoError(f"title={self.title!r} is not text. Give a string.")
        for name in ("width", "height"):
            if getattr(self, name) is not None:
                check_count(name, getattr(self, name), _SMALLEST, _LARGEST)
        if self.clim is not None:
            self._check_clim(self.clim)

    def _check_clim(self, clim: Limits) -> None:
        if np.asarray(clim, object).shape != (2,):
            raise XionoError(
                f"clim={clim!r} is not a pair. Give the lowest and the highest value, as in clim=(0, 3e11)."
            )
        given = [check_number("clim", limit, -np.inf, np.inf) for limit in clim if limit is not None]
        if self.logz and min(given, default=1) <= 0:
            raise XionoError(f"clim={clim!r} reaches zero, which a logarithmic scale cannot. Give positive limits.")

    @property
    def is_printed(self) -> bool:
        return self.backend == "matplotlib" or self.ax is not None

    def limits(self, values: np.ndarray, *, from_zero: bool = False) -> tuple[float, float]:
        """The colour limits: the user's where given, and else those of `values`."""
        values = np.asarray(values, float)
        low, high = _log_span(values) if self.logz else span(values, from_zero=from_zero)
        given_low, given_high = (None, None) if self.clim is None else self.clim
        limits = float(low if given_low is None else given_low), float(high if given_high is None else given_high)
        if limits[0] > limits[1]:
            raise XionoError(f"clim={self.clim!r} gives a scale from {limits[0]:g} down to {limits[1]:g}. Let it rise.")
        return limits


def span(values: np.ndarray, *, from_zero: bool = False) -> tuple[float, float]:
    """The range of the finite values. That of a constant starts at zero, so that a count never gets a negative scale."""
    known = values[np.isfinite(values)]
    if not known.any():
        return 0.0, 1.0
    low, high = float(known.min()), float(known.max())
    if from_zero or low == high:
        return min(low, 0.0), max(high, 0.0)
    return low, high


def _log_span(values: np.ndarray) -> tuple[float, float]:
    low, high = span(values[values > 0])
    return low or high / _DECADE, high
