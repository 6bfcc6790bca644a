import numpy as np
import pytest

from xiono import synthetic
from xiono.geometry._frames import length

TIME = np.array(["2015-01-01"], "datetime64[ns]")


def test_vertical_integral_of_an_exponential():
    def density(position, _):
        return 1e11 * np.exp((6800 - length(position)) / 150)

    tec = synthetic.line_integrals(density, np.array([[0, 0, 6800.0]]), np.array([[0, 0, 26000.0]]), TIME)
    assert tec[0] == pytest.approx(1.5, rel=1e-6)


def test_orbit_has_its_inclination_and_period():
    orbit = synthetic.Orbit.from_elements(altitude=462, inclination=87.35, node=0, phase=0, time=TIME[0])
    z = orbit.position(TIME + np.arange(3000) * np.timedelta64(1, "s"))[:, 2]
    assert np.degrees(np.arcsin(z.max() / orbit.radius)) == pytest.approx(87.35, abs=0.01)
    assert z.argmax() == pytest.approx(93.69 * 60 / 4, abs=2)


def test_a_patch_drifts():
    ionosphere = synthetic.Ionosphere(
        0, 0, TIME[0], patches=[synthetic.Patch()], drift=(1000, 0), roughness=0, height_variation=0
    )
    lon = np.radians(np.linspace(-10, 10, 2001))
    line = 6833.2 * np.column_stack([np.cos(lon), np.sin(lon), 0 * lon])
    excess = ionosphere.density(line, TIME + np.timedelta64(200, "s"))
    assert np.average(6833.2 * lon, weights=excess - excess.min()) == pytest.approx(200, abs=10)


def test_scenes_say_that_they_are_simulated(scene, image):
    assert "simulated" in scene.tec.title
    assert "simulated" in image.title
