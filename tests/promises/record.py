"""Record a release's interface, and small simulated files that it saves, in ``released/COMMIT/``.

Run it once for each release, with that commit's package and ``tests.support`` first on the path::

    mkdir RELEASE && git archive COMMIT | tar -x -C RELEASE
    PYTHONPATH=RELEASE python tests/promises/record.py COMMIT
"""

import argparse
import json
import os
import shutil
import subprocess
import tarfile
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import xiono
from tests.support import madrigal, servers, swarm, topside
from xiono import synthetic

if __package__:
    from . import interface, uses
else:  # as a script, where the package "tests" is the release's
    import interface
    import uses

HERE = Path(__file__).resolve().parent
MAX_BYTES = 2_500_000
SOLVERS = {
    "around": ("default", "follestad"),
    "polar": ("default", "follestad"),
    "orbit_plane": ("default", "mart", "sirt", "art"),
    "voxels": ("default", "art"),
}
SERVICES = {"SWARM": "esa", "VIRES": "hapi", "CDAWEB": "hapi", "MADRIGAL": "madrigal"}
SERVICES |= dict.fromkeys(("COSMIC", "OMNI", "SWPC"), "static")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("commit")
    commit = parser.parse_args().commit
    target = HERE / "released" / commit
    if target.exists():
        parser.error(f"{target} exists, and a release's record does not change")
    if differing := differences_from(commit):
        parser.error(f"the imported xiono is not that of {commit}: {differing[0]} differs. Set PYTHONPATH")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for name in ("inputs", "results", "catalogues", "cache", "expected", "served", "packed"):
            (folder / name).mkdir()
        for name in [name for name in os.environ if name.startswith("XIONO_")]:
            del os.environ[name]
        os.environ.update(XIONO_CACHE=str(folder / "cache"), XIONO_OFFLINE="1")
        write_inputs(folder)
        write_results(folder)
        address = fill_cache(folder)
        write_expected(folder)
        write_interface(folder)
        pack(folder, forbidden=[scratch, str(HERE.parents[1]), str(Path(xiono.__file__).parents[1]), address])
        shutil.copytree(folder / "packed", target)
    print(f"Wrote {target}")


def differences_from(commit):
    """The files of the commit's package that the imported one lacks or holds in another form."""

    def git(*words):
        return subprocess.run(["git", *words], cwd=HERE.parents[1], check=True, capture_output=True).stdout

    root = Path(xiono.__file__).parents[1]
    paths = git("ls-tree", "-r", "--name-only", commit, "xiono").decode().splitlines()
    return [p for p in paths if not (root / p).exists() or (root / p).read_bytes() != git("show", f"{commit}:{p}")]


def crossing(seed=3, **options):
    patches = [synthetic.Patch(factor=3)]
    return synthetic.crossing(seed, cadence=10, receivers="AB", angle=60, patches=patches, **options)


def write_inputs(folder):
    scene, next_day = crossing(), crossing(4, time="2015-11-02T06:13:00")
    gps, receiver = synthetic.gps_constellation(topside.DAY), {"C001": topside.orbit(inclination=88, phase=-40)}

    def observed(seconds, step):
        return synthetic.observe_tec(topside.density, receiver, gps, topside.times(seconds, step), min_elevation=20)

    time = np.datetime64(f"{uses.DAY}T06:00", "ns") + np.array([0, 120], "timedelta64[m]")
    cap, period = synthetic.PolarCap(1), (f"{uses.DAY}T00:10", f"{uses.DAY}T02:10")  # three passes: north, south, north
    passes, probes = cap.tec(*period, receivers="A", cadence=30), cap.langmuir(*period, receivers="A", cadence=10)
    inputs = {
        "polar_passes": passes,
        "polar_probes": probes,
        "crossing": scene.tec,
        "probes": scene.langmuir,
        "equator": crossing(4, mlat=2.0).tec,  # its fit prefers vertical columns to field lines
        "two_days": xr.concat([scene.tec, next_day.tec], "time", join="outer"),
        "two_days_probes": xr.concat([scene.langmuir, next_day.langmuir], "time"),
        "pass": observed(1200, 30),
        "orbits": observed(12000, 150),
        "drivers": xr.Dataset({"dayside": ("time", [60.0, 60.0]), "nightside": ("time", [40.0, 40.0])}, {"time": time}),
    }
    for name, ds in inputs.items():
        ds.to_netcdf(folder / "inputs" / f"{name}.nc")


