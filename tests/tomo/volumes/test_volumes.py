import numpy as np
import pytest
import xarray as xr

from tests.support import topside
from tests.support.lazy import no_compute
from xiono import Grid, XionoError, synthetic, tomo
from xiono.geometry import to_magnetic
from xiono.geometry._frames import lat_lon, length, look_direction, unit_vector
from xiono.tomo._volumes.sirt import filled
from xiono.tomo._volumes.volume_problem import path_lengths

COARSE = Grid.voxels(lat_step=6, altitude_step=100, top=19000)
GPS = synthetic.gps_constellation(topside.DAY)


def test_path_lengths_against_fine_steps():
    random, grid = np.random.default_rng(0), Grid.voxels(lat_step=4, altitude_step=500, top=8200)
    lat, lon = np.array([89.0, -70, 0, 2, 45, -30]), np.array([10.0, 179, -179.5, 0, 7.5, 100])
    start, ahead = (
        7150 * unit_vector(lat, lon),
        look_direction(lat, lon, np.array([20, 25, 30, 90, 45, 60]), random.uniform(0, 360, 6)),
    )
    field, points = random.random(grid.size), start[:, None] + np.arange(0.05, 14000, 0.1)[:, None] * ahead[:, None]
    cell = grid.cell_at(*lat_lon(points), length(points) - 6371.2)
    np.testing.assert_allclose(
        path_lengths(grid, start, ahead) @ field * 1e13,
        0.1 * np.where(cell >= 0, field[cell], 0).sum(axis=1),
        rtol=1e-4,
    )


def test_gap_filling_keeps_a_background_and_spreads_a_change():
    random, grid = np.random.default_rng(0), Grid.voxels(lat_step=6, altitude_step=5000)
    first, lit = 10 ** random.uniform(7, 11, grid.size).astype("f4"), random.random(grid.size) < 0.5
    np.testing.assert_array_equal(filled(grid, first, first, lit), first)
    np.testing.assert_allclose(filled(grid, np.where(lit, 2, 1) * first, first, lit) / first, 2, atol=0.01)


@pytest.fixture(scope="module")
def day():
    return topside.day(30)


def test_sirt_beats_the_background_and_art(day, tmp_path):
    options = {"time_step": 60, "hold_out": 0.1, "background": tomo.Background(f107=120)}
    day.tomo.invert(COARSE, **options).to_netcdf(tmp_path / "day.nc")
    image, probe = xr.load_dataset(tmp_path / "day.nc"), topside.probe()
    assert image.density.dims == ("phase", "lat", "lon", "altitude")
    assert image.local_time.sel(lat=0).values == pytest.approx([14.3, 2.3], abs=0.1)
    tec, density = image.tomo.validate(day), image.tomo.validate(probe)
    held_out = day.drop_sel(prn=image.prns.split())
    assert held_out.sizes["prn"] == 3
    assert int(tec.overlap) == pytest.approx(int(held_out.stec.count()), rel=0.03)
    assert tec.improvement > 0.26
    assert density.improvement > max(
        0.2, day.tomo.invert(COARSE, method="art", **options).tomo.validate(probe).improvement
    )
    assert float((image.tomo.predict(held_out) - held_out.stec).std()) == pytest.approx(float(tec.rms), rel=0.1)
    assert [len(figure) for figure in (image.tomo.plot(), image.tomo.plot(lon=30))] == [2, 2]
    assert density.tomo.plot(backend="matplotlib").axes


def test_days_in_parallel_with_a_users_background(day):
    grid = Grid.voxels(lat_step=15, lon_step=30, altitude_step=400, phase="rising")
    profile = xr.DataArray([1e11, 4e9, 1e7], {"altitude": [700, 1500, 20000]})
    options = {"time_step": 120, "background": profile, "max_iterations": 20}
    both = xr.concat([day, day.assign_coords(time=day.time + np.timedelta64(1, "D"))], "time").chunk(time=2880)
    with no_compute():
        days = both.tomo.invert_days(grid, **options)
    np.testing.assert_allclose(days.density[0], day.tomo.invert(grid, **options).density, rtol=1e-6)
    with pytest.raises(XionoError, match="limit of one image of voxels"):
        both.tomo.invert(grid)
    with pytest.raises(XionoError, match="does not run on this grid"):
        day.tomo.invert(grid, method="mart")


def pass_of(source=topside.density, step=10, **errors):
    low, time = {"A": topside.orbit(460, 87, phase=-48)}, topside.times(1500, step)
    return synthetic.observe_tec(source, low, GPS, time, min_elevation=20, **errors), synthetic.observe_langmuir(
        source, low, time
    )


def true_slice(image):
    lat, lon, altitude = (v.values for v in xr.broadcast(image.lat, image.lon, image.altitude))
    return image.density.copy(
        data=topside.density(unit_vector(lat, lon) * (6371.2 + altitude[..., None]), image.time.values)
    )


