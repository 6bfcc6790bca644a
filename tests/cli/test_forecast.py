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
from xiono.cli._forecast_answer import answer_lines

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
    site, *_, supposed, oval = capsys.readouterr().out.splitlines()
    assert site.startswith("Ny-Ålesund: a chance of")
    assert site.endswith("from 2011-09-26 18:00 to 19:30 UTC.")
    assert "No patch was observed" in supposed
    assert oval.startswith("The nightside oval, which may be far from the site: a chance of 100%")


def test_the_film_and_pages_can_be_skipped(monkeypatch, capsys):
    monkeypatch.setattr(EcpcAccessor, "plot", lambda self, backend, site=None: None)
    monkeypatch.setattr(_outputs, "save", lambda figure, path: path.write_text("<title>xiono</title>"))
    Path("f.html").write_text("<title>xiono</title>")
    Path("f-arrival.html").write_text("<title>My notes</title>")
    assert main(["forecast", "--drivers", "rates.csv", "--hours", "0.2", *QUICK]) == 0
    out, err = capsys.readouterr()
    assert [line[6:] for line in out.splitlines() if line.startswith("Wrote")] == [
        "f-arrival.nc",
        "f-arrival.png",
        "f.nc",
        "f.png",
    ]
    assert "do not show this result: f.html." in err
    assert Path("f-arrival.html").read_text() == "<title>My notes</title>"


def test_measured_convection_to_every_kind_of_file(capsys):
    write_map("both.map", [record(minute, sign=sign) for minute in (0, 4, 8) for sign in (1, -1)])
    command = "forecast --convection both.map --hemisphere south --site -78,167 --boundary -73 --members 10 -o f"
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
    ("minutes", "window", "chance", "when"),
    [
        ([0, 90, 370], [0, 90, 370], "100%", "with a patch: 10% at the start, 50% by 19:30, 90% by 2011-09-27 00:10."),
        ([60, 70, "NaT"], [62, 70, "NaT"], "67%", "Of all members with a patch: 10% by 19:02, 50% by 19:10."),
        ([60, 160, *["NaT"] * 3], [99, "NaT", "NaT"], "40%", "If it comes: 10% by 19:10, 50% by 19:50, 90% by 20:30."),
        ([60, *["NaT"] * 300], ["NaT"] * 3, "under 1%", "If it comes: 10% by 19:00, 50% by 19:00, 90% by 19:00."),
        ([0, 0, 0], [0, 0, 0], "100%", "It is there at the start."),
        (["NaT"] * 3, ["NaT"] * 3, "0%", "See --image."),
    ],
)
def test_a_window_says_of_which_members_it_is(minutes, window, chance, when):
    times, window = (START + np.array(each, "timedelta64[m]") for each in (minutes, window))
    variables = {"view_time": ("member", times), "view_window": ("quantile", window), "oval_chance": 0.0}
    coords = {"time": START + np.array([0, 420]) * MINUTE, "quantile": [0.1, 0.5, 0.9]}
    lines = answer_lines(xr.Dataset(variables, coords, {"site": "Here"}))
    assert (
        lines[0]
        == f"Here: a chance of {chance} that a supposed patch is in view from 2011-09-26 18:00 to 2011-09-27 01:00 UTC."
    )
    assert lines[1].endswith(when)


@pytest.mark.parametrize("has_patch", [True, False])
def test_an_image_is_forecast_from_a_later_start(image, has_patch, monkeypatch, capsys):
    results = []
    monkeypatch.setattr(forecast, "result_writers", lambda result, *_: results.append(result) or {})
    flat = {
        name: image[name] * 0 + image[name].min() for name in ("density", "density_draws", "ratio") if name in image
    }
    monkeypatch.setattr(forecast, "saved_image", lambda _: image if has_patch else image.assign(flat))
    Path("day.csv").write_text("time,potential\n2015-11-01T05:00,60\n2015-11-01T09:00,60\n")
    command = "forecast --image i.nc --drivers day.csv --start 2015-11-01T06:30 --hours 0.5"
    assert main([*command.split(), *QUICK]) == 0
    out, err = capsys.readouterr()
    arrival, maps = results
    assert "from 2015-11-01 06:30 to 07:00 UTC" in out
    assert maps.time[0] - maps.lead[0].astype("timedelta64[s]") == image.time
    assert f"not see {float(arrival.unseen.mean()):.0%}" in out
    assert out.count("sure to be real") == arrival.sizes["patch"]
    assert (out + err).count("shows no patch") == (not has_patch)


