import numpy as np
import pytest

from tests.support import swarm
from xiono import open_langmuir


@pytest.mark.parametrize(("density", "flag"), [("n", "Flags_LP_n"), ("Ne", "Flags_Ne"), ("N_ion", "Flags_N_ion")])
def test_each_baseline_in_si_units_with_its_flags(tmp_path, scene, density, flag):
    columns = swarm.probe_columns(scene.langmuir, "B", density, flag)
    columns[flag][:7] = [10, 19, 21, 22, 23, 30, 40]
    columns["Flags_LP"][7], columns[density][8:10] = 9, [-5, 9999990000.0]
    path = swarm.write_cdf(
        tmp_path / f"{swarm.archive_name('EFIB_LP_1B', '2015-11-01')}.cdf", columns | {"N_elec": -columns[density]}
    )
    got = open_langmuir(path).density.sel(receiver="B").values
    assert np.flatnonzero(np.isnan(got)).tolist() == [3, 4, 5, 6, 7, 8, 9]
    np.testing.assert_allclose(got[10:], scene.langmuir.density.sel(receiver="B")[10:])
    assert int(open_langmuir(path, apply_flags=False).density.isnull().sum()) == 1


@pytest.mark.realdata
def test_esas_files(shared):
    ds = open_langmuir(str(shared / "swarm" / "*EFI*")).compute()
    assert ds.receiver.values.tolist() == ["A", "C"]
    assert float(ds.density[0, 0]) == pytest.approx(9895.7e6)
    assert set(ds.time.dt.microsecond.values // 1000) <= {197, 696}
