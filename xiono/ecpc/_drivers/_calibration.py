"""The forecast's fitted numbers. ``python -m tests.benchmarks.calibration`` makes them, and docs/forecast.md judges them."""

from typing import NamedTuple


class Memory(NamedTuple):
    """An error's correlation after t seconds is ``lasting + (1 - lasting) * exp(-t / time)``."""

    lasting: float
    time: float  # s


class Calibration(NamedTuple):
    viscous: float  # kV that flow with no reconnection
    gain: float  # kV of dayside reconnection per square root of a kV of Milan's rate
    response: float  # s in which the nightside follows
    least_flux: float  # GWb that stay open with no reconnection
    strongest: float  # kV: the highest hourly rate of Milan's among the fitted data

    low_share: float  # of the potential, at 10%
    high_floor: float  # kV above the potential at 90%, added in quadrature ...
    high_share: float  # ... to this share of it
    potential_memory: Memory
    radius_error: float  # degrees rms for the least polar cap ...
    radius_growth: float  # ... and its rise with each degree by which the cap is larger
    radius_memory: Memory
    instrument_error: float  # standard deviation of the logarithm of a measured potential

    wind_spread: float  # the same for the potential over a year, which is all that is known in a long gap
    wind_time: float  # s in which the wind is forgotten


CALIBRATION = Calibration(
    viscous=27.2,
    gain=6.22,
    response=5490.0,
    least_flux=0.416,
    strongest=369.0,
    low_share=0.609,
    high_floor=17.1,
    high_share=0.273,
    potential_memory=Memory(0.29, 4640.0),
    radius_error=1.16,
    radius_growth=0.119,
    radius_memory=Memory(0.10, 5700.0),
    instrument_error=0.343,
    wind_spread=0.249,
    wind_time=22200.0,
)
