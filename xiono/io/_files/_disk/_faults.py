"""What can be wrong with a file as a whole, and how that is said."""

import contextlib
import struct
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path

from xiono._core import XionoError

MAX_UNPACKED = 1_000_000_000  # bytes that a packed file or a text file may hold
_SIGNS_OF_DAMAGE = (EOFError, OSError, RuntimeError, struct.error, tarfile.TarError, zipfile.BadZipFile, zlib.error)


class OtherProductError(XionoError):
    """A sound file of another kind, which is passed over when met in a folder."""


def too_large(name: object) -> XionoError:
    return XionoError(
        f"{name} unpacks to more than the limit of {MAX_UNPACKED / 1e6:,.0f} MB. If you trust it, unpack it and open that."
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
        raise XionoError(f"{name} cannot be read as {form}: {cause} ({detail}). {mend}") from error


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
def renamed(path: Path, name: str) -> Iterator[None]:
    """Let errors speak of `name` where they would speak of a temporary file."""
    try:
        yield
    except XionoError as error:
        raise type(error)(str(error).replace(str(path), name)) from error.__cause__
