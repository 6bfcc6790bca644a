"""Ready-made simulated crossings, easy and hard."""

import dataclasses
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from xiono._core.errors import XionoError, check_choice, check_count, check_number
from xiono._core.metadata import common
from xiono.geometry._frames import EARTH_RADIUS, unit_vector
from xiono.geometry._magnetic import from_magnetic
from xiono.geometry._times import Duration, TimeLike, after, as_seconds, as_time
from xiono.synthetic._circular_orbits import gps_constellation, swarm_constellation
from xiono.synthetic._instruments import (
    as_relative,
    false_tec,
    observe_ground,
    observe_langmuir,
    observe_tec,
    with_false_tec,
)
from xiono.synthetic._ionosphere import REFERENCE_ALTITUDE, Ionosphere, Patch

_POINTS = 201  # along each ray
_TURBULENT_POINTS = 801
_MOST_EPOCHS = 100_000

_SHARP_POINTS = 1601  # along each ray: under 1 km apart near the receiver
_BENT_PROBES = {"probe_gain": 0.55, "probe_bend": 0.9}  # a gain of 1 at 3e10 m-3, and of 0.6 at 5e11


@dataclass(frozen=True)
class Scene:
    """Simulated measurements together with the truth behind them, as :func:`crossing` makes them.

    Parameters
    ----------
    tec
        The simulated TEC, in the model of :func:`xiono.open_tec`.
    langmuir
        The simulated probe densities, in the model of :func:`xiono.open_langmuir`.
    ionosphere
        The :class:`Ionosphere` that was measured.
    false_tec
        The TECU that receiver faults added to each sample, or None in a scene without faults.
    """

    tec: xr.Dataset
    langmuir: xr.Dataset
    ionosphere: Ionosphere
    false_tec: xr.DataArray | None = None

    @property
    def spoiled(self) -> tuple[tuple[str, str], ...]:
        """The receiver and the PRN of each arc that holds a fault."""
        if self.false_tec is None:
            return ()
        faulty = (self.false_tec != 0).any("time").to_series()
        return tuple(faulty.index[faulty])

    def truth(self, image: xr.Dataset) -> xr.DataArray:
        """Give the true density in the cells of an image, to judge the image by.

        Parameters
        ----------
        image
            An image made from this scene's TEC.

        Returns
        -------
        xarray.DataArray
            The density in m-3 at the centre of each cell, at the image's time.
        """
        lat, lon, altitude = xr.broadcast(image["lat"], image["lon"], image["altitude"])
        position = unit_vector(lat.values, lon.values) * (EARTH_RADIUS + altitude.values[..., None])
        truth = lat.copy(data=self.ionosphere.density(position, image["time"].values)).rename("density")
        return truth.drop_attrs(deep=False).assign_attrs(
            common("density", long_name="true electron density (simulated)")
        )

    def ground_maps(self, *, coverage: float = 0.5) -> xr.Dataset:
        """Simulate two five-minute maps of the TEC that receivers on the ground would measure around the scene.

        Parameters
        ----------
        coverage
            The share of the bins that hold a value, from 0 to 1.

        Returns
        -------
        xarray.Dataset
            ``vtec`` (TECU) on ``time, lat, lon``, in the model of :func:`xiono.open_madrigal`.
        """
        middle = round(self.ionosphere.lat)
        lat = np.arange(max(middle - 14, -90), min(middle + 15, 90), dtype=float)
        time = after(as_time(self.ionosphere.time), np.array([-150, 150]))
        return observe_ground(self.ionosphere.density, time, lat, coverage=coverage)

    def score(self, image: xr.Dataset, where: xr.DataArray | None = None) -> dict[str, float]:
        """Measure how well an image agrees with the truth.

        Parameters
        ----------
        image
            An image made from this scene's TEC.
        where
            A mask in the image's shape that is true for the cells to compare. By default they are the resolved ones.

        Returns
        -------
        dict of str to float
            ``correlation`` and ``ratio_rms`` judge the pattern. Images with a ``density_std`` also get ``level_error``,
            the relative error of the mean, and ``coverage``, the share of the truth within two standard errors.
        """
        cells = (image["resolved"] if where is None else where).values
        true = self.truth(image).values[cells]
        got = image["density" if "density" in image else "ratio"].values[cells]
        true, got = true[np.isfinite(got)], got[np.isfinite(got)]
        out = {"correlation": np.corrcoef(got, true)[0, 1], "ratio_rms": np.std(got / got.mean() - true / true.mean())}
        if "density_std" in image:
            out["level_error"] = got.mean() / true.mean() - 1
            out["coverage"] = np.mean(np.abs(got - true) < 2 * image["density_std"].values[cells])
        return {name: float(value) for name, value in out.items()}


