"""One request through pooch's HTTP client, with a limit on the size of the reply."""

from typing import IO, Any

from xiono._core import bar as progress_bar
from xiono.io._downloads._errors import ServiceError

_CONNECT_TIMEOUT, _READ_TIMEOUT = 15.0, 180.0  # s; Madrigal takes minutes to answer
_BLOCK = 1 << 16  # bytes


def transfer(url: str, file: IO[bytes], most_bytes: int, label: str | None = None) -> None:
    """Write the reply to `file`. With a `label`, show a progress bar."""
    import pooch

    def note_size(response: Any, **_: Any) -> None:
        size = response.headers.get("Content-Length", "")
        bar.total = int(size) if size.isdecimal() else None
        check_size(bar.total or 0, most_bytes)

    with progress_bar(desc=label, unit="B", unit_scale=True, shown=bool(label), delay=1) as bar:
        timeout = (_CONNECT_TIMEOUT, _READ_TIMEOUT)
        download = pooch.HTTPDownloader(chunk_size=_BLOCK, timeout=timeout, hooks={"response": note_size})
        download(url, _Counted(file, bar, most_bytes), None)


def check_size(size: int, most_bytes: int) -> None:
    if size > most_bytes:
        raise ServiceError(
            f"The reply is longer than the limit of {most_bytes / 1e6:,g} MB. Check the service's address."
        )


class _Counted:
    """A file that shows how much has been written to it, and refuses an endless reply."""

    def __init__(self, file: IO[bytes], bar: Any, most_bytes: int) -> None:
        self.file, self.bar, self.most_bytes, self.flush = file, bar, most_bytes, file.flush

    def write(self, block: bytes) -> None:
        check_size(self.file.tell() + len(block), self.most_bytes)
        self.file.write(block)
        self.bar.update(len(block))
