"""The coefficients of AACGM-v2 and the IGRF: those in data/, and for other years those of an installed aacgmv2."""

import functools
import importlib.util
from pathlib import Path

import numpy as np

from xiono._core import XionoError
from xiono.geometry._magnetic._harmonics import row

SHIPPED = Path(__file__).with_name("data") / "coefficients.npz"
FIRST_EPOCH, LAST_EPOCH = 1900, 2030
EPOCH_STEP = 5  # years
_SLACK = 0.002  # years: all decimal years are equally long, so the last noon of a year may lie just past its end

IgrfTable = tuple[np.ndarray, np.ndarray]


def aacgm_epochs(year: float) -> tuple[int, np.ndarray, np.ndarray]:
    """The epoch before a decimal year, its coefficients, and those of the next epoch.

    A newer aacgmv2 revises the last epochs. It never replaces the shipped ones, on which saved images depend.
    """
    start = int(year // EPOCH_STEP * EPOCH_STEP)
    if FIRST_EPOCH <= year < LAST_EPOCH + _SLACK:
        start = min(start, LAST_EPOCH - EPOCH_STEP)
        return start, _shipped_aacgm(start), _shipped_aacgm(start + EPOCH_STEP)
    folder = installed_folder()
    files = aacgm_files(folder) if folder else {}
    if start not in files or start + EPOCH_STEP not in files:
        raise _not_covered(year, max(files, default=None))
    return start, read_aacgm(files[start]), read_aacgm(files[start + EPOCH_STEP])


def _not_covered(year: float, last_installed: int | None) -> XionoError:
    installed = f", and those of the installed aacgmv2 end on {last_installed - 1}-12-31" if last_installed else ""
    return XionoError(
        f"There are no AACGM-v2 coefficients for the year {int(year)}. "
        f"Those of xiono cover {FIRST_EPOCH}-01-01 to {LAST_EPOCH - 1}-12-31{installed}. "
        "Check the times, or pass coordinates='dipole'. Other years come from a release of aacgmv2 that has them, "
        "through xiono's extra 'magnetic', which needs a C compiler. "
        'In a clone of xiono, run: pip install --upgrade ".[magnetic]" aacgmv2'
    )


def igrf_table(year: float) -> IgrfTable:
    """A table as `read_igrf` gives it: the shipped one, unless it ends before `year` and an installed one goes on."""
    folder = installed_folder() if year >= LAST_EPOCH + _SLACK else None
    file = igrf_file(folder) if folder else None
    if file:
        epochs, gauss = read_igrf(file)
        if epochs[-1] > LAST_EPOCH:
            return epochs, gauss
    return _shipped("igrf_epochs"), _shipped("igrf")


@functools.cache
def _shipped(name: str) -> np.ndarray:
    with np.load(SHIPPED) as arrays:
        return arrays[name]


@functools.cache
def _shipped_aacgm(epoch: int) -> np.ndarray:
    """They are published with six digits and stored as float32, whose shortest text gives those digits back exactly."""
    return _shipped(f"aacgm_{epoch}").astype(str).astype(float)


def installed_folder() -> Path | None:
    """Where aacgmv2 is. It is not imported, since that sets environment variables."""
    spec = importlib.util.find_spec("aacgmv2")
    return Path(spec.origin).parent if spec and spec.origin else None


def aacgm_files(folder: Path) -> dict[int, Path]:
    """The file of each epoch in aacgmv2's folder, from the latest generation of the model."""
    files = sorted((folder / "aacgm_coeffs").glob("aacgm_coeffs-*-[0-9][0-9][0-9][0-9].asc"))
    return {int(file.stem[-4:]): file for file in files}


def igrf_file(folder: Path) -> Path | None:
    return max(folder.glob("igrf*coeffs.txt"), default=None)


@functools.cache
def read_aacgm(path: Path) -> np.ndarray:
    """The coefficients of one epoch, flat and in the file's order."""
    return np.array(path.read_text(encoding="utf-8").split(), float)


@functools.cache
def read_igrf(path: Path) -> IgrfTable:
    """Epochs, and Schmidt coefficients (nT) on (term, epoch). The last epoch follows from the secular variation."""
    lines = [line.split() for line in path.read_text(encoding="utf-8").splitlines()]
    header = next(line for line in lines if line[:1] == ["g/h"])
    epochs = [float(word) for word in header[3:-1]]
    terms = [line for line in lines if line[:1] in (["g"], ["h"])]
    degree = max(int(term[1]) for term in terms)
    gauss = np.zeros(((degree + 1) ** 2, len(epochs) + 1))
    for kind, n, m, *values in terms:
        gauss[row(int(n), int(m) if kind == "g" else -int(m))] = values
    gauss[:, -1] = gauss[:, -2] + EPOCH_STEP * gauss[:, -1]
    return np.array([*epochs, epochs[-1] + EPOCH_STEP]), gauss
