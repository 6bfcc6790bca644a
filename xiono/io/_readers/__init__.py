"""The ``open_*`` functions, a file for each product. Those of RINEX and orbits are in _gnss."""