def test_several_patches_get_a_line_each():
    def outlook(place, dims, minutes):
        times = START + np.array(minutes, "timedelta64[m]")
        return {f"{place}_time": ((*dims, "member"), times), f"{place}_window": ((*dims, "quantile"), times)}

    own = {"mlat": [80, 75], "mlt": [11, 3], "probability": [0.95, 0.4]}
    variables = {f"patch_{name}": ("patch", values) for name, values in own.items()}
    variables |= outlook("view", [], [10, 20, 30]) | outlook("oval", [], [70, 80, 90])
    variables |= outlook("patch_view", ["patch"], [[10, 20, 30], [50, "NaT", "NaT"]])
    variables |= {"patch_view_chance": ("patch", [1, 1 / 3]), "unseen": 0.7, "reason": ""}
    coords = {"time": [START, START + 120 * MINUTE], "quantile": [0.1, 0.5, 0.9], "patch": [1, 2]}
    site, _, first, second, unseen, oval = answer_lines(xr.Dataset(variables, coords, {"site": "Here"}))
    assert "100% that any of the 2 patches" in site
    assert "80.0 MLAT and 11.0 MLT, is 95% sure to be real, and has a chance of 100%" in first
    assert "a chance of 33%. If it comes: 10% by 18:50" in second
    assert "did not see 70%" in unseen
    assert "50% by 19:20" in oval


@pytest.mark.parametrize(
    ("now", "flags", "status", "said", "drivers"),
    [
        ("27T03:10", "", 0, "held at", ["27T03:10", "27T06:10"]),
        ("27T03:10", "--image i.nc", 0, "held at", ["26T23:30", "27T06:10"]),
        ("27T04:00", "--image i.nc", 1, "is 4.5 hours old", None),
        ("27T04:00", "--image i.nc --start 2011-09-26T23:30", 0, "is not live", ["26T23:30", "27T02:30"]),
        ("27T06:00", "", 1, "no speed of the solar wind since 2011-09-27T03:00:00, 3.0 hours ago", None),
    ],
)
def test_a_live_forecast_starts_now(now, flags, status, said, drivers, omni, handed, monkeypatch, capsys):
    monkeypatch.setattr(forecast, "load_swpc", lambda: omni.broadcast_like(omni.time))
    monkeypatch.setattr(forecast, "utc_now", lambda: np.datetime64(f"2011-09-{now}:20", "ns"))
    xr.Dataset(coords={"time": START + 330 * MINUTE}).to_netcdf("i.nc")
    assert main(["forecast", "--live", *flags.split()]) == status
    assert said in capsys.readouterr().err
    if drivers:
        assert [str(time)[8:16] for time in handed["drivers"].time.values[[0, -1]]] == drivers
        assert handed["start"] == (np.datetime64(f"2011-09-{now}") if flags == "--image i.nc" else None)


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
        ({}, "--start 2011-09-25T12:00", "would end before its image's time"),
    ],
)
def test_an_image_that_cannot_start_the_forecast(variables, flags, cause, capsys):
    xr.Dataset(variables, {"time": START - 1440 * MINUTE}).to_netcdf("image.nc")
    assert main(["forecast", "--drivers", "rates.csv", "--image", "image.nc", *flags.split()]) == 1
    assert cause in capsys.readouterr().err
