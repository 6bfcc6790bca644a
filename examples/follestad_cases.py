"""Rerun Cases 1 and 2 of Follestad et al. (2020) from the archives, and draw figures like its 3 to 7.

    python examples/follestad_cases.py [FOLDER]

Set XIONO_MADRIGAL_NAME, XIONO_MADRIGAL_EMAIL and XIONO_MADRIGAL_AFFILIATION first.
This script was tested against stand-ins that serve simulated data. It has not met the real files.
"""

import sys
from pathlib import Path

import xiono

CASES = {
    "case1": ("2017-03-19T22:57:08", "2017-03-19T23:00:02"),
    "case2": ("2015-11-01T06:11:55", "2015-11-01T06:14:49"),
}


def run(name: str, start: str, stop: str, folder: Path) -> None:
    ds = xiono.load_swarm(start, stop).tec.filter_elevation(20).tec.detrend().compute()
    probes = xiono.load_langmuir(start, stop).compute()
    maps = xiono.load_madrigal(start[:10])
    ds.tec.plot(langmuir=probes, backend="matplotlib").savefig(folder / f"{name}-series.png")
    for method in ("follestad", "bayes"):
        image = ds.tomo.invert(xiono.Grid.around(ds, half_width=580), method=method, langmuir=probes)
        check = image.tomo.validate(maps)
        image.to_netcdf(folder / f"{name}-{method}.nc")
        image.tomo.plot_quality(backend="matplotlib").savefig(folder / f"{name}-{method}.png")
        check.tomo.plot(backend="matplotlib").savefig(folder / f"{name}-{method}-ground.png")
        print(
            f"{name}, {method}: correlation with ground TEC {float(check.correlation):.2f} in {int(check.overlap)} cells"
        )


if __name__ == "__main__":
    output = Path(sys.argv[1] if sys.argv[1:] else "xiono-cases")
    output.mkdir(parents=True, exist_ok=True)
    for case, span in CASES.items():
        run(case, *span, output)