def crossing(
    seed: int = 0,
    *,
    mlat: float = 80.0,
    mlt: float = 12.0,
    time: TimeLike = "2015-11-01T06:13:00",
    duration: Duration = 180,
    cadence: Duration = 1,
    receivers: Iterable[str] = "ABC",
    angle: float | None = None,
    noise: float = 0.03,
    offset: float = 1.5,
    probe_gain: float = 1.0,
    probe_bend: float = 0.0,
    false_ramp: float = 0.0,
    false_bump: float = 0.0,
    slips: int = 0,
    relative: bool = False,
    points: int | None = None,
    **ionosphere: Any,
) -> Scene:
    """Simulate satellites like Swarm crossing a random ionosphere with one to three drifting patches.

    Parameters
    ----------
    seed
        Picks the geometry, the ionosphere and the noise.
    mlat, mlt, time
        Where and when the satellites meet: AACGM-v2 from 40 degrees poleward, and dipole coordinates below.
    duration, cadence
        The length of the TEC record and the time between its samples, in seconds or as in "3min". The probes sample
        twice as fast.
    receivers
        Some of "A", "B" and "C".
    angle
        Degrees between the tracks of A and B. Random by default.
    noise, offset
        TECU of error on each sample and on each arc.
    probe_gain, probe_bend
        The probes read ``probe_gain + probe_bend / (1 + n / 3e10)`` times the density n.
    false_ramp, false_bump
        TECU by which a mistracked arc climbs from end to end, and the height of a smooth bump on another's middle half.
    slips
        How many other arcs have a slip of one to three cycles, which is not flagged.
    relative
        Give relative TEC only: each arc starts from zero.
    points
        Samples of the density along each ray: 201 by default, and 801 with turbulence. Edges of 5 km need 1601.
    **ionosphere
        Fields of :class:`Ionosphere`, which replace the random ones.

    Returns
    -------
    Scene
        The simulated ``tec`` and ``langmuir`` data, and the ``ionosphere`` that made them.

    Examples
    --------
    >>> crossing(1, receivers="AC", cadence=10, patches=[Patch(factor=3)]).tec.receiver.values.tolist()
    ['A', 'C']
    """
    random = np.random.default_rng(check_count("seed", seed, 0))
    middle = as_time(time)
    step = as_seconds(cadence, "cadence")
    system = "aacgm" if abs(check_number("mlat", mlat, -90, 90, "degrees")) >= 40 else "dipole"
    lat, lon = map(float, from_magnetic(mlat, mlt, REFERENCE_ALTITUDE, middle, coordinates=system))
    if unknown := set(ionosphere) - {field.name for field in dataclasses.fields(Ionosphere)}:
        raise XionoError(f"crossing has no option {min(unknown)!r}. See help(xiono.synthetic.Ionosphere).")
    truth = dataclasses.replace(_random_ionosphere(random, lat, lon, middle), **ionosphere)
    heading = random.uniform(0, 360) * (abs(mlat) >= 60)  # northward, except near the poles
    between = random.uniform(20, 110)
    orbits = swarm_constellation(lat, lon, middle, heading=heading, angle=between if angle is None else angle)
    receivers = list(receivers)
    for name in receivers:
        check_choice("receivers", name, orbits)
    orbits = {name: orbits[name] for name in receivers}
    half = as_seconds(duration, "duration") / 2
    if 2 * half / step > _MOST_EPOCHS:
        raise XionoError(
            f"duration={duration!r} at cadence={cadence!r} makes {2 * half / step:,.0f} epochs, and the limit is "
            f"{_MOST_EPOCHS:,}. Give a shorter duration or a longer cadence."
        )
    gps = gps_constellation(middle, seed=seed)
    times = after(middle, np.arange(-half, half + step / 4, step / 2))
    if points is None:
        points = _TURBULENT_POINTS if truth.turbulence else _POINTS
    probes = observe_langmuir(truth.density, orbits, times, seed=seed, gain=probe_gain, bend=probe_bend)
    tec = observe_tec(truth.density, orbits, gps, times[::2], noise=noise, offset=offset, seed=seed, points=points)
    faults = None
    if false_ramp or false_bump or slips:
        faults = false_tec(tec, ramp=false_ramp, bump=false_bump, slips=slips, seed=seed)
        tec = with_false_tec(tec, faults)
    if relative:
        tec = as_relative(tec)
    return Scene(tec, probes, truth, faults)


