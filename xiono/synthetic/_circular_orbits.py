"""Simulated satellites on circular orbits."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from xiono._core.errors import check_number
from xiono.geometry._frames import EARTH_RADIUS, look_direction, unit_vector
from xiono.geometry._times import TimeLike, as_time, seconds

_GM = 398600.4418  # km3/s2
_EARTH_SPIN = 7.2921159e-5  # rad/s


@dataclass(frozen=True, eq=False)
class Orbit:
    """A circular orbit around the turning Earth. :meth:`through` and :meth:`from_elements` are easier ways to make one.

    Parameters
    ----------
    radius
        The distance from the Earth's centre, in km.
    epoch
        The time at which `start` and `ahead` hold.
    start
        The Earth-fixed unit vector that points to the satellite then.
    ahead
        The unit vector along which it flies then, at right angles to `start`.
    """

    radius: float
    epoch: np.datetime64
    start: np.ndarray
    ahead: np.ndarray

    @classmethod
    def through(cls, lat: float, lon: float, *, altitude: float, heading: float, time: TimeLike) -> Self:
        """Make the orbit that passes over a place at a given time.

        Parameters
        ----------
        lat, lon
            The place's geocentric latitude and longitude, in degrees.
        altitude
            The orbit's altitude, in km.
        heading
            The direction of flight there, in degrees clockwise from north.
        time
            When the satellite is there, in UTC.

        Returns
        -------
        Orbit
            The circular orbit through that place.
        """
        radius = EARTH_RADIUS + check_number("altitude", altitude, 150, 40000, "km")
        return cls(radius, as_time(time), unit_vector(lat, lon), look_direction(lat, lon, 0.0, heading))

    @classmethod
    def from_elements(cls, *, altitude: float, inclination: float, node: float, phase: float, time: TimeLike) -> Self:
        """Make a circular orbit from its elements.

        Parameters
        ----------
        altitude
            The orbit's altitude, in km.
        inclination
            The angle between the orbit and the equator, in degrees.
        node
            The longitude, in degrees, at which the orbit crosses the equator northward.
        phase
            How far the satellite is past that crossing, in degrees.
        time
            When `node` and `phase` hold, in UTC.

        Returns
        -------
        Orbit
            The orbit with those elements.
        """
        at_node = cls.through(0.0, node, altitude=altitude, heading=90 - inclination, time=time)
        cos, sin = np.cos(np.radians(phase)), np.sin(np.radians(phase))
        start, ahead = cos * at_node.start + sin * at_node.ahead, cos * at_node.ahead - sin * at_node.start
        return cls(at_node.radius, at_node.epoch, start, ahead)

    def position(self, time: np.ndarray) -> np.ndarray:
        """Give the satellite's position at any times.

        Parameters
        ----------
        time
            The times, as datetime64 in UTC.

        Returns
        -------
        numpy.ndarray
            Earth-fixed positions in km, in the shape of `time` with a last axis for x, y and z.
        """
        elapsed = seconds(time, self.epoch)
        angle = np.sqrt(_GM / self.radius**3) * elapsed[..., None]
        x, y, z = np.moveaxis(self.radius * (np.cos(angle) * self.start + np.sin(angle) * self.ahead), -1, 0)
        turned = (x + 1j * y) * np.exp(-1j * _EARTH_SPIN * elapsed)
        return np.stack([turned.real, turned.imag, z], axis=-1)


def gps_constellation(time: TimeLike, *, seed: int = 0) -> dict[str, Orbit]:
    """Make the orbits of thirty satellites in six planes, like those of GPS.

    Parameters
    ----------
    time
        The epoch of the orbits, in UTC.
    seed
        The seed of the random numbers that turn the planes and scatter the satellites along them.

    Returns
    -------
    dict of str to Orbit
        The orbits by name, from "G01" to "G30".
    """
    random = np.random.default_rng(seed)
    node, phases = random.uniform(0, 360), random.uniform(0, 72) + random.normal(0, 8, 30)
    return {
        f"G{n + 1:02d}": Orbit.from_elements(
            altitude=20190,
            inclination=55,
            node=node + 60 * (n % 6),
            phase=72 * (n // 6) + 12 * (n % 6) + phases[n],
            time=time,
        )
        for n in range(30)
    }


def swarm_constellation(
    lat: float, lon: float, time: TimeLike, *, heading: float = 0.0, angle: float = 60.0
) -> dict[str, Orbit]:
    """Make the orbits of three satellites like Swarm that meet over a place.

    A flies at 462 km, C follows it beside and behind, and B crosses their tracks 49 km higher.

    Parameters
    ----------
    lat, lon
        The place's geocentric latitude and longitude, in degrees.
    time
        When A and B are over it, in UTC.
    heading
        The direction in which A flies there, in degrees clockwise from north.
    angle
        The degrees by which B's heading lies clockwise from that of A.

    Returns
    -------
    dict of str to Orbit
        The orbits of "A", "B" and "C".
    """
    a = Orbit.through(lat, lon, altitude=462, heading=heading, time=time)
    aside = np.radians(0.25 + 1.15 * np.cos(np.radians(lat)))
    start = np.cos(aside) * a.start + np.sin(aside) * np.cross(a.ahead, a.start)
    c = Orbit(a.radius, a.epoch + np.timedelta64(7, "s"), start, a.ahead)
    return {"A": a, "B": Orbit.through(lat, lon, altitude=511, heading=heading + angle, time=time), "C": c}
