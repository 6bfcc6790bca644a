"""What ZIP and gzip files hold."""

import contextlib
import gzip
import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from xiono._core import XionoError
from xiono.io._files._disk._faults import MAX_UNPACKED, OtherProductError, reading, too_large
from xiono.io._files._disk._paths import HEAD, format_of, sniff
from xiono.io._files._disk._products import advice_on_file
from xiono.io._files._disk._text import copy_limited, members_of

DATA_ENDINGS = (".cdf", ".dbl", ".nc", ".nc4", ".csv", ".txt", ".xlsx")


def data_members(path: Path) -> list[str]:
    """The data files in a ZIP. Of a probe product, the one with the measurements."""
    with reading(path, "ZIP"), zipfile.ZipFile(path) as archive:
        names = members_of(archive)
    data = [name for name in names if name.lower().endswith(DATA_ENDINGS)]
    if not data:
        raise OtherProductError(
            f"{path} holds no CDF, netCDF or CSV file, only {', '.join(names[:5]) or 'nothing'}. Check the file."
            + advice_on_file(path)
        )
    side = [name for name in data if "_EFI" in name.upper() and "_MDR_EFI_" not in name.upper()]
    return [name for name in data if name not in side] or data


@contextlib.contextmanager
def unpacked(path: Path, member: str | None = None, folder: Path | None = None) -> Iterator[tuple[Path, str]]:
    """A temporary copy of what a ZIP or gzip file holds, and its name for messages. A member's path is never used."""
    # A reader's error may keep the copy open. Windows then cannot remove it, which must not hide that error.
    with tempfile.TemporaryDirectory(dir=folder, ignore_cleanup_errors=True) as temporary:
        target = Path(temporary) / "unpacked.dat"
        name = str(path)
        with reading(path, "an archive"), contextlib.ExitStack() as stack, target.open("wb") as copy:
            if sniff(path) == "gzip":
                stream = stack.enter_context(gzip.open(path))
            else:
                archive = stack.enter_context(zipfile.ZipFile(path))
                if any(entry.file_size > MAX_UNPACKED for entry in archive.infolist()):
                    raise too_large(path)
                member = member or data_members(path)[0]
                stream = stack.enter_context(archive.open(member))  # type: ignore[assignment]
                name = f"{path}/{PurePosixPath(member).name}"
            if format_of(stream.peek(HEAD)[:HEAD]) == "empty":
                raise XionoError(f"{name} unpacks to nothing but blanks or zeros. Download it again.")
            copy_limited(stream, copy, path)
        yield target, name
