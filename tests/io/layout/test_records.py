"""Repeats, units, limits and hashes, for every product that is laid out along orbits."""

import hashlib

import numpy as np
import pandas as pd
import pytest

from tests.support import swarm
from xiono import XionoError, XionoWarning, open_langmuir, open_tec

TIME = pd.date_range("2015-11-01T06:00", periods=20, freq="s")


def rows(**columns):
    place = {"Latitude": 70 + 0.06 * np.arange(20), "Longitude": 10.0, "Radius": 6.8e6}
    sight = {"GPS_Position": "{1e7;1e7;2.2e7}", "PRN": 5, "Absolute_STEC": 10.0 + np.arange(20)}
    probe = {"Ne": 1e5 + 100 * np.arange(20), "Flags_Ne": 20}
    return pd.DataFrame({"Spacecraft": "A", "Timestamp": TIME} | place | sight | probe | columns)


@pytest.fixture
def saved(tmp_path):
    def saved(*frames):
        paths = [tmp_path / f"{i}.csv" for i in range(len(frames))]
        for path, frame in zip(paths, frames, strict=True):
            frame.to_csv(path, index=False)
        return paths

    return saved


@pytest.mark.parametrize(("read", "name"), [(open_tec, "stec"), (open_langmuir, "density")])
def test_repeats(saved, read, name):
    assert int(read(saved(rows()[:15], rows()[5:], rows()[::-3]))[name].count()) == 20
    other = rows(Absolute_STEC=99.0, Ne=5e5)
    for frames in ([rows(), other[7:8]], [pd.concat([rows(), other[7:8]])]):
        with pytest.warns(XionoWarning, match="1 of 20 records.*06:00:07"):
            ds = read(saved(*frames))
        assert np.flatnonzero(ds[name].isnull()).tolist() == [7]
    with pytest.raises(XionoError, match="open them apart"):
        read(saved(rows(), other))
    with pytest.raises(XionoError, match="lost their seconds"):
        read(saved(rows(Timestamp=TIME.floor("min"))))


def test_tec_faster_than_one_hertz_is_thinned(saved):
    with pytest.warns(XionoWarning, match="faster than 1 Hz"):
        ds = open_tec(saved(rows(Timestamp=pd.date_range(TIME[0], periods=20, freq="500ms"))[:19]))
    np.testing.assert_array_equal(ds.stec.squeeze(), np.arange(10, 30, 2))


def test_one_name_does_not_merge_satellites(saved):
    first, second = rows()[:10], rows(Spacecraft="B")[10:]
    assert open_tec(saved(pd.concat([first, second]))).receiver.values.tolist() == ["A", "B"]
    for frames in ([first, second], [pd.concat([first, second])]):
        with pytest.raises(XionoError, match="receiver='X'"):
            open_tec(saved(*frames), receiver="X")


@pytest.mark.parametrize(
    ("column", "unit", "factor"),
    [
        ("Absolute_STEC", "el/m^2", 1e16),
        ("Latitude", "rad", np.pi / 180),
        ("Longitude", "deg W", -1),
        ("Radius", "km", 1e-3),
        ("Radius", "Re", 1 / 6_371_200),
    ],
)
def test_units_in_the_header(saved, column, unit, factor):
    stated = rows(**{column: rows()[column] * factor}).rename(columns={column: f"{column} ({unit})"})
    ds = open_tec(saved(stated)).compute()
    assert [float(ds[name][0, 0].sum()) for name in ("stec", "lat", "lon", "radius")] == pytest.approx(
        [10, 70, 10, 6.8e6]
    )


def test_the_unit_of_a_density(saved):
    assert float(open_langmuir(saved(rows().rename(columns={"Ne": "Ne (m^-3)"}))).density[0, 0]) == pytest.approx(1e5)
    with pytest.raises(XionoError, match="log10"):
        open_langmuir(saved(rows().rename(columns={"Ne": "Ne (log10 cm-3)"}))).compute()


def test_hashes_and_limits(saved, tmp_path):
    (path,) = saved(rows())
    assert open_tec(path).attrs["source_hashes"] == f"{hashlib.sha256(path.read_bytes()).hexdigest()}  0.csv"
    with pytest.raises(XionoError, match="cadence"):
        open_tec(path, cadence=1e30)
    days = [tmp_path / f"{swarm.archive_name('EFIA_LP_1B', day)}.cdf" for day in pd.date_range("2015", periods=600)]
    for day in days:
        day.write_text("never read")
    assert open_langmuir(days[:4], cadence=60).attrs["source_hashes"].count("unread:size=10,modified=") == 4
    with pytest.raises(XionoError, match="limit of 100 milliseconds"):
        open_langmuir(days[:4], cadence="1ms")
    with pytest.raises(XionoError, match="limit is 500,000,000"):
        open_langmuir(days, cadence="100ms")


def test_a_filled_prn_or_time_costs_its_record_with_one_warning(saved):
    first = np.arange(20) == 0
    for frame in (rows(PRN=np.where(first, 0, 5)), rows(Timestamp=TIME.astype(str).where(~first, "never"))):
        with pytest.warns(XionoWarning, match="1 of 20") as caught:
            assert int(open_tec(saved(frame)).stec.count()) == 19
        assert len(caught) == 1


@pytest.mark.parametrize("ending", [".csv", ".csv.gz", ".csv.zip"])
def test_a_stated_unit_survives_packing(tmp_path, ending):
    path = tmp_path / f"probe{ending}"
    rows(Ne=1e11).rename(columns={"Ne": "Ne (m-3)"}).to_csv(path, index=False)
    np.testing.assert_allclose(open_langmuir(path).density, 1e11)
