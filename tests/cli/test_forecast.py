from pathlib import Path

import numpy as np
import pandas as pd
import PIL.Image
import pytest
import xarray as xr

from tests.support.convection import START, wind
from tests.support.superdarn import record, write_map
from xiono import XionoError
from xiono.accessors import EcpcAccessor
from xiono.cli import _arguments, _outputs, main
from xiono.cli._commands import forecast

MINUTE = np.timedelta64(60, "s")
QUICK = ["--members", "10", "--no-film", "--no-pages", "-o", "f"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("rates.csv").write_text("time,dayside,nightside\n2011-09-26T18:00,150,150\n2011-09-26T21:00,150,150\n")


@pytest.fixture
def handed(monkeypatch):
    """The drivers and options with which the forecast would run."""
    seen = {}
    monkeypatch.setattr(forecast, "run_forecast", lambda drivers, *_, **options: seen.update(options, drivers=drivers))
    return seen


@pytest.fixture
def omni(monkeypatch):
    """Nine hours of made-up wind, which turns northward an hour before midnight."""
    ds = wind(np.where(np.arange(541) < 300, -8, 2))
    monkeypatch.setattr(forecast, "load_omni", lambda first, last: ds.sel(time=slice(first, last)))
    return ds


def test_the_answer_comes_before_the_maps(monkeypatch, capsys):
    def trace(self, **options):
        raise XionoError("stopped")

    monkeypatch.setattr(EcpcAccessor, "trace", trace)
    assert main(["forecast", "--drivers", "rates.csv", "--hours", "1.5", *QUICK]) == 1
    assert "enters the nightside oval in 100% of the members by 2011-09-26T19:30:00" in capsys.readouterr().out


def test_the_film_and_pages_can_be_skipped(monkeypatch, capsys):
    monkeypatch.setattr(EcpcAccessor, "plot", lambda self, backend: None)
    monkeypatch.setattr(_outputs, "save", lambda figure, path: path.write_text("<title>xiono</title>"))
    Path("f.html").write_text("<title>xiono</title>")
    Path("f-arrival.html").write_text("<title>My notes</title>")
    assert main(["forecast", "--drivers", "rates.csv", "--hours", "0.2", *QUICK]) == 0
    out, err = capsys.readouterr()
    assert [line[6:] for line in out.splitlines()[2:]] == ["f-arrival.nc", "f-arrival.png", "f.nc", "f.png"]
    assert "do not show this result: f.html." in err
    assert Path("f-arrival.html").read_text() == "<title>My notes</title>"


def test_measured_convection_to_every_kind_of_file(capsys):
    write_map("both.map", [record(minute, sign=sign) for minute in (0, 4, 8) for sign in (1, -1)])
    command = "forecast --convection both.map --hemisphere south --site=-78,167 --boundary -73 --members 10 -o f"
    assert main([*command.split(), "--start", "2011-09-26T17:59"]) == 1
    assert "miss the start" in capsys.readouterr().err
    assert main([*command.split(), "--start", "2011-09-26T18:01"]) == 0
    assert "The maps end at 2011-09-26T18:08:00" in capsys.readouterr().err
    tracks = xr.load_dataset("f.nc")
    assert tracks.time[0] == START + MINUTE
    assert "both.map" in tracks.sources
    np.testing.assert_allclose(tracks.boundary, -73)
    assert {path.suffix for path in Path().glob("f.*")} == {".nc", ".png", ".html", ".gif"}
    with PIL.Image.open("f.gif") as film:
        assert film.n_frames == tracks.time.size


def test_the_wind_before_the_start_sets_the_polar_cap(omni, handed):
    assert main(["forecast", "--start", "2011-09-27T00:00", "--hours", "2"]) == 0
    expected = omni.sel(time=slice(None, "2011-09-27T02:00")).ecpc.reconnection().sel(time=slice("2011-09-27", None))
    assert {"viscous", "open_flux", "potential_low", "potential_high"} <= set(expected)
    xr.testing.assert_allclose(handed["drivers"], expected)
    assert handed["open_flux"] is None


def test_the_boundary_is_that_at_the_start(omni, handed):
    assert main(["forecast", "--start", "2011-09-27T00:00", "--boundary", "69"]) == 0
    assert float(handed["drivers"].ecpc.boundary().boundary[0]) == pytest.approx(69, abs=0.05)


def test_the_papers_model(omni, handed):
    assert main(["forecast", "--start", "2011-09-27T00:00", "--coupling", "milan", "--open-flux", "0.6"]) == 0
    assert "viscous" not in handed["drivers"]
    assert handed["open_flux"] == 0.6


def test_held_drivers_grow_less_certain(omni, handed, capsys):
    assert main(["forecast", "--start", "2011-09-27T03:00"]) == 0
    assert "held at" in capsys.readouterr().err
    drivers = handed["drivers"]
    width = (drivers.potential_high / drivers.potential_low).values
    assert drivers.time[-1] == np.datetime64("2011-09-27T06:00")
    assert width[-1] > width[0]


def test_a_column_is_chosen_and_a_distant_gap_does_no_harm(handed):
    time = pd.date_range("2011-09-26", periods=24, freq="h").append(pd.DatetimeIndex(["2011-10-20"]))
    pd.DataFrame({"time": time, "dmsp": 52, "radars": 42}).to_csv("two.csv", index=False)
    assert main(["forecast", "--drivers", "two.csv", "--column", "radars", "--start", "2011-09-26T12:30"]) == 0
    assert (handed["drivers"].potential == 42).all()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--drivers rates.csv --convection a.map", "only one of"),
        ("--drivers rates.csv --coupling milan", "no effect without solar wind"),
        ("--live --column dmsp", "no effect without --drivers"),
        ("--live --hemisphere south", "no effect without --drivers or --convection"),
        ("--live --time-label end", "no effect without --wind"),
        ("--live --boundary 75 --open-flux 0.5", "Give one of them"),
        ("--live --boundary 15", "boundary"),
        ("--drivers rates.csv --start 2011-09-26T23:30", "miss the start"),
        ("--drivers rates.csv --start 2011-09-25", "miss the start"),
    ],
)
def test_refusals(arguments, cause, capsys):
    assert main(["forecast", *arguments.split()]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line


@pytest.mark.parametrize(
    ("minutes", "with_patch", "ending"),
    [
        ([60, 90, 370], 3, " (10% by 2011-09-26T19:00, 50% by 2011-09-26T19:30, 90% by 00:10)."),
        ([365, 370, "NaT"], 3, " (10% by 00:05, 50% by 00:10)."),
        ([365, "NaT", "NaT"], 2, " (of the 2 in 3 that have a patch, 10% by 00:05)."),
        (["NaT"] * 3, 3, "."),
    ],
)
def test_a_window_is_told_as_far_as_it_is_reached(minutes, with_patch, ending):
    window = START + np.array(minutes, "timedelta64[m]")
    variables = {"oval_time": ("member", window), "oval_window": ("quantile", window, {"members": with_patch})}
    arrival = xr.Dataset(variables, {"time": [START + 420 * MINUTE], "quantile": [0.1, 0.5, 0.9]})
    percent = [100, 66, 33, 0][minutes.count("NaT")]
    assert forecast._entry(arrival, "oval", "the oval") == (
        f"The patch enters the oval in {percent}% of the members by 2011-09-27T01:00:00, when the forecast ends{ending}"
    )


def wind_file(minutes, name="ace.csv"):
    time = START + np.asarray(minutes) * MINUTE
    pd.DataFrame({"time": time, "By": 0, "Bz": -5, "speed": 470}).to_csv(name, index=False)


@pytest.mark.parametrize(
    ("minutes", "flags", "first"),
    [
        (range(0, 600, 10), "", 50),  # the way from L1
        (range(0, 600, 10), "--time-label end", 45),
        ([*range(0, 100, 10), *range(300, 600, 10)], "--start 2011-09-26T19:00", 60),
    ],
)
def test_wind_that_goes_on_is_not_held(minutes, flags, first, handed, capsys):
    wind_file(minutes)
    assert main(["forecast", "--wind", "ace.csv", "--frame", "GSM", *flags.split()]) == 0
    assert "held" not in capsys.readouterr().err
    np.testing.assert_array_equal(handed["drivers"].time[[0, -1]], START + np.array([first, first + 180]) * MINUTE)


def test_advice_names_the_flags(monkeypatch, capsys):
    def trace(self, **options):
        raise XionoError("stopped")

    monkeypatch.setattr(EcpcAccessor, "trace", trace)
    wind_file(range(9), "wind.csv")
    for arguments, advice in {
        "--wind wind.csv": "Pass --frame GSM or GSE.",
        "--wind wind.csv --frame GSM": "with --location L1 or 'bow shock'.",
        "--wind rates.csv": "go to --drivers.",
        "--drivers rates.csv --hours 0.2 --members 1": "are NaT. Raise --hours, if the drivers go on.",
    }.items():
        assert main(["forecast", *arguments.split()]) == 1
        assert f"{advice}\n" in capsys.readouterr().err


@pytest.fixture(params=["pass", "crossing"])
def catalogue(request, monkeypatch):
    """The name of what a made-up catalogue holds. Its third northern row has failed."""
    time = START + np.array([10, 20, 30, 40, 50]) * MINUTE
    rows = {"status": ["done", "done", "done", "failed", "done"], "mlat": [80, 80, -80, 80, 80]}
    poles = np.where(np.array(rows["mlat"]) > 0, "north", "south")
    rows |= {"middle": time, "hemisphere": poles} if request.param == "pass" else {"closest": time}
    summary = xr.Dataset({name: ("event", values) for name, values in rows.items()})
    monkeypatch.setattr(_arguments, "is_catalog", lambda path: path == Path("day/passes.zarr"))
    monkeypatch.setattr(
        _arguments,
        "open_catalog",
        lambda _, when=None: summary if when is None else xr.Dataset(coords={"time": when}),
    )
    return request.param


def test_the_latest_image_of_a_catalogue_is_taken(catalogue, handed, capsys):
    command = "forecast --drivers rates.csv --hours 1 --image"
    for flags, minute in {
        "day": 50,
        "day/passes.zarr --start 2011-09-26T18:45": 20,
        "day --start 2011-09-26T18:10": 10,
        "day --site=-78,167": 30,
    }.items():
        assert main(f"{command} {flags}".split()) == 0
        assert f"the {catalogue} of 2011-09-26T18:{minute}:00" in capsys.readouterr().out
        assert handed["drivers"].time[0] == START + minute * MINUTE
    assert main(f"{command} day --start 2011-09-26T18:05".split()) == 1
    assert "Give a later --start" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("variables", "flags", "cause"),
    [
        ({"passes": 1}, "", "is a mosaic"),
        ({}, "", "miss the image's time, 2011-09-25T18:00:00. Give drivers of that time"),
        ({}, "--start 2011-09-26T18:30", "Leave --start out"),
    ],
)
def test_an_image_that_cannot_start_the_forecast(variables, flags, cause, capsys):
    xr.Dataset(variables, {"time": START - 1440 * MINUTE}).to_netcdf("image.nc")
    assert main(["forecast", "--drivers", "rates.csv", "--image", "image.nc", *flags.split()]) == 1
    assert cause in capsys.readouterr().err
