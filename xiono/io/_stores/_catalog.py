"""The catalogue's Zarr store: a group for each searched day and each event, written whole by one run at a time."""

import contextlib
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import xarray as xr

from xiono._core import FORMAT_VERSION, XionoError, check_format, import_extra, warn
from xiono._core._writing import remove_drafts, remove_folder, write_files, write_folder, writing
from xiono.geometry._time import TimeLike, as_time
from xiono.io._downloads import compact
from xiono.io._files import reading

Record: TypeAlias = dict[str, Any]

_NAMES = {"days": re.compile(r"\d{8}|files"), "events": re.compile(r"\d{8}T\d{6}")}  # of the groups of each kind
_LOCK = ".lock"
_NO_CONTENT = {_LOCK, ".zgroup", ".DS_Store", "Thumbs.db", "desktop.ini"}


@dataclass(frozen=True)
class Store:
    path: Path

    @contextlib.contextmanager
    def held(self, settings: Record) -> Iterator[None]:
        """Create the store or check its settings, and keep other runs out of it."""
        import_extra("zarr", "zarr")
        if not self._is_blank():
            self._check(settings)  # before a lock is left in a folder that is not ours
        with _locked(self.path):
            if self._is_blank():
                self._begin(settings)
            self._check(settings)
            for folder in (self.path, *(self.path / kind for kind in _NAMES)):
                remove_drafts(folder)
            yield

    def _is_blank(self) -> bool:
        """Whether it is absent or empty, but for what a run leaves that is killed as it begins."""
        with writing(self.path):
            if not self.path.is_dir():
                return not self.path.exists()
            files = (file for file in self.path.rglob("*") if not file.is_dir())
            return all(
                file.name in _NO_CONTENT or file.match("..z*.seal") or file.match("..z*.part/*") for file in files
            )

    def _begin(self, settings: Record) -> None:
        """The attributes come last, since they make it a catalogue."""
        attrs = {"title": title_of(settings), "xiono_format": FORMAT_VERSION, "settings": json.dumps(settings)}
        for group in ("", *_NAMES):
            _write_json(self.path / group / ".zgroup", {"zarr_format": 2})
        _write_json(self.path / ".zattrs", attrs)

    def _check(self, settings: Record) -> None:
        own, asked = (kind_of(each) for each in (self.settings(), settings))
        if own != asked:
            raise XionoError(f"{self.path} is a catalogue of {own}. Choose another store for {asked}.")
        changed = [f"{key}={old!r}" for key, old in self.settings().items() if settings.get(key, old) != old]
        if changed:
            raise XionoError(
                f"{self.path} was begun with {', '.join(changed)}. Use the same settings, or another store."
            )

    def settings(self) -> Record:
        try:
            attrs = json.loads((self.path / ".zattrs").read_text(encoding="utf-8"))
            check_format(xr.Dataset(attrs=attrs))
            if (self.path / "days").is_dir():
                return dict(json.loads(attrs["settings"]))
        except (OSError, ValueError, KeyError):
            pass
        raise XionoError(f"{self.path} is not a catalogue of xiono's. Check the path, or choose a new one.")

    def names(self, kind: str) -> list[str]:
        """In order of time. Stray files and copies are passed over."""
        return sorted(path.name for path in (self.path / kind).glob("*") if _NAMES[kind].fullmatch(path.name))

    def record(self, kind: str, name: str) -> Record | None:
        """None if it is absent or damaged, so that the next run writes it."""
        try:
            attrs = json.loads((self.path / kind / name / ".zattrs").read_text(encoding="utf-8"))
            return dict(json.loads(attrs["record"]))
        except (FileNotFoundError, NotADirectoryError, ValueError, KeyError):
            return None

    def records(self, kind: str) -> list[Record]:
        records = [self.record(kind, name) for name in self.names(kind)]
        return [record for record in records if record]

    def content(self, kind: str, name: str) -> xr.Dataset:
        path = self.path / kind / name
        with reading(path, "Zarr"):
            return xr.open_zarr(path, chunks=None).load().drop_encoding()

    def write(self, kind: str, name: str, record: Record, content: xr.Dataset | None = None) -> None:
        ds = xr.Dataset() if content is None else content
        self.write_group(f"{kind}/{name}", ds.assign_attrs(record=json.dumps(record)))

    def write_group(self, group: str, ds: xr.Dataset) -> None:
        write_folder(self.path / group, lambda draft: ds.to_zarr(draft, zarr_format=2, consolidated=True), replace=True)

    def remove(self, kind: str, name: str) -> None:
        with writing(self.path / kind / name):
            remove_folder(self.path / kind / name)


def kind_of(settings: Record) -> str:
    """Only catalogues of passes state their kind."""
    return str(settings.get("kind", "crossings"))


def title_of(settings: Record) -> str:
    return f"Catalogue of {kind_of(settings)}"


def is_catalog(path: Path) -> bool:
    return (path / ".zattrs").is_file() and (path / "days").is_dir()


def is_pass(event: Record) -> bool:
    return "middle" in event


def time_of(event: Record) -> str:
    """The time that names an event."""
    return str(event["middle" if is_pass(event) else "closest"])


def event_name(time: TimeLike) -> str:
    return compact(as_time(time, "event").astype("datetime64[s]"))


def _write_json(path: Path, content: Record) -> None:
    write_files({path: lambda draft: draft.write_text(json.dumps(content), encoding="utf-8")})


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """The lock is the operating system's, which lifts it when the process dies."""
    import filelock

    lock = filelock.FileLock(folder / _LOCK, timeout=0)
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire()
        except filelock.Timeout:
            raise XionoError(
                f"Another run is writing to {folder}. Wait for it to end, or choose another store."
            ) from None
        except NotImplementedError:
            warn(f"The disk of {folder} has no file locks. Make sure that no other run writes to it.")
    try:
        yield
    finally:
        lock.release()