@pytest.mark.parametrize("method", ["bayes", "mart", "sirt"])
@pytest.mark.parametrize("with_probe", [False, True])
def test_orbit_plane_with_relative_tec(method, with_probe):
    ds, probe = pass_of(offset=30)
    ds.stec.attrs["level"] = "relative"
    options = {"langmuir": probe.assign(density=probe.density / 1.2), "langmuir_factor": 1.2} if with_probe else {}
    options |= {"langmuir_error": 0} if method == "bayes" else {}  # the factor makes this probe exact
    image = ds.tomo.invert(Grid.orbit_plane(ds), method=method, **options)
    near = {"lat": slice(-35, 35), "altitude": slice(900)}
    truth, got = true_slice(image).sel(near), image.density.sel(near)
    assert (image.density > 0).all()
    assert xr.corr(truth, got) > (0.8 if method == "sirt" else 0.9)
    assert not with_probe or abs(got[:, 0] / truth[:, 0] - 1).median() < 0.1
    assert ("density_std" in image) == (method == "bayes")


def test_weights_remove_a_tracking_artefact():
    clean = pass_of(step=1, noise=0.01)[0]
    lag = (clean.time - clean.time[750]) / np.timedelta64(1, "s")
    hit = clean.prn == clean.stec.isel(time=slice(650, 850)).count(["receiver", "time"]).idxmax()
    spoilt = clean.assign(stec=clean.stec + hit * 5 * np.exp(-((lag / 25) ** 2)) * np.sin(lag / 9))
    grid, harm = Grid.orbit_plane(clean), []
    for weight in (1 + 0 * clean.stec, spoilt.tec.add_weights().weight):
        true, got = (ds.assign(weight=weight).tomo.invert(grid, method="mart").density for ds in (clean, spoilt))
        harm.append(float((got - true).std()))
    assert harm[1] < 0.3 * harm[0]


def test_plasmasphere_fit_recovers_a_field_and_its_biases(tmp_path):
    def profile(mlat, mlt, altitude):
        cosine = np.cos(np.radians(mlat))
        base = 3e9 * (1 + 3 * cosine**2 * (1 + 0.3 * cosine * np.cos((mlt - 15) * np.pi / 12)))
        return base * np.exp(
            -(np.minimum(altitude, 2000) - 1000) / (600 + 400 * cosine**2) - np.maximum(altitude - 2000, 0) / 2500
        )

    def source(position, time):
        return profile(*to_magnetic(*lat_lon(position), 0, time, coordinates="dipole"), length(position) - 6371.2)

    orbits = {f"S{i}": topside.orbit(700 + 40 * i, 98, 60 * i, 100 * i) for i in range(3)}
    ds, exact = (
        synthetic.observe_tec(source, orbits, GPS, topside.times(10800, 60), noise=0.05, offset=offset)
        for offset in (1.5, 0)
    )
    ds.tomo.fit_plasmasphere(time_step=60).to_netcdf(tmp_path / "fit.nc")
    fit, heights = xr.load_dataset(tmp_path / "fit.nc"), xr.DataArray(np.arange(1005.0, 20200, 10), dims="h")
    assert abs(fit.vtec - profile(fit.mlat, fit.mlt, heights).sum("h") * 1e-12).mean() < 0.2  # TECU, of up to 2.5
    assert (
        (ds.stec - exact.stec).sel(receiver=fit.arc_receiver, prn=fit.arc_prn, time=fit.arc_start) - fit.bias
    ).std() < 0.15
    swarm = pass_of(lambda p, t: source(p, t) * (length(p) > 7371.2), noise=0, offset=0)[0]
    with no_compute():
        rest = swarm.chunk().tomo.remove_plasmasphere(fit)
    assert abs(rest.stec).mean() < 0.15 * swarm.stec.mean()
    north = swarm.tomo.remove_plasmasphere(fit.assign(resolved=fit.resolved & (fit.mlat > 0))).plasmasphere_resolved
    assert (north & (swarm.lat > 40)).any()
    assert not (north & (swarm.lat < -40)).any()
    assert fit.tomo.plot("h1", backend="matplotlib").axes


@pytest.mark.realdata
@pytest.mark.parametrize("method", ["bayes", "mart", "sirt"])
def test_real_passes_over_the_equator(grace, method):
    middle = np.flatnonzero(np.diff(np.sign(grace.lat.values[0])))[6]
    ds = grace.isel(time=slice(middle - 75, middle + 75)).tec.filter_elevation(20)
    assert ds.tomo.cross_validate(Grid.orbit_plane(ds), method=method, folds=4).skill > 0.7
    with pytest.raises(XionoError, match="not one plane"):
        Grid.orbit_plane(grace.isel(time=slice(middle, middle + 280)))
