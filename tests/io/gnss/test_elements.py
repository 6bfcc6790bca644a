import json

import numpy as np
import pytest
import xarray as xr

from xiono import XionoError, XionoWarning, open_tle

SPAN = ("2017-12-01T12:00", "2017-12-01T12:05")
OMM = {
    "OBJECT_NAME": "Probe",
    "NORAD_CAT_ID": 100001,
    "EPOCH": "2017-12-01T12:00:00",
    "MEAN_MOTION": 15.44,
    "ECCENTRICITY": 0.0001,
    "INCLINATION": 87.35,
    "RA_OF_ASC_NODE": 100.0,
    "ARG_OF_PERICENTER": 90.0,
    "MEAN_ANOMALY": 270.0,
    "BSTAR": 0.0001,
}


def two_lines(number="A0001", anomaly=270, title="PROBE", day=335):
    lines = [
        f"1 {number}U 13067B   17{day}.50000000  .00000000  00000-0  10000-3 0  999",
        f"2 {number}  87.3500 100.0000 0001000  90.0000 {anomaly:8.4f} 15.44000000 1000",
    ]
    checked = [line + str(sum(int(c) if c.isdigit() else c == "-" for c in line) % 10) for line in lines]
    return "\n".join([title, *checked, ""])


def table(separator):
    return "\n".join(separator.join(map(str, row)) for row in (OMM, OMM.values()))


FORMS = {
    "decimal commas": two_lines().replace(".", ","),
    "csv": table(","),
    "spreadsheet": "Elements\n" + table(";").replace(".", ","),
    "json": json.dumps([OMM | {"DECAY_DATE": None}]),
    "kvn": "".join(f"{key} = {value} [unit]\n" for key, value in (OMM | {"EPOCH": "2017-335T12:00:00"}).items()) * 2,
    "xml": f"<ndm><omm><segment>{''.join(f'<{k}>{v}</{k}>' for k, v in OMM.items())}</segment></omm></ndm>",
}


@pytest.fixture
def opened(tmp_path):
    def opened(text, *span, **options):
        (tmp_path / "sets").write_text(text)
        (tmp_path / "notes.txt").write_text("Elements from last week")
        return open_tle(tmp_path, *(span or SPAN), **options)

    return opened


@pytest.mark.parametrize("text", FORMS.values(), ids=FORMS)
def test_each_form_gives_the_same_orbit(opened, text):
    expected = opened(two_lines()).compute()
    assert expected.receiver.values.tolist() == ["PROBE"]
    xr.testing.assert_allclose(opened(text).compute(), expected, rtol=0, atol=1e-3)


def test_objects_are_told_by_their_numbers(opened):
    assert opened(two_lines() + two_lines("40001")).receiver.values.tolist() == ["PROBE (100001)", "PROBE (40001)"]
    renamed = two_lines(title="TBA", day=334) + two_lines()
    assert opened(renamed).receiver.values.tolist() == ["PROBE"]
    assert opened(renamed, receivers="100001").sizes["receiver"] == 1


def test_a_bad_set_costs_that_set(opened):
    with pytest.warns(XionoWarning, match="line 5.*checksum"):
        ds = opened(two_lines() + two_lines("40001").replace("87.35", "87.36"))
    assert np.isfinite(ds.lat).all()
    with pytest.raises(XionoError, match="repeated with other values"):
        opened(two_lines() + two_lines(anomaly=100))
    with pytest.raises(XionoError, match="TIME_SYSTEM = TAI"):
        opened(json.dumps(OMM | {"TIME_SYSTEM": "TAI"}))


def test_limits(opened):
    with pytest.warns(XionoWarning, match="30 days"):
        opened(two_lines(), "2017-12-31T12:00")
    with pytest.raises(XionoError, match="limit of 366 days"):
        opened(two_lines(), "2017", "2107")
    with pytest.raises(XionoError, match="limit is 50,000,000"):
        opened(two_lines(), "2017-12", cadence=0.01)
