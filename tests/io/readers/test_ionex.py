import hashlib

import numpy as np
import pytest
import xarray as xr

from tests.support.ionex import flat_maps, ionex_text
from xiono import XionoError, XionoWarning, open_ionex


def test_ionex(tmp_path):
    (tmp_path / "a.15i").write_text(ionex_text(), encoding="utf-16", newline="\r\n")
    ds = open_ionex(tmp_path)
    np.testing.assert_allclose(ds.vtec, [[[34.5, 1000], [1.2, np.nan]]], rtol=1e-6)
    assert (ds.lat.values.tolist(), ds.lon.values.tolist(), float(ds.altitude)) == ([70, 80], [-180, 0], 450)
    (tmp_path / "a.15i").write_text(ionex_text()[:-200])
    with pytest.raises(XionoError, match="cut off"):
        open_ionex(tmp_path)


def opened(folder, *texts):
    for i, text in enumerate(texts):
        (folder / f"{i}.inx").write_text(text)
    return open_ionex(folder)


def test_an_exponent_holds_until_the_next(tmp_path):
    text = flat_maps("A", {0: [50], 2: [600, -2], 4: [700], 6: [8, 0]})
    ds = opened(tmp_path, text)
    np.testing.assert_allclose(ds.vtec[:, 0, 0], [5, 6, 7, 8])
    assert ds.attrs["source_hashes"] == f"{hashlib.sha256(text.encode()).hexdigest()}  0.inx"


def test_midnight_is_of_the_day_that_begins(tmp_path):
    ds = opened(tmp_path, flat_maps("A", {24: [30], 48: [40]}), flat_maps("A", {0: [10], 24: [20]}))
    np.testing.assert_allclose(ds.vtec[:, 0, 0], [1, 3, 4])


def test_overlapping_files(tmp_path):
    day = flat_maps("A", {0: [10], 2: [9999], 4: [30]})
    np.testing.assert_allclose(opened(tmp_path, day, flat_maps("A", {0: [10], 2: [20]})).vtec[:, 0, 0], [1, 2, 3])
    with pytest.raises(XionoError, match="repeated with other values"):
        opened(tmp_path, day, flat_maps("A", {0: [15], 2: [20]}))
    with pytest.raises(XionoError, match=r"analysis centre.*1.inx has B"):
        opened(tmp_path, day, flat_maps("B", {30: [10]}))


def test_a_bad_row_or_epoch_costs_only_itself(tmp_path):
    text = flat_maps("A", {0: [10], 2: [20], 4: [30]})
    with pytest.warns(XionoWarning, match=r"latitude 80.0"):
        ds = opened(tmp_path, text.replace("   20   20", "   20*****", 1)).compute()
    np.testing.assert_allclose(ds.vtec[:, :, 0], [[1, 1], [2, np.nan], [3, 3]])
    with pytest.warns(XionoWarning, match="TEC map 2"):
        ds = opened(tmp_path, text.replace("     1     2     0", "    41     2     0"))
    np.testing.assert_allclose(ds.vtec[:, 0, 0], [1, 3])


@pytest.mark.realdata
def test_real_files(shared):
    ds = open_ionex(shared / "ionex").compute()
    assert ds.vtec.shape == (13, 71, 72)
    xr.testing.assert_allclose(ds.vtec[0, -1, 0].reset_coords(drop=True), xr.DataArray(4.2))