def hard_crossing(case: str, seed: int = 0, **options: Any) -> Scene:
    """Simulate the :func:`crossing` of the same seed, with one thing made hard.

    ==================  ===============================================================================
    ``sharp-edges``     The patches' edges are 5 km wide.
    ``turbulence``      ln density varies by 0.4, with a power-law spectrum down to 15 km.
    ``thin-patch``      The patches have a scale height of 70 km and peak at 260 km.
    ``lifted-patch``    The patches have a scale height of 320 km and peak at 520 km.
    ``below-peak``      The F2 peak is at 540 km, above all three receivers.
    ``flow-reversal``   The flow is 900 m/s eastward north of the centre, and westward south of it.
    ``growing-patch``   The patches' excess density more than triples in three minutes.
    ``decaying-patch``  It falls by as much.
    ``low-probes``      The probes read 0.7 of the density.
    ``bent-probes``     They read 0.6 of it at 5e11 m-3, and more than all of it under 3e10.
    ``false-ramp``      One arc climbs by 30 TECU that no plasma holds.
    ``false-bump``      One arc has a smooth false bump of 5 TECU.
    ``slips``           Four arcs each have a cycle slip that is not flagged.
    ``relative-tec``    Each arc starts from zero.
    ``solar-minimum``   The background is 1.5e10 m-3 and thin, under a full plasmasphere, with bent probes.
    ==================  ===============================================================================

    Parameters
    ----------
    case
        One of the names above, which ``HARD_CASES`` lists.
    seed
        Picks the geometry, the ionosphere and the noise.
    **options
        Of :func:`crossing`. They replace the case's own. Patches given here are changed as the case says.

    Returns
    -------
    Scene
        Its ``spoiled`` names the arcs that hold a fault.

    Examples
    --------
    >>> len(hard_crossing("false-ramp", cadence=10, false_ramp=60).spoiled)
    1
    """
    check_choice("case", case, _CASES)
    random = np.random.default_rng(check_count("seed", seed, 0))
    chosen = {"patches": _random_patches(random), **_CASES[case].options, **options}
    chosen["patches"] = tuple(dataclasses.replace(patch, **_CASES[case].patch) for patch in chosen["patches"])
    return crossing(seed, **chosen)


def _random_patches(random: np.random.Generator) -> tuple[Patch, ...]:
    """One to three patches. They are a scene's first draw, so a new generator of its seed repeats them."""
    draw = random.uniform
    return tuple(
        Patch(
            x=draw(-400, 400),
            y=draw(-400, 400),
            factor=draw(1.8, 3),
            half_length=draw(180, 420),
            half_width=draw(110, 220),
            angle=draw(0, 180),
            edge=draw(50, 160),
        )
        for _ in range(random.integers(1, 4))
    )


def _random_ionosphere(random: np.random.Generator, lat: float, lon: float, time: np.datetime64) -> Ionosphere:
    draw = random.uniform
    patches = _random_patches(random)
    drift = draw(100, 800) * np.exp(2j * np.pi * draw())
    return Ionosphere(
        lat,
        lon,
        time,
        background=10 ** draw(10.7, 11.4),
        scale_height=draw(100, 300),
        peak_altitude=draw(250, 350),
        height_variation=draw(0, 0.12),
        plasmasphere=draw(0.2, 1.5),
        patches=patches,
        roughness=draw(0.05, 0.25),
        drift=(drift.real, drift.imag),
        rotation=draw(-3e-4, 3e-4),
        seed=int(random.integers(2**31)),
    )


# Simulated crossings that each break one assumption of the inversions.


@dataclass(frozen=True)
class _Case:
    """Options of `crossing`, and fields that every patch takes."""

    options: Mapping[str, Any] = field(default_factory=dict)
    patch: Mapping[str, Any] = field(default_factory=dict)


_CASES = {
    "sharp-edges": _Case({"points": _SHARP_POINTS}, patch={"edge": 5.0}),
    "turbulence": _Case({"turbulence": 0.4}),
    "thin-patch": _Case(patch={"scale_height": 70.0, "peak_altitude": 260.0}),
    "lifted-patch": _Case(patch={"scale_height": 320.0, "peak_altitude": 520.0}),
    "below-peak": _Case({"peak_altitude": 540.0}),
    "flow-reversal": _Case({"drift": (0.0, 0.0), "shear": (900.0, 0.0)}),
    "growing-patch": _Case(patch={"growth": 1 / 150}),
    "decaying-patch": _Case(patch={"growth": -1 / 150}),
    "low-probes": _Case({"probe_gain": 0.7}),
    "bent-probes": _Case(_BENT_PROBES),
    "false-ramp": _Case({"false_ramp": 30.0}),
    "false-bump": _Case({"false_bump": 5.0}),
    "slips": _Case({"slips": 4}),
    "relative-tec": _Case({"relative": True}),
    "solar-minimum": _Case({"background": 1.5e10, "scale_height": 110.0, "plasmasphere": 1.5, **_BENT_PROBES}),
}

HARD_CASES = tuple(_CASES)
