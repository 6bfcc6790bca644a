"""Which reader takes a file."""

import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from xiono._core import XionoError
from xiono.io._files import (
    DATA_ENDINGS,
    CdfTable,
    decode,
    members_of,
    open_netcdf,
    read_bytes,
    reader_of,
    reading,
    renamed,
    sniff,
    unpacked,
)
from xiono.io._orbiters import is_podtec, product_in

_SEARCHED = 1 << 16  # bytes of a text file
_DEEPEST = 2  # archives within each other


def reader_for(files: list[Path]) -> str | None:
    """The name of the files' one reader, or None if no file bears a product's signature."""
    found = {_reader_by_name(path) or _reader_by_content(path): path for path in files}
    readers = [reader for reader in found if reader]
    if len(readers) > 1:
        listed = ", ".join(f"{found[reader].name} is for {reader}" for reader in readers)
        raise XionoError(
            f"The files hold different products: {listed}. Open each apart, or choose one, as in reader={readers[0]!r}."
        )
    return readers[0] if readers else None


def _reader_by_name(path: Path) -> str | None:
    """The readers trust the names of ESA's archive too, so that years of files are opened without reading them."""
    return reader_of(product_in(path.name) or "")


def _reader_by_content(path: Path, depth: int = 0) -> str | None:
    kind = sniff(path)
    if is_podtec(path):
        return "open_tec"
    if kind in ("zip", "gzip") and depth < _DEEPEST:
        member = _first_member(path) if kind == "zip" else None
        with unpacked(path, member) as (inner, name), renamed(inner, name):
            return _reader_by_name(Path(name)) or _reader_by_content(inner, depth + 1)
    return reader_of(_words_in(path, kind))


def _first_member(path: Path) -> str:
    with reading(path, "ZIP"), zipfile.ZipFile(path) as archive:
        names = members_of(archive)
    if not names:
        raise XionoError(f"{path} is an empty ZIP file. Download or copy it again.")
    return next((name for name in names if name.lower().endswith(DATA_ENDINGS)), names[0])


def _words_in(path: Path, kind: str) -> str:
    """The start of a text, or the names in a binary file, whose numbers could spell a signature by chance."""
    if kind == "cdf":
        return _as_lines(CdfTable(path).columns.values())
    if kind == "netcdf":
        with open_netcdf(path) as ds:
            return _as_lines([*ds.variables, *ds.attrs])
    if kind == "hdf5":
        return _as_lines(_names_in_hdf5(path))
    with reading(path, "text"):
        if kind != "text":
            return _as_text(read_bytes(path)[:_SEARCHED], path)
        with path.open("rb") as file:
            return _as_text(file.read(_SEARCHED), path)


def _as_lines(names: Iterable[object]) -> str:
    return "\n".join(map(str, names))


def _as_text(head: bytes, path: Path) -> str:
    try:
        return decode(head, path)
    except XionoError:  # SuperDARN's files are binary
        return head.decode("latin-1")


def _names_in_hdf5(path: Path) -> list[str]:
    import h5py

    def note(name: str, member: Any) -> None:
        fields = member.dtype.names if isinstance(member, h5py.Dataset) else None
        names.extend([name.rpartition("/")[2], *(fields or ())])

    with reading(path, "HDF5"), h5py.File(path, locking=False) as file:
        names = list(file.attrs)
        file.visititems(note)
    return names
