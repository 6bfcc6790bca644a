"""Evaluate AACGM-v2 and the IGRF from their coefficients.

aacgmv2's own converter keeps its date in a global, so threads corrupt each other's results, and it is slow.
"""

import functools
import importlib.util
import math
from pathlib import Path

import numpy as np

from xiono._core.advice import Advice
from xiono._core.errors import XionoError
from xiono.geometry._frames import EARTH_RADIUS, length, normalised

MAX_ALTITUDE = 2000.0  # km, the top of the published fit
_MIN_ALTITUDE = -30  # km: the poles lie 14 km inside the sphere
_AACGM_DEGREE, _POWERS, _BLOCK = 10, 5, 4096

_IGRF_DEGREE = 6  # higher terms turn the field by a few tenths of a degree at 450 km

SHIPPED = Path(__file__).with_name("data") / "coefficients.npz"
FIRST_EPOCH, LAST_EPOCH = 1900, 2030
EPOCH_STEP = 5  # years
_SLACK = 0.002  # years: all decimal years are equally long, so the last noon of a year may lie just past its end

IgrfTable = tuple[np.ndarray, np.ndarray]


def to_aacgm(unit: np.ndarray, altitude: np.ndarray, year: float) -> np.ndarray:
    """AACGM unit vectors of geocentric ones (n, 3); NaN near the dip equator and above 2000 km."""
    out = _evaluate(_coefficients(year)[0], unit, altitude)
    polar = 1 - out[:, 0] ** 2 - out[:, 1] ** 2
    out[~(polar >= 0)] = np.nan
    out[:, 2] = np.copysign(np.sqrt(np.abs(polar)), out[:, 2]) + 0 * out[:, 0]
    return out


def from_aacgm(unit: np.ndarray, altitude: np.ndarray, year: float) -> np.ndarray:
    """The inverse of `to_aacgm`; NaN where no point at that altitude has these coordinates.

    The published inverse fit is only the first guess, since it disagrees with the forward fit by up to a degree.
    """

    def guess(magnetic: np.ndarray) -> np.ndarray:
        lifted = magnetic * np.sqrt(1 + altitude / EARTH_RADIUS)[:, None]  # up the dipole field line
        lifted[:, 2] = np.copysign(np.sqrt(np.maximum(1 - lifted[:, 0] ** 2 - lifted[:, 1] ** 2, 0)), magnetic[:, 2])
        return normalised(_evaluate(_coefficients(year)[1], normalised(lifted), altitude))

    target = out = guess(unit)
    for _ in range(4):
        out = normalised(out + target - guess(to_aacgm(out, altitude, year)))
    error = np.abs(to_aacgm(out, altitude, year) - unit).max(axis=1, initial=0)
    out[~(error < 1e-3)] = np.nan
    return out


def _scale(n: int, m: int) -> float:
    """The normalisation and sign of a term in the published fit. A negative order means the sine term."""
    size = math.sqrt((2 * n + 1) / (4 * math.pi) * math.factorial(n - abs(m)) / math.factorial(n + abs(m)))
    return -size if m < 0 else (-1) ** m * size


_SCALES = np.array([_scale(n, m) for n in range(_AACGM_DEGREE + 1) for m in range(-n, n + 1)])


@functools.lru_cache(maxsize=64)
def _coefficients(year: float) -> np.ndarray:
    """Coefficients on (forward or inverse, power of altitude and axis, term), scaled for `harmonics`."""
    start, *published = _aacgm_epochs(year)
    early, late = (flat.reshape(2, _POWERS * 3, -1) * _SCALES for flat in published)
    return early + (late - early) * (year - start) / EPOCH_STEP


def _evaluate(coefficients: np.ndarray, unit: np.ndarray, altitude: np.ndarray) -> np.ndarray:
    out = np.empty_like(unit)
    for start in range(0, len(unit), _BLOCK):  # a block's harmonics stay in the processor's cache
        part = slice(start, start + _BLOCK)
        powers = (coefficients @ harmonics(unit[part], _AACGM_DEGREE)).reshape(_POWERS, 3, -1)
        out[part] = np.polynomial.polynomial.polyval(altitude[part] / MAX_ALTITUDE, powers, tensor=False).T
    out[~((altitude <= MAX_ALTITUDE) & (altitude > _MIN_ALTITUDE))] = np.nan
    return out


# The Earth's main field, from the International Geomagnetic Reference Field (IGRF).


def _gauss(year: float) -> np.ndarray:
    """Coefficients for a decimal year, held at the table's ends."""
    years, table = igrf_table(year)
    return np.array([np.interp(year, years, term) for term in table[: (_IGRF_DEGREE + 1) ** 2]])


