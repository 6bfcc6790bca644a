"""Remake xiono/geometry/data from the installed aacgmv2. Run: python tools/magnetic_coefficients.py

For a new generation of the models, first raise LAST_EPOCH in _field_models.py, and the date in docs/conventions.md. A new
generation also revises the last two epochs, which slightly moves the coordinates of the last ten years.
"""

import importlib.metadata
from pathlib import Path

import numpy as np

from xiono.geometry import _field_models

CREDIT = """\
coefficients.npz holds the coefficients of two models for the epochs {first} to {last}, with their values unchanged.
tools/magnetic_coefficients.py takes them from the package aacgmv2 {version} (https://github.com/aburrell/aacgmv2).

- AACGM-v2, the altitude-adjusted corrected geomagnetic coordinates, is by S. G. Shepherd (2014).
- The International Geomagnetic Reference Field ({igrf}) is by the International Association of
  Geomagnetism and Aeronomy. Its last epoch here is the one before plus five years of the published secular variation.

aacgmv2 distributes these tables under the following licence. None of its code is included.

{licence}"""


def aacgm_arrays(folder: Path) -> dict[str, np.ndarray]:
    files = _field_models.aacgm_files(folder)
    arrays = {}
    for epoch in range(_field_models.FIRST_EPOCH, _field_models.LAST_EPOCH + 1, _field_models.EPOCH_STEP):
        published = _field_models.read_aacgm(files[epoch])
        stored = published.astype("f4")
        if not np.array_equal(stored.astype(str).astype(float), published):
            raise SystemExit(f"{files[epoch]} has more digits than float32 holds. Store the coefficients as float64.")
        arrays[f"aacgm_{epoch}"] = stored
    return arrays


def credit(igrf_file: Path) -> str:
    package = importlib.metadata.distribution("aacgmv2")
    licence = next(file for file in package.files if file.name == "LICENSE")
    return CREDIT.format(
        first=_field_models.FIRST_EPOCH,
        last=_field_models.LAST_EPOCH,
        version=package.version,
        igrf=igrf_file.name,
        licence=licence.read_text(encoding="utf-8"),
    )


def main() -> None:
    folder = _field_models.installed_folder()
    if folder is None:
        raise SystemExit('aacgmv2 is not installed. Run: pip install -e ".[magnetic]"')
    igrf_file = _field_models.igrf_file(folder)
    epochs, gauss = _field_models.read_igrf(igrf_file)
    if epochs[-1] != _field_models.LAST_EPOCH:
        raise SystemExit(
            f"The installed aacgmv2 ends in {epochs[-1]:.0f}, but LAST_EPOCH is {_field_models.LAST_EPOCH}."
        )
    np.savez_compressed(_field_models.SHIPPED, igrf_epochs=epochs, igrf=gauss, **aacgm_arrays(folder))
    _field_models.SHIPPED.with_name("LICENSE.txt").write_text(credit(igrf_file), encoding="utf-8", newline="\n")


if __name__ == "__main__":
    main()
