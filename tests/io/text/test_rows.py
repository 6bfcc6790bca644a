"""Headers, units and damaged lines of tables in text."""

import numpy as np
import pytest

from xiono import XionoError, XionoWarning
from xiono.io._files.tables import in_unit, stated_unit
from xiono.io._text import cells
from xiono.io._text.text_table import parse_table

ROWS = [f"2016-01-05T0{i}:00,{i}1.25" for i in range(4)]
VALUES = [1.25, 11.25, 21.25, 31.25]


def read(*lines, end="\n"):
    return parse_table("\n".join(lines) + end, "a.csv", ["time", "potential", "bz", "lon", "density", "speed"])


@pytest.fixture(params=[30, 1 << 20], ids=["many blocks", "one block"])
def _blocks(request, monkeypatch):
    monkeypatch.setattr(cells, "_BLOCK", request.param)


@pytest.mark.parametrize(
    ("label", "column", "unit", "expected"),
    [
        ("Bz (T)", "bz", "nT", 2e9),
        ("Bz (GSM) [µT]", "bz", "nT", 2e3),
        ("Bz (GSM)", "bz", "nT", 2),
        ("speed_m_s", "speed", "km/s", 2e-3),
        ("density [m⁻³]", "density", "cm-3", 2e-6),
        ("density (#/cc)", "density", "cm-3", 2),
        ("potential_V", "potential", "kV", 2e-3),
        ("lon (°W)", "lon", "degrees_east", -2),
    ],
)
def test_a_unit_in_a_name(label, column, unit, expected):
    assert in_unit(read(f"time,{label}", "2016-01-05,2"), column, unit) == pytest.approx([expected])


@pytest.mark.parametrize("unit", ["km", "0.1 kV", "furlongs"])
def test_other_units_are_refused(unit):
    with pytest.raises(XionoError, match=unit):
        in_unit(read(f"time,potential ({unit})", *ROWS), "potential", "kV")


@pytest.mark.parametrize("row", ["UTC,V", ",[V]", "# yyyy-mm-dd,V"])
def test_a_row_of_units(row):
    table = read("time,potential", row, *ROWS)
    assert stated_unit(table, "potential") == "V"
    assert table["potential"].tolist() == VALUES


def test_a_first_record_is_no_row_of_units():
    assert read("time,potential", "Jan 5 2016 12:00,1", "Jan 5 2016 13:00,2")["potential"].tolist() == [1, 2]


@pytest.mark.usefixtures("_blocks")
@pytest.mark.parametrize(
    "lines",
    [
        ["Made here", "time,potential", *ROWS[:2], "Made here", "TIME,Potential", *ROWS[2:]],
        ["time,potential", ROWS[0], "", ",,,", "# a remark", "-----", *ROWS[1:]],
        ["time,potential,", *(row + ",," for row in ROWS)],
        ["time,potential,note", ROWS[0] + ',"two,\n""lines"""', *(row + ",x" for row in ROWS[1:])],
        ["time,potential,note", *(row + ',"unclosed' for row in ROWS)],
        ["time,potential,flag,flag", *(row + ",0,1" for row in ROWS)],
        ["  time  potential (kV)", *(" " + row.replace(",", " \t ") + " " for row in ROWS)],
        ['"#{""parameters"": [{""name"": ""time""},"', '"#{""name"": ""potential""}]}"', *ROWS],
    ],
)
@pytest.mark.parametrize("end", ["\n", ""])
def test_harmless_oddities(lines, end):
    assert read(*lines, end=end)["potential"].tolist() == VALUES


@pytest.mark.parametrize("other", ["potential,time", "time,potential (V)", "time,bz", "UTC,V", "time,potential,bz"])
def test_a_header_that_changes_is_refused(other):
    with pytest.raises(XionoError, match="line 4, has another header"):
        read("time,potential", *ROWS[:2], other, *ROWS[2:])


@pytest.mark.usefixtures("_blocks")
@pytest.mark.parametrize("line", ["2016-01-05T09:00", "2016-01-05T09:00,1,5", "2016-01-05T09:00,high", "garbage"])
@pytest.mark.parametrize("place", [0, 2])
def test_a_bad_line_costs_its_record(line, place):
    with pytest.warns(XionoWarning, match=f"line {place + 2}"):
        values = read("time,potential", *ROWS[:place], line, *ROWS[place:])["potential"]
    assert values[~np.isnan(values)].tolist() == VALUES


@pytest.mark.parametrize("lost", [1, 2, 3, 4])
def test_a_cut_last_value_is_not_read(lost):
    with pytest.warns(XionoWarning, match="line 5.*cut off"):
        assert read("time,potential", *ROWS[:3], ROWS[3][:-lost], end="")["potential"].tolist() == VALUES[:3]


def test_one_comma_does_not_make_thousands_of_decimals():
    with pytest.warns(XionoWarning, match="1,5"):
        values = read("time;potential", *["2016-01-05;12.345"] * 8, "2016-01-06;1,5")["potential"]
    assert values[0] == 12.345


@pytest.mark.usefixtures("_blocks")
def test_a_broken_vector_costs_its_record():
    with pytest.warns(XionoWarning, match="line 4"):
        values = read("time,speed", *["2016-01-05,{1;2;3}"] * 2, "2016-01-05,{1;2", "2016-01-05,{4;5;6}")["speed"]
    np.testing.assert_array_equal(values, [[1, 2, 3], [1, 2, 3], [np.nan] * 3, [4, 5, 6]])


def test_other_columns_are_listed():
    with pytest.raises(XionoError, match="has the columns when, Dst"):
        read("when,Dst", *ROWS)
