"""The simulated hard cases, against closed forms."""

import dataclasses
import math

import numpy as np
import pytest

from xiono import XionoError, synthetic
from xiono.geometry._frames import EARTH_RADIUS, unit_vector
from xiono.synthetic import Ionosphere, Patch, crossing, hard_crossing

TIME = np.datetime64("2015-01-01", "ns")
RADIUS = EARTH_RADIUS + 462
LON = -70.0  # where the dipole equator, at which the pattern is mirrored, lies far to the south
QUICK = {"cadence": 10, "receivers": "AB"}


def calm(lat=0.0, lon=LON, **fields):
    return Ionosphere(lat, lon, TIME, **{"roughness": 0, "height_variation": 0, "plasmasphere": 0} | fields)


def eastward(km, north=0.0):
    """Points at 462 km, on a line that runs east past the equator's point at LON."""
    return RADIUS * unit_vector(np.degrees(north / RADIUS) + 0 * km, LON + np.degrees(km / RADIUS))


def column(density, peak, scale_height):
    """TECU above 462 km in a Chapman layer that has `density` there."""
    width = scale_height / 2
    depth = math.exp((peak - 462) / width)
    at_peak = density / math.sqrt(depth * math.exp(1 - depth))
    return at_peak * width * 1e3 * math.sqrt(2 * math.pi * math.e) * math.erf(math.sqrt(depth / 2)) / 1e16


def vertical_tec(ionosphere):
    up = unit_vector(ionosphere.lat, ionosphere.lon)[None]
    return synthetic.line_integrals(ionosphere.density, RADIUS * up, 26000 * up, np.array([TIME]))[0]


@pytest.mark.parametrize(("peak", "scale_height"), [(260, 70), (520, 320)])
def test_a_patch_with_its_own_layer_adds_that_layer(peak, scale_height):
    patch = Patch(factor=3, half_length=3000, half_width=3000, peak_altitude=peak, scale_height=scale_height)
    expected = column(1.2e11, 300, 170) + column(2.4e11, peak, scale_height)
    assert vertical_tec(calm(85, patches=[patch])) == pytest.approx(expected, rel=1e-4)


def test_own_layers_leave_the_density_at_462_km_as_it_is():
    patches = [Patch(x=-100), Patch(x=100), Patch(y=50)]
    mixed = [dataclasses.replace(patches[0], scale_height=70), patches[1], Patch(y=50, peak_altitude=500)]
    line = eastward(np.linspace(-600, 600, 50))
    np.testing.assert_allclose(calm(patches=mixed).density(line, TIME), calm(patches=patches).density(line, TIME))


def test_a_peak_above_the_receivers():
    assert vertical_tec(calm(85, peak_altitude=540)) == pytest.approx(column(1.2e11, 540, 170), rel=1e-4)


def test_a_patch_grows():
    ionosphere = calm(patches=[Patch(factor=3, edge=5, growth=0.01)])
    later = ionosphere.density(eastward(np.zeros(1)), TIME + np.timedelta64(50, "s"))
    assert later[0] / 1.2e11 == pytest.approx(1 + 2 * (1 + math.tanh(0.5)))


@pytest.mark.parametrize("side", [1, -1])
def test_the_flow_reverses(side):
    ionosphere = calm(patches=[Patch(y=400 * side, half_length=100, half_width=100)], shear=(1000, 0))
    km = np.linspace(-800, 800, 801)
    density = ionosphere.density(eastward(km, north=400 * side), TIME + np.timedelta64(200, "s"))
    assert np.average(km, weights=density - density.min()) == pytest.approx(200 * side, abs=2)


def test_turbulence_has_its_variance_and_spectrum():
    km = np.arange(-4096, 4096, 2.0)
    lines = [np.log(calm(turbulence=0.4, seed=seed).density(eastward(km), TIME) / 1.2e11) for seed in range(30)]
    assert np.std(lines) == pytest.approx(0.4, rel=0.05)
    power = np.mean(np.abs(np.fft.rfft(lines * np.hanning(km.size))) ** 2, axis=0)
    wavenumber = np.fft.rfftfreq(km.size, 2.0)

    def octave(longest):
        return power[(wavenumber >= 1 / longest) & (wavenumber < 2 / longest)].mean()

    # The spectrum ends at 15 km, which takes some power from the octave of 40 to 80 km.
    assert math.log(octave(640) / octave(80), 8) == pytest.approx(5 / 3, abs=0.2)
    assert octave(14) < 1e-4 * octave(30)


