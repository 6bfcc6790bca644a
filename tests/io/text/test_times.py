"""The many ways in which tables give the same times."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from xiono import XionoError, XionoWarning, open_drivers, open_positions
from xiono.io._text.text_table import parse_table
from xiono.io._text.time_columns import TIME_NAMES, times_of


def read(text):
    return times_of(parse_table(text, "a.csv", ["time", "potential"], time_columns=TIME_NAMES))


def table(header, *rows):
    return f"{header},potential\n" + "".join(f"{row},50\n" for row in rows)


def hours(time):
    return time.hour + time.minute / 60 + time.second / 3600


FORMS = {
    "time": "%Y-%m-%dT%H:%M:%SZ",
    "": "%Y-%m-%d %H:%M:%S",
    "epoch": "%Y-%jT%H:%M:%S",
    "Timestamp": "%d.%m.%Y %H:%M:%S",
    "DateTime": "%b %d %Y %I:%M:%S %p",
    "UTC": "%d-%b-%Y %H:%M:%S UTC",
    "time_tag": "%Y%m%dT%H%M%S",
    "Date,UT time": "%Y/%m/%d,%H:%M:%S",
    "date,hhmmss": "%Y%m%d,%H%M%S",
    "date,hour,min,sec": "%Y-%m-%d,%H,%M,%S",
    "time,sec": "%Y-%m-%d %H:%M,%S",
    "yr,mon,dy,hr,mn,ss": "%Y,%m,%d,%H,%M,%S",
    "YYYY,MM,DD,HH,MM,SS": "%Y,%m,%d,%H,%M,%S",
    "day,month,year,time": "%d,%b,%Y,%H:%M:%S",
    "Year,DOY,Hour_UT,Minute,Second": "%Y,%j,%H,%M,%S",
    "year,doy,hour": lambda time: f"{time:%Y,%j},{hours(time)!r}",
    "date,UT (h)": lambda time: f"{time:%Y-%m-%d},{hours(time)!r}",
    "date,sod": lambda time: f"{time:%Y-%m-%d},{round(hours(time) * 3600)}",
    "year,doy": lambda time: f"{time:%Y},{int(f'{time:%j}') + hours(time) / 24!r}",
    "year,doy,hr,min,sec": lambda time: f"{time:%Y},{int(f'{time:%j}') + hours(time) / 24!r},{time:%H,%M,%S}",
}
TIMES = st.lists(
    st.datetimes(dt.datetime(1990, 1, 1), dt.datetime(2040, 1, 1)).map(lambda time: time.replace(microsecond=0)),
    min_size=1,
    max_size=4,
    unique=True,
)


@pytest.mark.parametrize("header", FORMS)
@settings(derandomize=True, max_examples=6, deadline=None)
@given(TIMES, st.sampled_from(",;\t"), st.sampled_from([str, str.upper, str.lower]))
def test_every_form_gives_the_same_times(header, times, separator, case):
    form = FORMS[header]
    text = table(header, *(form(time) if callable(form) else time.strftime(form) for time in times))
    np.testing.assert_array_equal(read(case(text).replace(",", separator)), np.array(times, "M8[ns]"))


@settings(derandomize=True, max_examples=40, deadline=None)
@given(
    TIMES,
    st.sampled_from([("UTC+2", 120), ("GMT-3", -180), ("UTC+05:30", 330), ("UT-0330", -210), ("JST", 540)]),
    st.sampled_from(["time|%F %T {}", "time ({})|%F %T", "date,time|%F,%T {}", "date,time [{}]|%F,%T"]),
)
def test_a_zone_in_a_cell_or_in_the_header(times, zone, layout):
    name, minutes = zone
    header, form = layout.format(name).replace("%F", "%Y-%m-%d").replace("%T", "%H:%M:%S").split("|")
    rows = [(time + dt.timedelta(minutes=minutes)).strftime(form) for time in times]
    np.testing.assert_array_equal(read(table(header, *rows)), np.array(times, "M8[ns]"))


@pytest.mark.parametrize(
    ("header", "row", "expected"),
    [
        ("Time (CET)", "2016-01-05 12:00", "2016-01-05 11:00"),
        ("time (CET)", "2016-01-05T12:00+01:00", "2016-01-05 11:00"),
        ("time (Europe/Oslo)", "2016-07-05 12:00", "2016-07-05 10:00"),
        ("GPS time", "2018-01-05 12:00:18", "2018-01-05 12:00"),
        ("local time,UTC", "2016-01-05 13:00,2016-01-05 12:00", "2016-01-05 12:00"),
        ("time,timezone", "2016-01-05 12:00,EST", "2016-01-05 17:00"),
        ("time", "2016-01-05 24:00", "2016-01-06 00:00"),
        ("time", "5 Jan 2016 1:00 PM EST", "2016-01-05 18:00"),
        ("time,hour", "2016-01-05 12:30,12", "2016-01-05 12:30"),
    ],
)
def test_single_times(header, row, expected):
    assert read(table(header, row))[0] == pd.Timestamp(expected)


@pytest.mark.parametrize(
    ("header", "rows", "named"),
    [
        ("Time (CET)", ["2016-07-05 12:00"], "Europe/Berlin"),
        ("local time", ["2016-07-05 12:00"], "local"),
        ("time (Tromso)", ["2016-07-05 12:00"], "Tromso"),
        ("time", ["2016-07-05 12:00 IST"], "IST"),
        ("time", ["2016-25-07 12:00"], "2016-25-07"),
        ("time", ["2015-366T12:00"], "2015-366"),
        ("date,klokke", ["2016-07-05,12:00"], "klokke"),
        ("date,stunde", ["2016-07-05,12", "2016-07-05,13"], "stunde"),
        ("date,UT", ["2016-07-05,12.30"], "UT"),
        ("year,monat,day", ["2016,7,5"], "monat"),
        ("year,month,day", ["2016,26,5"], "month 26"),
        ("year,month,day", ["2015,2,29"], "day 29"),
        ("date,hour", ["2016-07-05,25"], "hour 25"),
    ],
)
def test_unclear_times_are_refused_by_name(header, rows, named):
    with pytest.raises(XionoError, match=named):
        read(table(header, *rows))


def test_a_bad_time_costs_its_record():
    with pytest.warns(XionoWarning, match="line 3.*hour 25"):
        times = read(table("date,hour", "2016-07-05,1", "2016-07-05,25", "2016-07-05,3"))
    assert np.isnat(times).tolist() == [False, True, False]


@pytest.mark.parametrize("name", ["GPST", "time (GPS)", "epoch_gps", "GPS datetime"])
def test_leap_seconds_are_taken_off_once(tmp_path, name):
    (tmp_path / "a.csv").write_text(f"{name},lat,lon,height\n2018-01-05 12:00:18,60,10,100\n")
    assert open_positions(tmp_path / "a.csv").time[0] == np.datetime64("2018-01-05T12:00")


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("time", ["2016-01-05T12:00", "never", "2016-01-05T14:00"]),
        ("date,hour", ["2016-01-05,12", "2016-01-05,noon", "2016-01-05,14"]),
    ],
)
@pytest.mark.parametrize("reader", [open_drivers, open_positions])
def test_a_bad_time_warns_once(tmp_path, reader, header, rows):
    (tmp_path / "a.csv").write_text(table(f"{header},lat,lon,height", *(f"{row},70,20,5" for row in rows)))
    with pytest.warns(XionoWarning, match="line 3") as caught:
        assert reader(tmp_path / "a.csv").time.dt.hour.values.tolist() == [12, 14]
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("date,GPS hour", "2020-01-05,12"),
        ("date,GPS time", "2020-01-05,12:00:00"),
        ("year,doy,hour (GPS)", "2020,5,12"),
        ("date,GPS hour,UTC hour", "2020-01-05,12,11.995"),
        ("# Time system: GPS\ntime", "2020-01-05T12:00"),
    ],
)
def test_positions_lose_the_leap_seconds_once(tmp_path, header, row):
    (tmp_path / "a.csv").write_text(f"{header},lat,lon,height\n{row},70,20,5\n")
    assert open_positions(tmp_path / "a.csv").time.dt.round("ms") == np.datetime64("2020-01-05T11:59:42")


@pytest.mark.parametrize(
    "title", ["Times in CET", "All times are UTC+1", "timezone: Europe/Oslo", "Time zone = +01:00"]
)
def test_a_zone_in_the_title_is_used(title):
    with pytest.warns(XionoWarning, match="By its title"):
        assert read(f"# {title}\n" + table("time", "2016-01-05T12:00")) == np.datetime64("2016-01-05T11:00")
    for header, row in [("time (UTC)", "2016-01-05T12:00"), ("time", "2016-01-05T12:00Z")]:
        assert read(f"# {title}\n" + table(header, row)) == np.datetime64("2016-01-05T12:00")


@pytest.mark.parametrize("title", ["All data in local time", "Times are local", "timezone: Oslo"])
def test_an_unclear_zone_in_the_title_is_refused(title):
    with pytest.raises(XionoError, match="By its title"):
        read(f"# {title}\n" + table("time", "2016-01-05T12:00"))


@pytest.mark.parametrize(
    "title", ["Made on 2020-01-01 10:00 EST", "Times in UTC; local time is UTC+1", "Sorted by magnetic local time"]
)
def test_other_remarks_on_time_are_passed_over(title):
    assert read(f"# {title}\n" + table("time", "2016-01-05T12:00")) == np.datetime64("2016-01-05T12:00")
