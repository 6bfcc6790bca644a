"""From what a user types to a list of files, and from a file's content to its format, its faults and its reader."""

import contextlib
import functools
import glob
import gzip
import hashlib
import os
import re
import struct
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterable, Iterator
from pathlib import Path, PurePath
from typing import Any, ParamSpec, TypeAlias, TypeVar

import xarray as xr

from xiono._core.advice import Advice, Phrase
from xiono._core.errors import XionoError, options_of, parts_of, reword
from xiono._core.metadata import origin

PathLike: TypeAlias = str | os.PathLike[str]
Paths: TypeAlias = PathLike | Iterable[PathLike]

HEAD = 512  # bytes that tell a file's format
_FIRST_BYTES = {
    b"\xcd\xf3\x00\x01": "cdf",
    b"\xcd\xf2\x60\x02": "cdf",
    b"\x00\x00\xff\xff": "cdf",
    b"CDF\x01": "netcdf",
    b"CDF\x02": "netcdf",
    b"CDF\x05": "netcdf",
    b"\x89HDF": "hdf5",
    b"PK\x03\x04": "zip",
    b"PK\x05\x06": "zip",
    b"\x1f\x8b": "gzip",
    b"\x1f\x9d": "compress",
    b"BZh9": "bzip2",
}
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"

_STRAY_ENDING = re.compile(
    r"(?i)\.(hdr|eef|xml|xsd|html?|md|rst|pdf|docx?|odt|rtf|pptx?|tex|bib|png|jpe?g|gif|svg|eps|mp4"
    r"|pyc?|ipynb|m|sh|bat|toml|ya?ml|ini|db|lnk|url|md5|sha1|sha256"
    r"|lock|part|partial|crdownload|download|filepart|aria2|te?mp|bak|swp|orig)"
)
_STRAY_NAME = re.compile(
    r"(?i)\..*|~\$.*|.*~|icon\r|.*:zone\.identifier|wget-log.*|nohup\.out|read_?me.*"
    r"|(notes?|todo|licen[cs]e|copying|citation|changelog|manifest|checksums?|(md5|sha\d+)sums?)(\.txt)?"
)
_STRAY_FOLDER = re.compile(r"\.[^.].*|__MACOSX|__pycache__|\$RECYCLE\.BIN|.*\.zarr")
_HEAD = 1 << 15  # bytes in which notes end, and in which a result shows its mark
_RESULT_MARK = b"xiono_format"
_EVENTS_HEADER = re.compile(rb"(event,)?start,stop,")
_FEWEST_NUMBERS_IN_A_ROW = 0.6  # of its words

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

