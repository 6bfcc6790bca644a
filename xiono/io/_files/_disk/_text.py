"""Text files as strings, however they were encoded or packed. The one place where xiono decodes text."""

import bz2
import codecs
import gzip
import io
import re
import zipfile
from pathlib import Path, PurePosixPath
from typing import IO

from xiono._core import XionoError, import_extra
from xiono.io._files._disk._faults import MAX_UNPACKED, OtherProductError, reading, too_large
from xiono.io._files._disk._paths import HEAD, format_of, sniff
from xiono.io._files._disk._products import advice_on, advice_on_file
from xiono.io._files._disk._strays import has_stray_name
from xiono.io._files._disk._workbook import workbook_as_csv

_BLOCK = 1 << 22  # bytes
_ENCODING_SAMPLE = 400  # bytes
_PADDING = "\x1a\0"  # with which DOS and some loggers end a file
_LOOKALIKES = {"\ufeff": "", "\u200b": "", "\xa0": " ", "\u202f": " "}  # invisible marks and spaces
_LOOKALIKES |= {"\u2212": "-", "\u2013": "-"}  # the minus sign, and the dash that word processors put for it
_QUOTED_LINE = re.compile(r'^"((?:[^"\n]|"")*)"$', re.MULTILINE)
_TAIL = 1 << 14  # characters in which the last lines are sought
_TELLING_LINES = 2  # at the end of a file, since one alone may be a note
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def copy_limited(source: IO[bytes] | gzip.GzipFile, target: IO[bytes], name: object) -> None:
    size = 0
    while block := source.read(_BLOCK):
        size += len(block)
        if size > MAX_UNPACKED:
            raise too_large(name)
        target.write(block)


def read_text(path: Path) -> str:
    """The file's text, with newlines for line ends."""
    with reading(path, "text"):
        return decode(read_bytes(path), path)


def read_bytes(path: Path) -> bytes:
    """What a file holds. It may be packed by gzip, bzip2, compress or ZIP. A workbook gives CSV."""
    kind = sniff(path)
    if kind in ("cdf", "netcdf", "hdf5"):
        raise OtherProductError(
            f"{path} is a binary {kind} file, where a text file was expected. Check that it is the right file."
            + advice_on_file(path)
        )
    if kind == "text":
        return _plain_bytes(path)
    if kind == "workbook":
        return workbook_as_csv(path)
    with reading(path, kind), io.BytesIO() as unpacked:
        if kind == "compress":
            import_extra("ncompress", "rinex").decompress(path.read_bytes(), _Limited(unpacked, path))
        elif kind == "zip":
            with zipfile.ZipFile(path) as archive:
                members = members_of(archive)
                if len(members) != 1:
                    listed = ", ".join(members[:5]) or "none"
                    raise XionoError(f"{path} holds {len(members)} files ({listed}). Unpack it, and open the folder.")
                copy_limited(archive.open(members[0]), unpacked, path)
        else:
            open_packed = gzip.open if kind == "gzip" else bz2.open
            with open_packed(path) as stream:
                copy_limited(stream, unpacked, path)
        return unpacked.getvalue()


def _plain_bytes(path: Path) -> bytes:
    size = path.stat().st_size
    if size > MAX_UNPACKED:
        raise XionoError(
            f"{path} has {size / 1e6:,.0f} MB, and the limit for a text file is {MAX_UNPACKED / 1e6:,.0f} MB. "
            "Split it, and open the parts together."
        )
    return path.read_bytes()


def members_of(archive: zipfile.ZipFile) -> list[str]:
    """The names of its files, less companions such as headers and notes, unless it holds nothing else."""
    names = [member.filename for member in archive.infolist() if not member.is_dir()]
    return [name for name in names if not has_stray_name(PurePosixPath(name))] or names


class _Limited:
    def __init__(self, target: IO[bytes], name: object) -> None:
        self.target, self.name = target, name

    def write(self, block: bytes) -> int:
        if self.target.tell() > MAX_UNPACKED:
            raise too_large(self.name)
        return self.target.write(block)

    def __getattr__(self, name: str) -> object:
        return getattr(self.target, name)


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, told by a byte order mark or by where the zero bytes lie."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    head = data[:_ENCODING_SAMPLE]
    if head.count(0) <= len(head) / 3:
        return None
    return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"


def decode(data: bytes, name: object) -> str:
    """Only numbers and ASCII names matter in these formats, so an unknown code page is harmless."""
    if format_of(data[:HEAD]) in ("markup", "empty"):
        raise XionoError(f"{name} holds an HTML page or nothing, not data. Download it again.")
    encoding = _wide_encoding(data)
    try:
        text = data.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError:
        if encoding:
            raise XionoError(f"{name} is cut off or damaged: it is not valid {encoding}. Save it again.") from None
        text = data.decode("cp1252", errors="replace")
    text = text.rstrip(_PADDING)
    if "\0" in text:
        raise XionoError(
            f"{name} is a binary file, where text was expected. Check that it is the right file." + advice_on(text)
        )
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    for odd, plain in _LOOKALIKES.items():
        text = text.replace(odd, plain)
    return _unwrapped(text)


def _unwrapped(text: str) -> str:
    """Without the quotes that a spreadsheet puts round each line, when it has taken the lines for single cells."""
    last_lines = text[-_TAIL:].rstrip().split("\n")[-_TELLING_LINES:]
    if not all(_QUOTED_LINE.fullmatch(line) for line in last_lines):
        return text
    return _QUOTED_LINE.sub(lambda line: line[1].replace('""', '"'), text)
