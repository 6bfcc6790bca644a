"""From solar wind, potentials or rates to the drivers of the convection, with their measured errors."""

from xiono.ecpc._drivers._calibration import CALIBRATION, Memory
from xiono.ecpc._drivers._gaps import held_until
from xiono.ecpc._drivers._range import NORMAL_90, log_spreads, radius_spread
from xiono.ecpc._drivers._reconnection import reconnection

__all__ = ["CALIBRATION", "NORMAL_90", "Memory", "held_until", "log_spreads", "radius_spread", "reconnection"]
