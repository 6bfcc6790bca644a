import datetime
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from xiono import XionoError
from xiono.geometry import from_magnetic, to_magnetic
from xiono.geometry._field_models import main_field
from xiono.geometry._frames import length, normalised, signed, unit_vector
from xiono.tomo._rays import footpoints

RANDOM = np.random.default_rng(0)
LAT, LON, ALTITUDE = (
    np.degrees(np.arcsin(RANDOM.uniform(-1, 1, 800))),
    RANDOM.uniform(-180, 180, 800),
    RANDOM.uniform(0, 1500, 800),
)


@pytest.mark.parametrize("when", ["2001-03-04T01:02", "2014-12-31T23:59", "2026-07-01T14:30"])
def test_agrees_with_aacgmv2(when):
    aacgmv2 = pytest.importorskip("aacgmv2")
    date = datetime.datetime.fromisoformat(when)
    expected, mlon, _ = aacgmv2.convert_latlon_arr(LAT, LON, ALTITUDE, date, "G2A|GEOCENTRIC")
    mlat, mlt = to_magnetic(LAT, LON, ALTITUDE, when)
    polar = (abs(expected) > 40) & (abs(expected) < 85)
    assert abs(mlat - expected)[polar].max() < 0.002
    assert abs(signed(mlt - aacgmv2.convert_mlt(mlon, date), 24))[polar].max() < 0.005


def test_threads_with_different_dates_do_not_mix():
    def convert(year):
        return to_magnetic(LAT, LON, ALTITUDE, f"{year}-06-01")

    years = list(range(1995, 2025)) * 2
    with ThreadPoolExecutor(8) as pool:
        np.testing.assert_allclose(list(pool.map(convert, years)), [convert(year) for year in years], atol=1e-9, rtol=0)


@pytest.mark.parametrize("coordinates", ["aacgm", "dipole"])
def test_inverse(coordinates):
    mlat, mlt = to_magnetic(LAT, LON, 450, "2016-01-01", coordinates=coordinates)
    back = from_magnetic(mlat, mlt, 450, "2016-01-01", coordinates=coordinates)
    assert length(unit_vector(*back) - unit_vector(LAT, LON))[abs(mlat) > 30].max() < 1e-5


def test_dipole_is_defined_everywhere_and_has_the_igrf_pole():
    mlat, mlt = to_magnetic(LAT, LON, 20000, "2015-01-01", coordinates="dipole")
    assert np.isfinite(mlat).all()
    assert ((mlt >= 0) & (mlt < 24)).all()
    assert to_magnetic(80.31, -72.61, 0, "2015-01-01", coordinates="dipole")[0] > 89.98


def test_a_point_too_high_spoils_only_itself():
    assert np.isnan(to_magnetic(70, 20, [400, 2500], "2015-01-01")[0]).tolist() == [False, True]


def test_year_without_coefficients():
    with pytest.raises(XionoError, match=r"2150.*dipole"):
        to_magnetic(70, 20, 400, "2150-06-01")


def test_field_lines_keep_their_aacgm_coordinates():
    """Two independent descriptions of the same field: 0.1 degrees allows for the truncation at degree 6."""
    polar = abs(LAT) > 65
    top = unit_vector(LAT, LON)[polar] * 7700
    foot = footpoints(top, 6830, 2015.5)
    foot_lat, foot_lon = np.degrees(np.arcsin(foot[:, 2])), np.degrees(np.arctan2(foot[:, 1], foot[:, 0]))
    above, below = (
        to_magnetic(LAT[polar], LON[polar], 1328.8, "2015-07-01"),
        to_magnetic(foot_lat, foot_lon, 458.8, "2015-07-01"),
    )
    assert abs(above[0] - below[0]).max() < 0.1
    assert normalised(main_field(np.array([0.0, 0, 6800]), 2015))[2] < -0.99
