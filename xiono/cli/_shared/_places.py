"""Where a command's output goes, and the check that it costs no data there."""

import contextlib
import glob
import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from xiono._core import XionoError
from xiono._core._writing import as_target, check_writable, writing
from xiono.cli._shared._results import is_result


def names_folder(output: str) -> bool:
    """Whether it is written as a folder is: "out/", "." or "~"."""
    return os.path.basename(output) in ("", ".", "..") or output == "~"


def stem_of(output: str, default: str) -> str:
    """The path without an ending. In a folder, the name is the command's `default`."""
    as_target(output)
    stem = os.path.join(output, default) if names_folder(output) else output.removesuffix(".nc")
    return os.path.expanduser(stem)


def path_of(output: str, default: str) -> Path:
    """The path of a single file. In a folder, the name is the command's `default`."""
    in_folder = os.path.isdir(as_target(output)) or names_folder(output)
    return Path(os.path.expanduser(output), default if in_folder else "")


@dataclass(frozen=True)
class Output:
    """The files of one kind of result. `inputs` are the command's files, as the user typed them."""

    kind: str
    paths: tuple[Path, ...]
    inputs: tuple[str, ...] = ()
    skipped: tuple[Path, ...] = ()  # figures under the same name that this run does not write

    @classmethod
    def at(cls, stem: str, kind: str, inputs: Iterable[str] = (), *, page: bool = True, film: bool = False) -> "Output":
        wanted = {".nc": True, ".png": True, ".html": page, ".gif": film}
        paths = tuple(Path(stem + ending) for ending in wanted if wanted[ending])
        skipped = tuple(Path(stem + ending) for ending in wanted if not wanted[ending])
        return cls(kind, paths, tuple(inputs), skipped).checked()

    def outdated(self) -> list[Path]:
        """The figures of an earlier result that writing this one leaves as they are."""
        with contextlib.suppress(OSError):
            return [path for path in self.skipped if is_result(path, self.kind)]
        return []

    def checked(self) -> "Output":
        for path in self.paths:
            with writing(path):
                if path.exists():
                    self._check_replaceable(path)
            check_writable(as_target(path))
        return self

    def _check_replaceable(self, path: Path) -> None:
        if any(path.samefile(file) for entry in self.inputs for file in _matches(entry)):
            raise XionoError(f"{path} is an input of this command, and is not replaced. Choose another --output.")
        is_empty = path.is_file() and not path.stat().st_size
        if not (is_empty or is_result(path, self.kind)):
            raise XionoError(
                f"{path} exists, and is not part of an earlier {self.kind} of xiono's, so it is not replaced. "
                "Choose another --output, or remove it."
            )


def _matches(entry: str) -> list[str]:
    path = os.path.expanduser(entry)
    return [match for match in [path, *glob.glob(path, recursive=True)] if os.path.exists(match)]
