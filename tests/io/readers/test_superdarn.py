import bz2
import hashlib

import numpy as np
import pytest
import xarray as xr

from tests.support.superdarn import START, TWO_CELLS, record, write_map
from xiono import XionoError, XionoWarning, open_convection, open_drivers

MINUTE = np.timedelta64(60, "s")
RADIUS = 6371e3 + 300e3  # m, at which the radars see the drift


@pytest.mark.parametrize("sign", [1, -1])
def test_harmonics_against_their_closed_forms(tmp_path, sign):
    terms = {(0, 0): 2e3, (1, 0): 2e3, (1, 1): 5e3, (2, -1): 3e3, (2, 2): 1e3}
    ds = open_convection(write_map(tmp_path / "a", [record(0, terms, sign, **{"mlt.av": 7.3})]))
    theta, mlon = np.pi * (90 - abs(ds.mlat)) / 30, np.radians(15 * (ds.mlt - 7.3))
    cos, sin = np.cos(theta), np.sin(theta)
    exact = 2 + 2 * cos - 5 * sin * np.cos(mlon) - 9 * cos * sin * np.sin(mlon) + 3 * sin**2 * np.cos(2 * mlon)
    np.testing.assert_allclose(ds.electric_potential[0], exact.where(abs(ds.mlat) >= 60, 0), atol=1e-5)
    assert (np.sign(ds.mlat) == sign).all()
    assert (ds.time[0], ds.potential[0], ds.vectors[0]) == (START, 60, 42)


@pytest.mark.parametrize("sign", [1, -1])
def test_plasma_crosses_either_pole_away_from_the_sun(tmp_path, sign):
    ds = open_convection(write_map(tmp_path / "a", [record(minute, sign=sign) for minute in (0, 10)]))
    end = ds.ecpc.trace(sign * 90, 0, tec=1, corotation=False).isel(time=-1, tracer=0)
    field = 30e3 * 6 / 6371e3  # V/m at the pole, where the stretched colatitude grows six times as fast
    degrees = np.degrees(600 * field / 62e-6 / 6371e3)
    assert sign * float(end.mlat) == pytest.approx(90 - degrees, abs=0.02)
    assert np.cos(np.radians(15 * float(end.mlt))) == pytest.approx(1)


