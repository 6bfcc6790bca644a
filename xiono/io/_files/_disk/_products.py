"""Which reader takes a file, as far as its content tells. The one table of the products' signatures."""

import contextlib
import functools
import gzip
import re
import zipfile
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from xiono._core import XionoError
from xiono.io._files._disk._paths import find_files, sniff
from xiono.io._files._disk._strays import has_stray_name

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

_SEARCHED = 1 << 16  # bytes
_SIGNATURES = (  # the product, its reader, and patterns that are all found. The first that fits counts.
    ("IONEX maps", "open_ionex", ["IONEX VERSION / TYPE"]),
    ("RINEX observations", "open_rinex", ["OBSERVATION DATA.*RINEX VERSION / TYPE|COMPACT RINEX FORMAT"]),
    ("SP3 orbits", "open_rinex", [r"^#[a-d][PV] ?\d{4} "]),
    ("orbital elements", "open_tle", [r"^1 [\dA-Z ]\d{4}[A-Z ] .{50}|MEAN_MOTION"]),
    ("magnetometer data", "open_magnetometers", [r"IAGA-2002|YYYY +MM +DD +HH +MM +SS +\w{3} X"]),
    ("positions", "open_positions", [r"\$G[A-Z]GGA,|^% *(GPST|UTC|JST) +(lat|x-ecef)"]),
    ("SuperDARN's maps", "open_drivers", [r"\A\x01\x00\x01\x00", r"pot\.drop"]),
    ("TEC along lines of sight", "open_tec", ["(Absolute|Relative)_STEC|TEC.TMS_2F|podT[ec][c2]"]),
    ("Langmuir probe data", "open_langmuir", ["Flags_(LP|Ne|N_ion)|EFI._(LP|PL)_1B"]),
    ("scintillation indices", "open_scintillation", [r"BiScEF|Phi60s1|^ *\d{4}, *\d+,([^,\n]*,){40}"]),
    ("DMSP's densities", "open_dmsp", ["(?i)gdlat", "(?i)sat_id"]),
    ("ground maps of TEC", "open_madrigal", ["(?i)gdlat", r"(?i)\bdtec\b"]),
    ("solar wind", "open_solar_wind", [r"(?i)OMNIWeb|flow_speed|proton_speed|\bb_?z(\b|_)|bgs[em]_z"]),
    ("potentials or rates", "open_drivers", [r"(?i)(^|[,;\t\"])(potential|cpcp|dayside)(\b|_k?V)"]),
    ("positions", "open_positions", [r"(?i)\blat(itude)?\b.*\blon(gitude)?\b.*\bheight\b"]),
)


def reader_of(content: str) -> str | None:
    """The name of the reader of a file that begins so, if a signature fits."""
    return next((reader for _, reader in _fitting(content)), None)


def _fitting(content: str) -> list[tuple[str, str]]:
    head = content[:_SEARCHED]
    return [
        (product, reader)
        for product, reader, patterns in _SIGNATURES
        if all(re.search(pattern, head, re.MULTILINE) for pattern in patterns)
    ]


def advice_on(content: str, settled: Collection[str] = ()) -> str:
    """A sentence that names the reader of a file that begins so, after a space.

    It is empty if no signature fits, or if that of one of the `settled` readers does.
    """
    fitting = _fitting(content)
    if not fitting or any(reader in settled for _, reader in fitting):
        return ""
    product, reader = fitting[0]
    return f" It seems to hold {product}, which xiono.{reader} reads."


def advice_on_file(path: Path, settled: Collection[str] = ()) -> str:
    with contextlib.suppress(Exception):  # the refusal that this adds to says what is wrong with the file
        return advice_on(_head(path).decode("latin-1"), settled)
    return ""


def _head(path: Path) -> bytes:
    kind = sniff(path)
    if kind == "zip":
        with zipfile.ZipFile(path) as archive:
            member = next(name for name in archive.namelist() if name[-1] != "/" and not has_stray_name(Path(name)))
            return archive.open(member).read(_SEARCHED - len(member)) + member.encode()
    with gzip.open(path) if kind == "gzip" else path.open("rb") as file:
        return file.read(_SEARCHED)


def names_the_right_reader(reader: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Let an ``open_*`` function that refuses a file of another product say which function takes it."""

    @functools.wraps(reader)
    def advising(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> _Result:
        try:
            return reader(*arguments, **options)
        except XionoError as error:
            paths = arguments[0] if arguments else options.get("paths")
            if advice := _advice_on_refused(paths, str(error), reader.__name__):
                error.args = (f"{error}{advice}",)
            raise

    return advising


def _advice_on_refused(paths: Any, message: str, reader: str) -> str:
    """Nothing if the file may well be the reader's own, or if the message already names the right one."""
    if not isinstance(paths, str | Path | list | tuple):
        return ""
    try:
        files = find_files(paths)
    except XionoError:
        return ""
    refused = next((file for file in files if file.name in message), None)
    settled = [reader, *re.findall(r"\bopen_\w+", message)]
    return advice_on_file(refused, settled) if refused else ""
