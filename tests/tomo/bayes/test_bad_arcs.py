"""Arcs that are mistracked are left out and named, and real plasma that one arc crosses is not."""

import warnings

import numpy as np
import pytest
import xarray as xr

from xiono import Grid, XionoError, XionoWarning, open_rinex, synthetic
from xiono.geometry._frames import EARTH_RADIUS, look_direction, unit_vector


@pytest.fixture(scope="module")
def ramp():
    return synthetic.hard_crossing("false-ramp", 1, cadence=15)


def names(image, attribute="left_out_arcs"):
    return [line.split()[0] for line in image.attrs[attribute].splitlines()]


@pytest.mark.parametrize(("case", "receivers"), [("false-ramp", "ABC"), ("false-ramp", "A"), ("false-bump", "AC")])
def test_the_other_rays_expose_a_smooth_fault(case, receivers):
    scene = synthetic.hard_crossing(case, 1, cadence=10, receivers=receivers)
    name = ":".join(scene.spoiled[0])
    with pytest.warns(XionoWarning, match=f"Left out as mistracked: {name}"):
        image = scene.tec.tomo.invert(Grid.around(scene.tec))
    assert names(image) == [name]
    assert scene.score(image)["coverage"] > 0.85


@pytest.mark.filterwarnings("ignore:Used, but in doubt", "ignore:The fit sits at a bound")
@pytest.mark.parametrize("seed", [3, 5])
def test_an_arc_that_runs_along_a_sharp_edge_is_not_called_mistracked(seed):
    """No smooth, round patch explains these arcs."""
    scene = synthetic.hard_crossing("sharp-edges", seed, cadence=10, receivers="AC")
    image = scene.tec.tomo.invert(Grid.around(scene.tec))
    assert not names(image)
    assert names(image, "doubtful_arcs")
    assert scene.score(image)["correlation"] > 0.65  # nor does it bend the image


def test_a_steep_ramp_on_a_lone_receiver_is_not_excused_by_a_patch_that_no_other_ray_shows():
    scene = synthetic.hard_crossing("false-ramp", 4, cadence=10, receivers="A")
    with pytest.warns(XionoWarning, match="Left out as mistracked"):
        image = scene.tec.tomo.invert(Grid.around(scene.tec))
    assert names(image) == [":".join(scene.spoiled[0])]


def test_a_faint_ramp_in_thin_plasma_is_left_out_too():
    scene = synthetic.hard_crossing(
        "false-ramp", 1, cadence=10, receivers="A", false_ramp=2.8, background=2e10, patches=()
    )
    with pytest.warns(XionoWarning, match="Left out as mistracked.* 0.9 TECU"):
        image = scene.tec.tomo.invert(Grid.around(scene.tec))
    assert scene.score(image)["coverage"] > 0.85


@pytest.mark.realdata
@pytest.mark.filterwarnings("ignore:Used, but in doubt")
def test_the_faint_flank_of_a_real_patch_is_not_called_mistracked(grace):
    """G10 enters it as a window ends, and three other arcs cross it in the next."""
    ds = grace.sel(time=slice("2010-07-27T11:41:15", "2010-07-27T11:51:10")).tec.filter_elevation(20)
    image = ds.tomo.invert(Grid.around(ds, cell_size=200))
    assert (names(image), names(image, "doubtful_arcs")) == ([], ["GRACE-B:G10"])


def test_a_fault_that_all_receivers_share():
    ds = synthetic.crossing(1, cadence=15).tec
    prn = ds.stec.count(["receiver", "time"]).idxmax().item()
    false = (ds.prn == prn) * xr.DataArray(np.linspace(0, 40, ds.sizes["time"]), dims="time")
    with pytest.warns(XionoWarning, match="Left out"):
        image = ds.assign(stec=ds.stec.copy(data=(ds.stec + false).values)).tomo.invert(Grid.around(ds))
    assert sorted(names(image)) == [f"{receiver}:{prn}" for receiver in "ABC"]


def test_follestad_and_cross_validation_leave_it_out_too(ramp):
    grid, (receiver, prn) = Grid.around(ramp.tec), ramp.spoiled[0]
    with pytest.warns(XionoWarning, match=prn):
        image = ramp.tec.tomo.invert(grid, method="follestad", temperature=3000)
    assert names(image) == [f"{receiver}:{prn}"]
    assert ramp.score(image)["correlation"] > 0.6
    with pytest.warns(XionoWarning, match=prn) as caught:
        result = ramp.tec.tomo.cross_validate(grid, folds=2)
    assert len(caught) == 1
    assert result.residual.sel(receiver=receiver, prn=prn).isnull().all()
    assert result.skill > 0.7


@pytest.mark.filterwarnings("ignore:The fit")
def test_the_user_has_the_last_word(ramp):
    grid, (receiver, prn) = Grid.around(ramp.tec), ramp.spoiled[0]
    assert not names(ramp.tec.tomo.invert(grid, keep_arcs=f"{receiver}:{prn}"))
    for wrong in (["G99"], "Z:G01", 5):
        with pytest.raises(XionoError, match="keep_arcs"):
            ramp.tec.tomo.invert(grid, keep_arcs=wrong)


