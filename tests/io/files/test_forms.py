"""One satellite's TEC in every form that users bring."""

import gzip
import json
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from tests.support import swarm
from tests.support.servers import hapi_csv, hapi_tec
from xiono import XionoError, open_tec
from xiono.io._files import unpacking

NAME = swarm.archive_name("TECATMS_2F", "2015-11-01")


@pytest.fixture(scope="module")
def columns(scene):
    return swarm.take(swarm.tec_columns(scene.tec, "A"), slice(24)) | {"Relative_STEC_RMS": np.ones(24)}


@pytest.fixture(scope="module")
def expected(columns):
    return open_tec(swarm.vires_dataset(columns, "A")).compute()


def vires_frame(columns):
    vectors = {name: ["{" + ";".join(map(str, row)) + "}" for row in v] for name, v in columns.items() if v.ndim == 2}
    return pd.DataFrame(
        {"Spacecraft": "A"} | columns | vectors | {"Timestamp": np.datetime_as_string(columns["Timestamp"], "s", "UTC")}
    )


def test_every_container(tmp_path, scene, columns, expected):
    np.testing.assert_array_equal(expected.stec, scene.tec.stec[:1, :3].sel(prn=expected.prn))
    cdf, named = (
        swarm.write_cdf(tmp_path / f"{NAME}.DBL", columns, compress=6),
        columns | {"Spacecraft": np.full(24, "A")},
    )
    header = {"id": "SW_OPER_TECATMS_2F", "parameters": [{"name": n, "size": [v[0].size]} for n, v in columns.items()]}
    texts = {
        "TECATMS_2F.csv": hapi_csv(hapi_tec(columns)),
        "headed.csv": f"#{json.dumps(header)}\r\n{hapi_csv(columns)}",
    }
    for name, text in texts.items():
        (tmp_path / name).write_text(text)
    (tmp_path / "vires.csv.gz").write_bytes(gzip.compress(vires_frame(columns).to_csv(index=False).encode()))
    in_memory = swarm.vires_dataset(columns).assign(
        Spacecraft=("Timestamp", pd.Categorical(["A"] * 24, list("ABC12-")))
    )
    swarm.vires_dataset(columns, "A").to_netcdf(tmp_path / "vires.nc")
    forms = [swarm.write_zip(tmp_path / f"{NAME}.ZIP", cdf), swarm.write_zip(tmp_path / "mine.zip", cdf), in_memory]
    forms += [
        swarm.write_cdf(tmp_path / "vires.cdf", named, whole_file=6),
        *(tmp_path / n for n in (*texts, "vires.csv.gz", "vires.nc")),
    ]
    for form in [*forms, tmp_path]:
        xr.testing.assert_allclose(open_tec(form).compute(), expected, rtol=1e-12)


@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    separator=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    case=st.sampled_from([str, str.lower, str.upper]),
    title=st.sampled_from(["", "Tromsø, PRN list\n\n", "# exported\n"]),
)
def test_text_in_any_dialect(tmp_path_factory, columns, expected, encoding, ending, separator, decimal, case, title):
    text = title + case(vires_frame(columns).to_csv(index=False, sep=separator, decimal=decimal))
    path = tmp_path_factory.mktemp("text") / "export.csv"
    path.write_bytes(text.replace("\n", ending).encode(encoding))
    xr.testing.assert_allclose(open_tec(path).compute(), expected, rtol=1e-12)


@pytest.mark.filterwarnings("ignore:.*left out:xiono.XionoWarning")
@given(st.sampled_from(["cdf", "zip", "nc", "csv"]), st.floats(0, 1), st.binary(max_size=4))
def test_damage_gives_data_or_a_xiono_error(tmp_path_factory, columns, form, share, junk):
    folder = tmp_path_factory.mktemp("damaged")
    swarm.write_zip(folder / "TECATMS_2F.zip", swarm.write_cdf(folder / "TECATMS_2F.cdf", columns))
    swarm.vires_dataset(columns).to_netcdf(folder / "TECATMS_2F.nc", engine="scipy")
    vires_frame(columns).to_csv(folder / "TECATMS_2F.csv", index=False)
    path = folder / f"TECATMS_2F.{form}"
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)] + junk)
    try:
        outcome = int(open_tec(path).stec.count())
    except XionoError as error:
        outcome = str(error)
    assert path.name in outcome if isinstance(outcome, str) else outcome == 24 or form == "csv"


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("Timestamp", "01/11/2015 06:11:30", "order of day"),
        ("Timestamp", "42309.25", "not a date"),
        ("Radius", "high", r"line 2, column Radius"),
    ],
)
def test_unclear_cells_are_named(tmp_path, columns, column, value, message):
    vires_frame(columns).assign(**{column: value}).to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(XionoError, match=message):
        open_tec(tmp_path / "a.csv")


def test_archives_that_unpack_too_far(tmp_path, monkeypatch):
    for module in (unpacking, unpacking):
        monkeypatch.setattr(module, "MAX_UNPACKED", 1000)
    with zipfile.ZipFile(tmp_path / "big.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.cdf", b"x" * 5000)
    (tmp_path / "big.gz").write_bytes(gzip.compress(b"x" * 5000))
    for name in ("big.zip", "big.gz"):
        with pytest.raises(XionoError, match=f"{name} unpacks to more than the limit"):
            open_tec(tmp_path / name)


@pytest.mark.realdata
@pytest.mark.parametrize(
    ("pattern", "cause"),
    [("swarm/*EEF*", "EEFATMS_2F"), ("swarm/test_data*", "MAGA_LR_1B"), ("swarm/*.HDR", "XML"), ("madrigal/*", "jro")],
)
def test_other_real_products(shared, pattern, cause):
    with pytest.raises(XionoError, match=cause):
        open_tec(str(shared / pattern))
