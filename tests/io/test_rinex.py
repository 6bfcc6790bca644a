import gzip

import hatanaka
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.support.ionex import ionex_text
from xiono import XionoError, open_rinex, synthetic
from xiono.geometry._frames import elevation_angle, length, slab_mapping

C, F = 299792458.0, np.array([1575.42e6, 1227.6e6])
START = np.datetime64("2015-11-01T06:00", "ns")  # GPS time, 17 s ahead of UTC
TIME = START + np.arange(90) * np.timedelta64(10, "s")
LOW, GPS = synthetic.Orbit.through(50, 0, altitude=500, heading=0, time=START), synthetic.gps_constellation(START)
BIASES, RECEIVER_BIAS = {name: 3 * np.sin(i) for i, name in enumerate(GPS)}, -4.0  # ns


def truth(name):
    elevation = elevation_angle(LOW.position(TIME), GPS[name].position(TIME))
    return np.where(elevation > 15, (6 + np.sin(np.arange(90) / 9)) * slab_mapping(LOW.radius, elevation), np.nan)


def rinex_text(version):
    """Every satellite slips one cycle of L1 at the 50th epoch, unflagged."""
    types = (
        {"SYS / # / OBS TYPES": "G    4 L1C L2W C1C C2W"}
        if version == 3
        else {"# / TYPES OF OBSERV": "     4    L1    L2    P1    P2"}
    )
    header = {"RINEX VERSION / TYPE": f"{version + 0.02:9.2f}           OBSERVATION DATA    G", "MARKER NAME": "SAT-1"}
    lines, fields = [f"{text:60}{label}" for label, text in (header | types | {"END OF HEADER": ""}).items()], {}
    for name in GPS:
        distance, delay = (
            1e3 * length(GPS[name].position(TIME) - LOW.position(TIME))[:, None],
            40.3e16 * truth(name)[:, None] / F**2,
        )
        phase = (distance - delay) * F / C + [100, -70] + np.outer(np.arange(90) >= 50, [1, 0])
        fields[name] = np.hstack([phase, distance + delay + np.array([1e-9 * C * (BIASES[name] + RECEIVER_BIAS), 0])])
    for i, time in enumerate(pd.DatetimeIndex(TIME)):
        seen = {
            name: "".join(f"{v:14.3f}  " for v in values[i])
            for name, values in fields.items()
            if np.isfinite(values[i, 0])
        }
        clock = f"{time:%m %d %H %M}{time.second:11.7f}  0{len(seen):3d}"
        lines += (
            [f"> {time:%Y} {clock}", *(n + f for n, f in seen.items())]
            if version == 3
            else [f" {time:%y} {clock}{''.join(seen)}", *seen.values()]
        )
    return "\n".join(lines) + "\n"


def sp3_text():
    times, names = START + np.arange(-5, 7) * np.timedelta64(15, "m"), list(GPS)
    lines = [
        "#cP2015 11  1  4 45  0.00000000      12 ORBIT IGS08 FIT  SIM",
        "##",
        f"+   30   {''.join(names[:17])}",
        f"+        {''.join(names[17:])}",
    ]
    for time in times:
        lines += [f"*  {pd.Timestamp(time):%Y %m %d %H %M}  0.00000000"]
        lines += [f"P{name}{''.join(f'{v:14.6f}' for v in (*orbit.position(time), 0))}" for name, orbit in GPS.items()]
    return "\n".join([*lines, "EOF\n"])


@pytest.fixture
def files(tmp_path):
    (tmp_path / "gps.sp3").write_text(sp3_text())
    (tmp_path / "a.15i").write_text(ionex_text(BIASES.items()))
    return tmp_path


def orbit(shift=0):
    return xr.Dataset({"position": (("time", "axis"), LOW.position(TIME))}, {"time": TIME - np.timedelta64(shift, "s")})


@pytest.mark.parametrize(("version", "compact", "shift"), [(2, False, 0), (3, False, 17), (2, True, 17), (3, True, 0)])
def test_recovers_absolute_tec(files, version, compact, shift):
    """Phases are written to a thousandth of a cycle and codes to a millimetre, which is 0.01 TECU."""
    text = rinex_text(version).encode()
    (files / "obs").write_bytes(gzip.compress(hatanaka.rnx2crx(text)) if compact else text)
    ds = (
        open_rinex(files / "obs", orbit(shift), files / "gps.sp3", ionex=files / "a.15i")
        .sel(receiver="SAT-1")
        .compute()
    )
    np.testing.assert_array_equal(ds.time, TIME - np.timedelta64(17, "s"))
    np.testing.assert_allclose(ds.stec, np.column_stack([truth(name) for name in ds.prn.values]), atol=0.03)
    assert float(ds.dcb[0]) == pytest.approx(-2.854 * RECEIVER_BIAS, abs=0.03)


def test_bad_input(files):
    (files / "obs").write_text(rinex_text(2))
    assert open_rinex(files / "obs", orbit(), files / "gps.sp3").stec.attrs["level"] == "relative"
    with pytest.raises(XionoError, match="receiver_orbit does not cover"):
        open_rinex(files / "obs", orbit(86400), files / "gps.sp3")
    (files / "cut.sp3").write_text(sp3_text()[:-500])
    with pytest.raises(XionoError, match=r"cut.sp3 is cut off"):
        open_rinex(files / "obs", orbit(), files / "cut.sp3")
    for cut in (10, 140):
        (files / "obs").write_text(rinex_text(3)[:-cut])
        with pytest.raises(XionoError, match=r"obs.*cut off"):
            open_rinex(files / "obs", orbit(), files / "gps.sp3")


@pytest.mark.realdata
def test_grace_agrees_with_the_derived_file(shared, grace):
    table = pd.read_csv(shared / "grace" / "grcb_truth.csv", header=None)
    time = pd.to_datetime(table[0] + table[1], format="%d/%m/%Y%H:%M:%S").to_numpy()
    low = xr.Dataset({"position": (("time", "axis"), table[[2, 3, 4]].to_numpy())}, {"time": time})
    ds = open_rinex(shared / "grace" / "GRCB2080.10D", low, shared / "grace").compute()
    both = (
        xr.Dataset({"miss": ds.stec - grace.stec, "mine": ds.source_arc, "theirs": grace.source_arc})
        .to_dataframe()
        .dropna()
    )
    assert len(both) == int(grace.stec.count())
    assert both.groupby(["mine", "theirs"]).miss.std().max() < 0.05
    assert (both.groupby("theirs").miss.std().fillna(0) < 0.05).mean() > 0.97
    assert abs(ds.elevation - grace.elevation).max() < 0.01