@functools.lru_cache(maxsize=64)
def dipole_axes(year: float) -> np.ndarray:
    """Rows x, y, z of the centred dipole's frame; z points to the northern geomagnetic pole."""
    gauss = _gauss(year)
    pole = -normalised(gauss[[_row(1, 1), _row(1, -1), _row(1, 0)]])
    y = normalised(np.cross([0.0, 0.0, 1.0], pole))
    return np.stack([np.cross(y, pole), y, pole])


@functools.lru_cache(maxsize=64)
def _field_coefficients(year: float) -> np.ndarray:
    """Bx, By, Bz as sums of outer harmonics: the gradient of a term of degree n is three terms of degree n + 1."""
    gauss, out = _gauss(year), np.zeros((3, (_IGRF_DEGREE + 2) ** 2))

    def add(axis: int, n: int, m: int, factor: complex) -> None:  # the real part of factor * P_nm exp(i m lon)
        out[axis, _row(n, m)] += factor.real
        out[axis, _row(n, -m)] -= factor.imag if m else 0.0

    for n in range(1, _IGRF_DEGREE + 1):
        for m in range(n + 1):
            schmidt = math.sqrt((2 if m else 1) * math.factorial(n - m) / math.factorial(n + m))
            term = schmidt * complex(gauss[_row(n, m)], -gauss[_row(n, -m)] if m else 0.0)
            add(0, n + 1, m + 1, term / (2 if m else 1))
            add(1, n + 1, m + 1, -1j * term / (2 if m else 1))
            add(2, n + 1, m, (n - m + 1) * term)
            if m:
                add(0, n + 1, m - 1, -(n - m + 2) * (n - m + 1) * term / 2)
                add(1, n + 1, m - 1, -1j * (n - m + 2) * (n - m + 1) * term / 2)
    return out


def main_field(position: np.ndarray, year: float) -> np.ndarray:
    """Field (nT, Earth-fixed) at positions in km."""
    flat = position.reshape(-1, 3)
    basis, ratio = harmonics(normalised(flat), _IGRF_DEGREE + 1), EARTH_RADIUS / length(flat)
    for n in range(_IGRF_DEGREE + 2):
        basis[n * n : (n + 1) ** 2] *= ratio ** (n + 1)
    return np.einsum("ak,kn->na", _field_coefficients(year), basis).reshape(position.shape)


# Spherical harmonics as polynomials in x, y and z, which are regular at the poles and need no trigonometry.


def _row(degree: int, order: int) -> int:
    """Where `harmonics` keeps a term. A negative order means the sine term."""
    return degree * (degree + 1) + order


@functools.cache
def _polynomials(degree: int) -> np.ndarray:
    """The m-th derivative of each Legendre polynomial, on (term, power of z)."""
    out = np.zeros(((degree + 1) ** 2, degree + 1))
    for n in range(degree + 1):
        powers = np.polynomial.legendre.leg2poly(np.eye(n + 1)[n])
        for m in range(n + 1):
            out[[_row(n, -m), _row(n, m)], : n + 1 - m] = [powers[k] * math.perm(k, m) for k in range(m, n + 1)]
    return out


def harmonics(unit: np.ndarray, degree: int) -> np.ndarray:
    """Unnormalised P_nm(z) cos(m lon) and P_nm(z) sin(m lon), without the sign (-1)^m, for unit vectors (n, 3)."""
    x, y, z = np.ascontiguousarray(unit.T)
    powers = np.ones((degree + 1, x.size))
    around = np.ones((2 * degree + 1, x.size))  # for orders from -degree: the parts of (x + i y) ** m
    cosine, sine = np.ones_like(x), np.zeros_like(x)
    for m in range(1, degree + 1):
        powers[m] = powers[m - 1] * z
        cosine, sine = x * cosine - y * sine, x * sine + y * cosine
        around[degree + m], around[degree - m] = cosine, sine
    out = _polynomials(degree) @ powers
    for n in range(1, degree + 1):
        out[_row(n, -n) : _row(n, n) + 1] *= around[degree - n : degree + n + 1]
    return out


# The coefficients of AACGM-v2 and the IGRF: those in data/, and for other years those of an installed aacgmv2.


def _aacgm_epochs(year: float) -> tuple[int, np.ndarray, np.ndarray]:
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
        f"Those of xiono cover {FIRST_EPOCH}-01-01 to {LAST_EPOCH - 1}-12-31{installed}.",
        "Check the times",
        Advice(", or pass {}", "coordinates", "dipole"),
        ". Other years come from a release of aacgmv2 that has them, "
        "through xiono's extra 'magnetic', which needs a C compiler. "
        'In a clone of xiono, run: pip install --upgrade ".[magnetic]" aacgmv2',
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
        gauss[_row(int(n), int(m) if kind == "g" else -int(m))] = values
    gauss[:, -1] = gauss[:, -2] + EPOCH_STEP * gauss[:, -1]
    return np.array([*epochs, epochs[-1] + EPOCH_STEP]), gauss