@pytest.mark.parametrize("case", ["sharp-edges", "turbulence", "thin-patch", "flow-reversal"])
def test_line_integrals_err_by_far_less_than_the_noise(case):
    options = {"cadence": 20, "receivers": "A"}
    error = hard_crossing(case, **options).tec.stec - hard_crossing(case, points=6401, **options).tec.stec
    assert abs(error).max() < 0.003  # a tenth of the noise


def test_probes_read_as_swarms_do():
    orbits = synthetic.swarm_constellation(80, 0, TIME)
    true = np.array([1e10, 3e10, 1e12])
    probes = synthetic.observe_langmuir(
        lambda place, _: true + 0 * place[..., 0], orbits, np.repeat(TIME, 3), noise=0, gain=0.55, bend=0.9
    )
    np.testing.assert_allclose(probes.density / true, [[1.225, 1, 0.576]] * 3, atol=1e-3)


def test_low_probes_change_nothing_else():
    plain, low = crossing(2, **QUICK), hard_crossing("low-probes", 2, **QUICK)
    np.testing.assert_allclose(low.langmuir.density, 0.7 * plain.langmuir.density)
    assert low.tec.identical(plain.tec)
    assert low.spoiled == ()


@pytest.mark.parametrize(("case", "first", "middle", "last"), [("false-ramp", 0, 15, 30), ("false-bump", 0, 5, 0)])
def test_a_mistracked_arc_is_named(case, first, middle, last):
    scene = hard_crossing(case, 1, **QUICK)
    added = scene.tec.stec - crossing(1, **QUICK).tec.stec
    ((receiver, prn),) = scene.spoiled
    arc = added.sel(receiver=receiver, prn=prn)
    np.testing.assert_allclose(arc[[0, 9, 18]], [first, middle, last], atol=1e-9)
    assert abs(added).sum() == pytest.approx(arc.sum().item())


def test_slips_are_single_steps_of_whole_cycles():
    scene = hard_crossing("slips", **QUICK)
    steps = (scene.tec.stec - crossing(**QUICK).tec.stec).diff("time").values
    steps = steps[abs(steps) > 1e-9]
    assert len(scene.spoiled) == steps.size == 4
    f1, f2, light = 1575.42e6, 1227.60e6, 299792458.0
    tecu_per_metre = 1e-16 / (40.3 * (1 / f2**2 - 1 / f1**2))
    cycles = np.arange(-3, 4)
    possible = tecu_per_metre * light * (cycles[:, None] / f1 - cycles / f2)
    assert all(abs(possible - step).min() < 0.003 for step in steps)


def test_relative_tec_keeps_the_changes_and_loses_the_level():
    relative, plain = hard_crossing("relative-tec", **QUICK).tec.stec, crossing(**QUICK).tec.stec
    assert relative.level == "relative"
    assert abs(relative.isel(time=0)).max() == 0
    np.testing.assert_allclose(relative.diff("time"), plain.diff("time"), atol=1e-12)


@pytest.mark.parametrize("case", synthetic.HARD_CASES)
def test_each_case_differs_from_the_plain_crossing(case):
    hard, plain = hard_crossing(case, **QUICK), crossing(**QUICK)
    assert not (hard.tec.equals(plain.tec) and hard.langmuir.equals(plain.langmuir))
    assert hard.tec.elevation.equals(plain.tec.elevation)
    assert (hard.langmuir.density > 0).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hard_crossing("sharp"), "sharp-edges"),
        (lambda: crossing(slips=99, **QUICK), "fewer faults"),
        (lambda: crossing(probe_gain=0, **QUICK), "gain=0"),
        (lambda: crossing(shear=900), "east and north"),
        (lambda: Patch(factor=0.5, scale_height=70), "depletion"),
    ],
)
def test_bad_options_are_refused(call, message):
    with pytest.raises(XionoError, match=message):
        call()