@pytest.mark.parametrize("variable", ["relative_stec_rms", "mistracked"])
def test_the_source_or_the_user_marks_an_arc(variable):
    ds = synthetic.crossing(1, cadence=10, receivers="A").tec.sel(receiver="A")
    prn = ds.stec.count("time").idxmax().item()
    marked, grid = ds.assign({variable: 0 * ds.stec + 50 * (ds.prn == prn)}), Grid.around(ds)
    with pytest.warns(XionoWarning, match=f"A:{prn} from 2015-11-01T06:11:30 to 2015-11-01T06:14:30"):
        image = marked.chunk(time=7).tomo.invert(grid)
    np.testing.assert_allclose(image.density, ds.drop_sel(prn=prn).tomo.invert(grid).density, rtol=1e-3)
    np.testing.assert_allclose(
        marked.tomo.invert(grid, keep_arcs=[prn]).density, ds.tomo.invert(grid).density, rtol=1e-3
    )


def test_a_patch_that_one_arc_crosses_survives():
    options = {"receivers": "A", "cadence": 10, "roughness": 0.05, "drift": (0, 0), "rotation": 0}
    empty = synthetic.crossing(7, patches=(), **options)
    middle = empty.tec.isel(receiver=0, time=9)
    heading = empty.tec.tec.add_ram_azimuth().ram_azimuth.isel(receiver=0, time=9)
    ray = middle.sel(prn=(abs(np.sin(np.radians(heading))) / np.tan(np.radians(middle.elevation))).idxmax())
    start = unit_vector(ray.lat.item(), ray.lon.item()) * ray.radius.item() / 1e3
    point = start + 520 * look_direction(ray.lat.item(), ray.lon.item(), ray.elevation.item(), ray.azimuth.item())
    x, y = empty.ionosphere._pattern_coordinates(point, np.zeros(()))
    patch = synthetic.Patch(float(x), float(y), factor=6, half_length=130, half_width=130)
    scene = synthetic.crossing(7, patches=[patch], **options)
    extra = (scene.tec.stec - empty.tec.stec).max(["receiver", "time"]).to_series().nlargest(2)
    assert extra.iloc[0] > 3 * extra.iloc[1]  # the scene is what it is meant to be

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Used, but in doubt")
        image = scene.tec.tomo.invert(Grid.around(scene.tec))
    assert not names(image)
    found = image.tomo.find_patches().isel(patch=0)
    place = unit_vector(found.centre_lat.item(), found.centre_lon.item()) * (EARTH_RADIUS + 462)
    assert np.hypot(*np.subtract(scene.ionosphere._pattern_coordinates(place, np.zeros(())), (x, y))) < 200
    assert scene.score(image)["coverage"] > 0.85


def test_a_false_bump_on_a_lone_receiver_is_not_a_certain_patch():
    """No other ray can tell it from a patch, so the arc stays, in doubt."""
    scene = synthetic.hard_crossing("false-bump", 4, receivers="A", cadence=10, patches=(), false_bump=8)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", XionoWarning)
        image = scene.tec.tomo.invert(Grid.around(scene.tec))
    assert ":".join(scene.spoiled[0]) in names(image) + names(image, "doubtful_arcs")
    assert (image.tomo.find_patches().probability < 0.85).all()
    assert scene.score(image)["coverage"] > 0.85


def test_a_volume_leaves_out_a_marked_arc():
    scene = synthetic.crossing(1, cadence=10, receivers="A", duration=600, mlat=30)
    ds = scene.tec
    prn = ds.stec.count(["receiver", "time"]).idxmax().item()
    marked = ds.assign(mistracked=0 * ds.stec + (ds.prn == prn))
    with pytest.warns(XionoWarning, match=prn):
        image = marked.tomo.invert(Grid.orbit_plane(ds))
    np.testing.assert_allclose(image.density, ds.drop_sel(prn=prn).tomo.invert(Grid.orbit_plane(ds)).density, rtol=1e-6)

    exact, usual = (
        ds.tomo.invert(Grid.orbit_plane(ds), langmuir=scene.langmuir, **o) for o in ({"langmuir_error": 0}, {})
    )
    assert usual.density_std.isel(altitude=0).median() > 1.5 * exact.density_std.isel(altitude=0).median()


@pytest.mark.realdata
@pytest.mark.parametrize("with_source", [True, False])
def test_the_false_lock_of_grace_a(shared, with_source):
    folder = shared / "grace-a"
    day = open_rinex(folder / "graa0800.07o", folder / "GRAA_07_080.sp3.gz", folder / "cod14193.sp3.gz")
    ds = day.sel(time=slice("2007-03-21T18:48:36", "2007-03-21T18:51:36")).tec.filter_elevation(20)
    ds = ds if with_source else ds[["stec", "elevation", "azimuth", "lat", "lon", "radius"]]
    with pytest.warns(XionoWarning, match="GRACE-A:G21"):
        image = ds.tomo.invert(Grid.around(ds))
    assert names(image) == ["GRACE-A:G21"]
    assert image.density.where(image.resolved).max() < 1e11
    assert 100 < image.scale_height < 400
