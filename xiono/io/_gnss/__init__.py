"""TEC from RINEX observations, and the orbits of satellites."""
