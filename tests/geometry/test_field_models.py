"""The shipped coefficients, and those of an installed aacgmv2."""

import numpy as np
import pytest

from xiono import XionoError
from xiono.geometry import _field_models, to_magnetic

EPOCHS = range(_field_models.FIRST_EPOCH, _field_models.LAST_EPOCH + 1, _field_models.EPOCH_STEP)
UPRIGHT_DIPOLE = "# made up\ng/h n m 2025.0 2030.0 2030-35\ng 1 0 -30000 -29000 10\nh 6 6 0 0 0\n"


@pytest.fixture
def install(monkeypatch):
    """Let a folder, or None, stand for the installed aacgmv2."""

    def forget():
        for cached in (_field_models._coefficients, _field_models.dipole_axes, _field_models._field_coefficients):
            cached.cache_clear()

    def use(folder):
        monkeypatch.setattr(_field_models, "installed_folder", lambda: folder)
        forget()

    yield use
    forget()


@pytest.fixture
def newer(tmp_path):
    """A made-up later release, whose AACGM is always that of 2000 and whose dipole lies along the Earth's axis."""
    (tmp_path / "aacgm_coeffs").mkdir()
    for epoch in (2025, 2030, 2035):
        np.savetxt(tmp_path / "aacgm_coeffs" / f"aacgm_coeffs-15-{epoch}.asc", _field_models._shipped_aacgm(2000))
    (tmp_path / "igrf15coeffs.txt").write_text(UPRIGHT_DIPOLE, encoding="utf-8")
    return tmp_path


def test_the_shipped_coefficients_are_exactly_those_of_aacgmv2():
    pytest.importorskip("aacgmv2")
    folder = _field_models.installed_folder()
    epochs, gauss = _field_models.read_igrf(_field_models.igrf_file(folder))
    if epochs[-1] != _field_models.LAST_EPOCH:
        pytest.skip("The installed aacgmv2 holds another generation of the models.")
    files = _field_models.aacgm_files(folder)
    for epoch in EPOCHS:
        np.testing.assert_array_equal(_field_models._shipped_aacgm(epoch), _field_models.read_aacgm(files[epoch]))
    np.testing.assert_array_equal(_field_models.igrf_table(2015)[0], epochs)
    np.testing.assert_array_equal(_field_models.igrf_table(2015)[1], gauss)


@pytest.mark.parametrize(
    ("when", "lat", "lon", "mlat", "mlt"),
    [
        ("1900-01-01T12:00", 60, 10, 58.5816, 14.1441),
        ("2015-11-01T06:13", 78, -100, 84.8627, 22.2712),
        ("2029-12-31T12:00", -70, 140, -83.0583, 23.8756),
    ],
)
def test_the_first_and_last_days_need_no_aacgmv2(install, when, lat, lon, mlat, mlt):
    """The expected values are from the converter of aacgmv2 2.7.1, which places the Sun slightly differently."""
    install(None)
    found = to_magnetic(lat, lon, 450, when)
    assert found[0] == pytest.approx(mlat, abs=0.002)
    assert found[1] == pytest.approx(mlt, abs=0.005)


@pytest.mark.parametrize("when", ["1899-12-31T23:59", "2030-01-01"])
def test_the_error_names_the_dates_covered_and_the_extra(install, when):
    install(None)
    with pytest.raises(XionoError, match=rf"year {when[:4]}.*1900-01-01 to 2029-12-31.*\[magnetic\]"):
        to_magnetic(70, 20, 400, when)
    assert np.isfinite(to_magnetic(70, 20, 400, when, coordinates="dipole")).all()


def test_a_newer_aacgmv2_gives_later_years(install, newer):
    of_2000 = to_magnetic(70, 20, 400, "2000-01-01")[0]
    install(newer)
    assert to_magnetic(70, 20, 400, "2033-01-01")[0] == pytest.approx(of_2000, abs=1e-3)
    np.testing.assert_allclose(
        _field_models.main_field(np.array([0.0, 0.0, 6371.2]), 2033), [0, 0, -2 * 28970], atol=1e-6
    )
    with pytest.raises(XionoError, match="installed aacgmv2 end on 2034-12-31"):
        to_magnetic(70, 20, 400, "2036-01-01")


@pytest.mark.parametrize("coordinates", ["aacgm", "dipole"])
def test_a_newer_aacgmv2_leaves_the_shipped_years_alone(install, newer, coordinates):
    days = ["2026-06-01", "2029-12-31"]
    install(None)
    expected = to_magnetic(70, 20, 400, days, coordinates=coordinates)
    install(newer)
    np.testing.assert_array_equal(to_magnetic(70, 20, 400, days, coordinates=coordinates), expected)