def write_results(folder):
    def image(name, grid, **options):
        ds = uses.given(folder, uses.TEC_OF[name])
        return ds.tomo.invert(uses.GRIDS[grid][1](ds), **options)

    tec, probes, drivers = (uses.given(folder, name) for name in ("crossing", "probes", "drivers"))
    results = {
        "bayes_probes": image("bayes_probes", "around", langmuir=probes),
        "bayes_polar": image("bayes_polar", "polar"),
        "bayes_equator": image("bayes_equator", "around"),
        "follestad": image("follestad", "around", method="follestad", langmuir=probes),
        "plane": image("plane", "orbit_plane"),
        "voxels": image("voxels", "voxels"),
        "plasmasphere": uses.given(folder, "orbits").tomo.fit_plasmasphere(time_step=150),
        "climatology": tec.tec.climatology(mlat_step=5, mlt_step=2, quantiles=[0.5], thresholds=[3.0]),
        "arrival": drivers.ecpc.arrival(members=10, step=300),
    }
    grid = xiono.Grid.polar(min_mlat=66, mlat_step=2, mlt_step=1)
    results["forecast"] = results["bayes_probes"].ecpc.advect(drivers, stop=f"{uses.DAY}T06:35", grid=grid)
    passes, probes = (uses.given(folder, name) for name in ("polar_passes", "polar_probes"))
    series = passes.tomo.invert_passes(
        xiono.Grid.polar(min_mlat=70, mlat_step=2, mlt_step=1.5), langmuir=probes
    ).compute()
    results |= {"series": series, "mosaic": series.tomo.mosaic(), "occurrence": series.tomo.occurrence().compute()}
    for name, ds in results.items():
        ds.to_netcdf(folder / "results" / f"{name}.nc")
    xiono.to_zarr(tec, folder / "results" / "tec.zarr")
    for method in uses.METHODS:  # the second day is left for a later version to add
        summary = uses.catalog(folder, method, folder / "catalogues" / f"{method}.zarr", stop=uses.DAY)
        assert summary.status.values.tolist() == ["done"], summary.reason.values
        store = folder / "catalogues" / f"passes_{method}.zarr"  # and so is the third pass
        summary = uses.catalog_passes(folder, method, store, stop=uses.AFTER_TWO_PASSES)
        assert summary.status.values.tolist() == ["done", "done"], summary.reason.values


def fill_cache(folder):
    """Download from the stand-in on loopback, and return the address that it had."""
    server = servers.Server()
    try:
        serve_swarm(server, folder / "served")
        serve_madrigal(server, folder / "served")
        serve_cosmic(server, folder / "served")
        serve_solar_wind(server, folder / "served")
        online = {f"XIONO_{service}_URL": f"{server.url}/{path}" for service, path in SERVICES.items()}
        online |= {f"XIONO_MADRIGAL_{field}": "simulated" for field in ("NAME", "EMAIL", "AFFILIATION")}
        os.environ.update(online, XIONO_OFFLINE="0", NO_PROXY="127.0.0.1")
        for load in uses.LOADS.values():
            load().load()
    finally:
        os.environ["XIONO_OFFLINE"] = "1"
        server.close()
    for name in online:
        del os.environ[name]
    return server.url.removeprefix("http://")


def serve_swarm(server, folder):
    scene = crossing()
    server.add_scene(folder, scene)
    server.hapi["SW_OPER_TECBTMS_2F"] = servers.hapi_tec(swarm.tec_columns(scene.tec, "B"))
    server.hapi["SW_OPER_EFIB_LP_1B"] = swarm.probe_columns(scene.langmuir, "B", "N_ion", "Flags_N_ion")


def serve_madrigal(server, folder):
    maps = madrigal.write_maps(folder / "maps.hdf5", madrigal.random_maps(uses.DAY))
    columns = {"gdlat": 45.0, "glon": 10.0, "gdalt": 840.0, "ne": [2e10, 3e10, 4e10], "kinst": 8100, "kindat": 10116}
    time = np.datetime64(f"{uses.DAY}T06:00:00") + np.arange(3, dtype="m8[s]")
    dmsp = madrigal.write_table(folder / "dmsp.hdf5", madrigal.records(time, 0.5, **columns))
    server.madrigal[8000, pd.Timestamp(uses.DAY)] = [("/gps.002", 3500, 1, maps.read_bytes())]
    server.madrigal[8100, pd.Timestamp(uses.DAY)] = [("/dms.001", 10116, 1, dmsp.read_bytes())]