def test_files_of_other_orders_and_extents_join(tmp_path):
    early = write_map(tmp_path / "b.map", [record(2), record(0)])
    late = write_map(tmp_path / "a", [record(2), record(4, TWO_CELLS | {(2, 2): 1e3}, latmin=44.0)])
    packed = tmp_path / "a.map.bz2"
    packed.write_bytes(bz2.compress(late.read_bytes()))
    late.unlink()
    ds = open_convection(tmp_path)
    assert ds.electric_potential.chunks
    assert ((ds.time - START) / MINUTE).values.tolist() == [0, 2, 4]
    assert ds.mlat[0] == 44
    alone = open_convection(early).electric_potential
    xr.testing.assert_allclose(ds.electric_potential.sel(time=alone.time, mlat=alone.mlat), alone)
    assert hashlib.sha256(packed.read_bytes()).hexdigest() in ds.source_hashes
    xr.testing.assert_identical(ds.potential, open_drivers([early, packed]).potential)
    ds.to_netcdf(tmp_path / "saved.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "saved.nc"), ds)


def test_fits_that_differ_at_one_time_are_not_merged(tmp_path):
    other = write_map(tmp_path / "other", [record(0, TWO_CELLS | {(2, 2): 1e3})])
    with pytest.raises(XionoError, match="degree 2 and order 2 is both 0 and 1000"):
        open_convection([write_map(tmp_path / "one", [record(0)]), other])
    with pytest.warns(XionoWarning, match="1 of 12 records"):
        ds = open_convection([write_map(tmp_path / "many", [record(2 * i) for i in range(12)]), other])
    assert ds.time[0] == START + 2 * MINUTE


def test_one_hemisphere_is_chosen(tmp_path):
    path = write_map(tmp_path / "a", [record(0), record(0, sign=-1), record(2, sign=-1)])
    with pytest.raises(XionoError, match="both hemispheres"):
        open_convection(path)
    south = open_convection(path, hemisphere="south")
    assert (south.time.size, south.mlat[0]) == (2, -90)
    with pytest.raises(XionoError, match=r"no records of the south\. Pass hemisphere='north'\.$"):
        open_convection(write_map(tmp_path / "b", [record(0)]), hemisphere="south")


@pytest.mark.parametrize(
    "damage",
    [
        {"N+2": np.array([0, 0, np.nan, 1])},
        {"N+2": np.ones(3)},
        {"N+1": np.array([0.0, 0, 2, -1])},
        {"N+1": np.array([0.0, 0, 1, 1])},
        {"latmin": 90.0},
        {"mlt.av": np.nan},
        {"pot.drop": 0.0},
    ],
)
def test_a_damaged_record_is_left_out(tmp_path, damage):
    with pytest.warns(XionoWarning, match="1 of 3"):
        ds = open_convection(write_map(tmp_path / "a", [record(0), record(2, **damage), record(4)]))
    assert ((ds.time - START) / MINUTE).values.tolist() == [0, 4]


def test_a_fit_without_echoes_is_pointed_out(tmp_path):
    with pytest.warns(XionoWarning, match="1 of 2 maps.*statistical model alone"):
        open_convection(write_map(tmp_path / "a", [record(0), record(2, nvec=np.zeros(2, "i2"))]))


def test_refusals(tmp_path):
    with pytest.raises(XionoError, match=r"lat\.shft = 4.*shifted pole"):
        open_convection(write_map(tmp_path / "shifted", [record(0), record(2, **{"lat.shft": 4.0})]))
    unfitted = {name: value for name, value in record(0).items() if not name.startswith("N")}
    with pytest.raises(XionoError, match="no fitted coefficients"):
        open_convection(write_map(tmp_path / "unfitted", [unfitted]))
    cut = write_map(tmp_path / "cut", [record(0), record(2)])
    cut.write_bytes(cut.read_bytes()[:-20])
    with pytest.raises(XionoError, match="cut"):
        open_convection(cut)
    (tmp_path / "table").write_text("time,potential\n2011-09-26,50\n")
    with pytest.raises(XionoError, match=r"not a SuperDARN map file.*open_drivers"):
        open_convection(tmp_path / "table")


@pytest.mark.realdata
def test_a_real_fit_agrees_with_its_own_file(shared):
    path = shared / "superdarn" / "test.map"
    ds = open_convection(path)
    fits = pytest.importorskip("dmap").read_map(str(path), mode="strict")
    for step, fit in enumerate(fits):
        now = ds.isel(time=step)
        extremes = [float(now.electric_potential.max()), float(now.electric_potential.min())]
        # The file's extremes and ours are each those of a grid.
        assert extremes == pytest.approx([fit["pot.max"] / 1e3, fit["pot.min"] / 1e3], rel=0.01)

        zero_meridian = pytest.importorskip("aacgmv2").convert_mlt(0, now.time.values.astype("datetime64[s]").item())
        assert fit["mlt.av"] == pytest.approx(zero_meridian[0], abs=0.1)  # the file's AACGM is an older one

        fitted = fit["vector.mlat"] >= fit["latmin"]
        mlat, mlon, azimuth, measured = (
            fit[f"vector.{name}"][fitted].astype(float) for name in ("mlat", "mlon", "kvect", "vel.median")
        )
        mlt = (fit["mlt.av"] + mlon / 15) % 24
        steady = now.drop_vars("time").expand_dims(time=ds.time.values[0] + np.array([0, 5], "timedelta64[s]"))
        end = steady.ecpc.trace(mlat, mlt, tec=1, corotation=False).isel(time=-1)
        north = RADIUS * np.radians(end.mlat.values - mlat) / 5
        east = RADIUS * np.cos(np.radians(mlat)) * np.radians(15 * ((end.mlt.values - mlt + 12) % 24 - 12)) / 5
        along = north * np.cos(np.radians(azimuth)) + east * np.sin(np.radians(azimuth))
        # The fit's own misfit, but for its stronger or weaker magnetic field.
        assert np.sqrt(np.mean((along - measured) ** 2)) == pytest.approx(fit["rms.err"], rel=0.1)
        assert np.corrcoef(along, measured)[0, 1] > 0.5


def test_a_potential_without_echoes_is_told_to_be_a_model(tmp_path):
    path = write_map(tmp_path / "a.map", [record(0), record(2, nvec=np.zeros(2, "i2"))])
    with pytest.warns(XionoWarning, match="1 of 2 maps.*statistical model alone"):
        assert list(open_drivers(path)) == ["potential"]