_SEARCHED = 1 << 16  # bytes
_SIGNATURES = (  # the product, its reader, and patterns that are all found. The first that fits counts.
    ("IONEX maps", "open_ionex", ["IONEX VERSION / TYPE"]),
    ("RINEX observations", "open_rinex", ["OBSERVATION DATA.*RINEX VERSION / TYPE|COMPACT RINEX FORMAT"]),
    ("code biases", "open_rinex", [r"DIFFERENTIAL \(\w+-\w+\) CODE BIASES"]),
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
_FLAG_OF = {  # the option through which a command hands files to a reader
    "open_solar_wind": "wind",
    "open_drivers": "drivers",
    "open_convection": "convection",
    "open_langmuir": "langmuir",
    "open_ionex": "biases",
    "open_tle": "tle",
}
_MOST_SUSPECTS = 100  # files that are searched for one of another product

MAX_UNPACKED = 1_000_000_000  # bytes that a packed file or a text file may hold
_SIGNS_OF_DAMAGE = (EOFError, OSError, RuntimeError, struct.error, tarfile.TarError, zipfile.BadZipFile, zlib.error)


def find_files(paths: Paths, belongs: Callable[[Path], bool] = lambda path: True) -> list[Path]:
    """Files named by a path, a glob, a folder or a list of these. Of a folder, those that `belongs` accepts."""
    entries = [paths] if isinstance(paths, str | os.PathLike) or not isinstance(paths, Iterable) else list(paths)
    if not entries:
        raise XionoError("The list of files is empty.", "Check the pattern or folder that it came from.")
    return list(dict.fromkeys(file.absolute() for entry in entries for file in _expand(entry, belongs)))


def _expand(entry: object, belongs: Callable[[Path], bool]) -> list[Path]:
    if not isinstance(entry, str | os.PathLike) or not os.fspath(entry):
        raise XionoError(
            f"{entry!r:.80} is not a path.", "Give a file, a folder, a pattern like 'data/*.cdf' or a list."
        )
    path = Path(entry).expanduser()
    if path.is_file():
        return [path]
    if path.is_dir():
        inside = [file for file in sorted(path.rglob("*")) if not has_stray_name(file.relative_to(path))]
        files = [file for file in _without_strays(inside) if belongs(file)]
        if files:
            return files
        raise XionoError(
            f"The folder {path} holds no file of the kind asked for.", "Check the folder, or name the files."
        )
    matches = [Path(match) for match in sorted(glob.glob(str(path), recursive=True))]
    well_named = [file for file in matches if not has_stray_name(Path(file.name))]
    files = _without_strays(well_named) or [file for file in matches if file.is_file()]
    if files:
        return files
    if matches:
        return [file for folder in matches for file in _expand(folder, belongs)]
    raise XionoError(f"No file matches {entry}.", f"Check the spelling; relative paths start at {Path.cwd()}.")


def _without_strays(paths: list[Path]) -> list[Path]:
    """The files among them, less notes and xiono's results, unless there is nothing else."""
    files = [path for path in paths if path.is_file()]
    return [file for file in files if not _has_stray_content(file)] or files


def format_of(head: bytes) -> str:
    """One of cdf, netcdf, hdf5, zip, gzip, compress, bzip2, markup, empty and text."""
    for signature, kind in _FIRST_BYTES.items():
        if head.startswith(signature):
            return kind
    start = head.lstrip(b"\xef\xbb\xbf\xff\xfe\x00 \t\r\n")
    if not start:
        return "empty"
    return "markup" if start.startswith(b"<") else "text"


def sniff(path: Path) -> str:
    """The format of a file that may hold data: as `format_of` gives it, or workbook."""
    try:
        with path.open("rb") as file:
            head = file.read(HEAD)
    except OSError as error:
        raise XionoError(f"{path} cannot be read ({error.strerror}).", "Check that it exists and is yours.") from error
    if head.startswith(_OLD_OFFICE):
        raise XionoError(f"{path} is an old or encrypted Office file, such as .xls.", "Save it as CSV or as .xlsx.")
    kind = format_of(head)
    if kind == "empty":
        raise XionoError(f"{path} is empty.", "Download or copy it again.")
    if kind == "markup":
        raise XionoError(
            f"{path} is an HTML or XML page, not data: a server's error page, or a product's header.",
            "Download the data file again, or open the .cdf or .DBL beside the header.",
        )
    return "workbook" if kind == "zip" and _is_workbook(path) else kind


def _is_workbook(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
        return False


# The files that lie beside data, in a folder or a ZIP, and hold none.


def has_stray_name(path: PurePath) -> bool:
    """`path` is relative to the folder or archive that was given."""
    in_stray_folder = any(_STRAY_FOLDER.fullmatch(folder) for folder in path.parts[:-1])
    return in_stray_folder or bool(_STRAY_ENDING.fullmatch(path.suffix) or _STRAY_NAME.fullmatch(path.name))


def _has_stray_content(path: Path) -> bool:
    """Whether it is somebody's notes, or a result of xiono's. A file that cannot be read is left to its reader."""
    ending = path.suffix.lower()
    if ending not in ("", ".txt", ".log", ".nc", ".csv"):
        return False
    try:
        with path.open("rb") as file:
            head = file.read(_HEAD)
    except OSError:
        return False
    if ending == ".nc":
        return _RESULT_MARK in head
    if ending == ".csv":
        return bool(_EVENTS_HEADER.match(head))
    return len(head) < _HEAD and _is_prose(head)


def _is_prose(content: bytes) -> bool:
    if b"\0" in content or content.lstrip()[:1] in (b"<", b"[", b"{"):
        return False
    return not any(_is_row(line) for line in content.splitlines())


def _is_row(line: bytes) -> bool:
    words = re.findall(rb"[^\s,;|]+", line)
    with_digits = [word for word in words if re.search(rb"\d", word)]
    return len(with_digits) >= max(2, _FEWEST_NUMBERS_IN_A_ROW * len(words))


# Which reader takes a file, as far as its content tells. The one table of the products' signatures.


def reader_of(content: str) -> str | None:
    """The name of the reader of a file that begins so, if a signature fits."""
    return next((reader for _, reader in _fitting(content)), None)


def reader_of_file(path: Path) -> str | None:
    return reader_of(_head(path).decode("latin-1"))


def _fitting(content: str) -> list[tuple[str, str]]:
    head = content[:_SEARCHED]
    return [
        (product, reader)
        for product, reader, patterns in _SIGNATURES
        if all(re.search(pattern, head, re.MULTILINE) for pattern in patterns)
    ]


def reader_advice(text: str, reader: str) -> Advice:
    """Advice in which {} stands for a reader, or in the shell for the flag that takes its files."""
    return Advice(text.replace("{}", f"xiono.{reader}"), _FLAG_OF.get(reader, reader), shell=text)


def advice_on(content: str, settled: Collection[str] = (), subject: str = "It") -> list[Phrase]:
    """A sentence that names the product and the reader of a file that begins so.

    There is none if no signature fits, or if that of one of the `settled` readers does.
    """
    fitting = _fitting(content)
    if not fitting or any(reader in settled for _, reader in fitting):
        return []
    product, reader = fitting[0]
    return [f"{subject} seems to hold {product}", reader_advice(", which {} reads", reader), "."]


def advice_on_file(path: Path, settled: Collection[str] = (), subject: str = "It") -> list[Phrase]:
    with contextlib.suppress(Exception):  # the refusal that this adds to says what is wrong with the file
        return advice_on(_head(path).decode("latin-1"), settled, subject)
    return []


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
            if options_of(error) and not isinstance(error, OtherProductError):  # the file is the reader's own
                raise
            paths = arguments[0] if arguments else options.get("paths")
            advised = [name for _, name, _ in _SIGNATURES if _FLAG_OF.get(name, name) in options_of(error)]
            reword(error, *parts_of(error), *_advice_on_first_foreign(paths, [reader.__name__, *advised]))
            raise

    return advising


def _advice_on_first_foreign(paths: Any, settled: Collection[str]) -> list[Phrase]:
    """On the first file that is for none of the `settled` readers. A folder may rightly hold such files."""
    if not isinstance(paths, str | Path | list | tuple):
        return []
    try:
        files = find_files(paths, belongs=lambda path: False)
    except XionoError:
        return []
    for file in files[:_MOST_SUSPECTS]:
        if advice := advice_on_file(file, settled, subject="It" if len(files) == 1 else file.name):
            return advice
    return []


# What can be wrong with a file as a whole, and how that is said.


class OtherProductError(XionoError):
    """A sound file of another kind, which is passed over when met in a folder."""


def too_large(name: object) -> XionoError:
    return XionoError(
        f"{name} unpacks to more than the limit of {MAX_UNPACKED / 1e6:,.0f} MB.",
        "If you trust it, unpack it and open that.",
    )


@contextlib.contextmanager
def reading(name: object, form: str) -> Iterator[None]:
    """Turn whatever a library raises into an error that names the file and the cause."""
    try:
        yield
    except (XionoError, Warning):
        raise
    except Exception as error:
        cause, mend = _explained(error)
        detail = f"{type(error).__name__}: {error!s:.150}"
        raise XionoError(f"{name} cannot be read as {form}: {cause} ({detail}).", f"{mend}") from error


def _explained(error: Exception) -> tuple[str, str]:
    """The cause and the mend."""
    if isinstance(error, MemoryError):
        return "it is too large for the free memory", "Split it, and open a part at a time."
    if isinstance(error, FileNotFoundError | IsADirectoryError) or _is_forbidden(error):
        return "the system does not give access to it", "Check that it exists and is yours."
    if "password" in str(error):
        return "it is encrypted", "Unpack it, and open what it holds."
    if isinstance(error, NotImplementedError):
        return "it uses a feature that xiono lacks", "Unpack it, or save it in a plainer form."
    if isinstance(error, _SIGNS_OF_DAMAGE):
        return "it is cut off or damaged", "Download or copy it again."
    return "it holds something that xiono does not expect there", "Check that it is whole and of this format."


def _is_forbidden(error: Exception) -> bool:
    """The netCDF library raises PermissionError too, on reading beyond the end of a file, but with another number."""
    return isinstance(error, PermissionError) and error.errno != 1


@contextlib.contextmanager
def errors_naming(path: Path, name: str) -> Iterator[None]:
    """Let errors speak of `name` where they would speak of a temporary file."""
    try:
        yield
    except XionoError as error:
        reword(error, *(part.replace(str(path), name) if isinstance(part, str) else part for part in parts_of(error)))
        raise


# The names and hashes of the files from which a result was made.


def from_files(paths: Iterable[Path], *, simulated: bool = False) -> xr.Dataset:
    """An input for `stamp` that stands for these files."""
    files = list(paths)
    hashes = [(path.name, sha256(path)) for path in files]
    return origin((path.name for path in files), simulated=simulated, hashes=hashes)


def sha256(path: Path) -> str:
    """The hash of the file as it lies on disk. It is read again only if it has changed."""
    status = path.stat()
    return _sha256(path, (status.st_size, status.st_mtime_ns, status.st_ctime_ns))


@functools.lru_cache(maxsize=4096)
def _sha256(path: Path, version: tuple[int, ...]) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