def serve_cosmic(server, folder):
    gps_seconds = (np.datetime64("2013-01-14T06:00:16") - np.datetime64("1980-01-06")).astype(float)
    columns = {"TEC": [5.0, 5.5, 6.0], "x_LEO": 7170.0, "y_LEO": 0.0, "z_LEO": 0.0}
    columns |= {"x_GPS": 22170.0, "y_GPS": 15000.0, "z_GPS": 0.0}
    arc = xr.Dataset({name: ("time", np.broadcast_to(v, 3), {"long_name": "ECF"}) for name, v in columns.items()})
    arc = arc.assign_coords(time=("time", [0.0, 1, 2], {"add_offset": gps_seconds}))
    arc.to_netcdf(folder / "arc", engine="scipy")
    member = tarfile.TarInfo("day/podTec_C001.2013.014.06.00.0001.G05.00_2021.0390_nc")
    member.size = (folder / "arc").stat().st_size
    with tarfile.open(folder / "day.tar.gz", "w:gz") as archive, (folder / "arc").open("rb") as file:
        archive.addfile(member, file)
    remote = "cosmic1/repro2013/level1b/2013/014/podTec_repro2013_2013_014.tar.gz"
    server.static[remote] = (folder / "day.tar.gz").read_bytes()


def serve_solar_wind(server, folder):
    def omni(*times):
        values = {"BX_GSE": 1.0, "BY_GSM": 2.0, "BZ_GSM": -9.0, "flow_speed": 400.0, "proton_density": 5.0}
        return {"Epoch": np.array(times, "datetime64[ns]")} | {k: v + np.arange(len(times)) for k, v in values.items()}

    minutes = [f"T06:0{minute}" for minute in range(3)]
    server.hapi["OMNI_HRO_1MIN"] = omni("2015-09-01", *(uses.DAY + minute for minute in minutes), "2016-01-01")
    month = swarm.write_cdf(folder / "omni.cdf", omni(*("2015-10-01" + minute for minute in minutes)))
    server.static["hro_1min/2015/omni_hro_1min_20151001_v01.cdf"] = month.read_bytes()
    live = {"mag": {"by_gsm": 1, "bz_gsm": -6}, "wind": {"proton_speed": 450, "proton_density": 5}}
    for name, values in live.items():
        rows = [{"time_tag": f"{uses.DAY}{minute}:00", "active": True} | values for minute in minutes]
        server.static[f"json/rtsw/rtsw_{name}_1m.json"] = json.dumps(rows).encode()


def write_expected(folder):
    expected = {name: use(folder) for name, use in uses.USES.items()}
    expected |= {f"load_{name}": load() for name, load in uses.LOADS.items()}
    for name, ds in expected.items():
        ds = ds.load().drop_encoding()
        ds.attrs = {}
        ds.to_netcdf(folder / "expected" / f"{name}.nc")


def write_interface(folder):
    solvers = [(grid, method) for grid, methods in SOLVERS.items() for method in methods]
    sections = {
        "names": interface.names(),
        "solvers": {f"{grid} {method}": uses.default_options(folder, grid, method) for grid, method in solvers},
        "flags": interface.flags(),
        "command_lines": interface.parsed(interface.command_lines()),
    }
    texts = []
    for title, entries in sections.items():  # an entry a line, so that the file can be searched
        lines = ",\n".join(f"  {json.dumps(name)}: {json.dumps(entry)}" for name, entry in entries.items())
        texts.append(f' "{title}": {{\n{lines}\n }}')
    (folder / "packed" / "interface.json").write_text("{\n" + ",\n".join(texts) + "\n}\n")


def pack(folder, forbidden):
    """Zip each folder, after checking that nothing in it names this machine's paths or the stand-in's port."""
    for name in ("inputs", "results", "catalogues", "cache", "expected"):
        with zipfile.ZipFile(folder / "packed" / f"{name}.zip", "w") as archive:
            for path in sorted(path for path in (folder / name).rglob("*") if path.is_file()):
                content = path.read_bytes()
                if found := [word for word in forbidden if word.encode() in content or word in path.name]:
                    raise SystemExit(f"{path.relative_to(folder)} holds {found[0]}")
                member = zipfile.ZipInfo(path.relative_to(folder).as_posix())
                archive.writestr(member, content, zipfile.ZIP_LZMA)
    sizes = {path.name: path.stat().st_size for path in (folder / "packed").iterdir()}
    if sum(sizes.values()) > MAX_BYTES:
        raise SystemExit(f"The record is larger than {MAX_BYTES:,} bytes: {sizes}")


if __name__ == "__main__":
    main()
