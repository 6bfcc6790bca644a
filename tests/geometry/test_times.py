import datetime

import numpy as np
import pandas as pd
import pytest

from xiono import XionoError
from xiono.geometry._frames import wrap
from xiono.geometry._times import as_seconds, as_span, as_time, decimal_year, iso

OSLO = datetime.timezone(datetime.timedelta(hours=1))


@pytest.mark.parametrize(
    "value",
    [
        "2015-11-01T06:00",
        "2015-11-01 07:00+01:00",
        datetime.datetime(2015, 11, 1, 7, tzinfo=OSLO),
        pd.Timestamp("2015-11-01 06:00"),
    ],
)
def test_every_form_of_a_time(value):
    assert as_time(value) == np.datetime64("2015-11-01T06:00")


@pytest.mark.parametrize(
    ("stop", "last"),
    [
        ("2016", "2016-12-31T23:59:59"),
        ("2016-02", "2016-02-29T23:59:59"),
        (datetime.date(2016, 2, 3), "2016-02-03T23:59:59"),
        ("2016-02-03", "2016-02-03T23:59:59"),
        ("2016-02-03T00:00", "2016-02-03T00:00:00"),
        ("2016-02-03 05", "2016-02-03T05:00:00"),
    ],
)
def test_a_stop_includes_its_whole_period(stop, last):
    assert iso(as_span("2015", stop)[1]) == last


@pytest.mark.parametrize("value", ["01/02/2015", "soon", 2015, None, ""])
def test_unclear_times_are_refused(value):
    with pytest.raises(XionoError, match="is not a time"):
        as_time(value)


def test_durations_and_wrapping():
    assert as_seconds("5min", "w") == as_seconds(300, "w") == as_seconds(np.timedelta64(5, "m"), "w") == 300
    assert wrap(-1e-16, 24.0) == 0


@pytest.mark.parametrize(
    ("text", "utc"),
    [
        ("2015-11-01 07:00 UTC+2", "05:00"),
        ("2015-11-01T07:00:00 GMT-03:30", "10:30"),
        ("2015-11-01 07:00 (UTC+0100)", "06:00"),
        ("2015-11-01T07:00+01:00", "06:00"),
        ("2015-11-01 07:00 UT", "07:00"),
        ("2015-11-01 07:00 UTC", "07:00"),
        ("2015-11-01T07:00:00Z", "07:00"),
        ("2015-11-01 07:00 PM", "19:00"),
    ],
)
def test_a_zone_in_an_argument_is_used(text, utc):
    assert as_time(text) == np.datetime64(f"2015-11-01T{utc}")


@pytest.mark.parametrize("text", ["2015-11-01 07:00 CET", "2015-11-01 7:00 PM EST", "2015-11-01 07:00:00 LT"])
def test_a_zone_without_its_offset_is_refused(text):
    with pytest.raises(XionoError, match="offset"):
        as_time(text)


@pytest.mark.parametrize(("year", "unit"), [(1590, "D"), (1700, "ns"), (2015, "ns"), (2400, "s")])
def test_decimal_years_far_from_2000(year, unit):
    assert decimal_year(np.datetime64(f"{year}-07-02", unit)) == pytest.approx(year + 0.5, abs=0.01)
