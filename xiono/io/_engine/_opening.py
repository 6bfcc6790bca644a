"""Open any file that a reader takes, or a saved result."""

import inspect
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import xarray as xr

from xiono._core import XionoError, check_choice, upgraded, with_own_encoding
from xiono.io._engine._blocks import without_dask
from xiono.io._engine._choosing import reader_for
from xiono.io._files import Paths, find_files
from xiono.io._gnss import open_rinex, open_tle
from xiono.io._ground import open_magnetometers, open_positions, open_scintillation
from xiono.io._madrigal import open_dmsp, open_madrigal
from xiono.io._maps import open_convection, open_ionex
from xiono.io._solar_wind import open_drivers, open_solar_wind
from xiono.io._stores import is_catalog, open_catalog, open_result, saved_attrs
from xiono.io._swarm import open_langmuir, open_tec

_Reader = Callable[..., xr.Dataset]

# Some of these readers' formats have no signature, such as OMNI's bare columns. Each refuses what is not its own.
_TRIED: tuple[_Reader, ...] = (
    *(open_tec, open_langmuir, open_madrigal, open_dmsp),
    *(open_scintillation, open_solar_wind, open_drivers, open_positions),
)
_OTHERS: tuple[_Reader, ...] = (open_rinex, open_tle, open_ionex, open_convection, open_magnetometers, open_catalog)
_READERS = {reader.__name__: reader for reader in (*_TRIED, *_OTHERS)}
_ORBITS = ("receiver_orbit", "gnss_orbits")


def open_for_xarray(
    paths: Paths, drop_variables: str | Iterable[str] | None = None, *, reader: str | None = None, **options: Any
) -> xr.Dataset:
    """What the files' reader gives for these `options`. `reader` names it, if the content is not to decide."""
    if not isinstance(paths, str | os.PathLike | list | tuple):
        raise XionoError(f"The engine 'xiono' opens paths, and got a {type(paths).__name__}. Save it as a file first.")
    ds = _told_from_content(paths, options) if reader is None else _read(reader, paths, options)
    dropped = [drop_variables] if isinstance(drop_variables, str) else list(drop_variables or ())
    return without_dask(ds.drop_vars(dropped, errors="ignore"))


def _told_from_content(paths: Paths, options: dict[str, Any]) -> xr.Dataset:
    single = Path(paths).expanduser() if isinstance(paths, str | os.PathLike) else None
    if single and is_catalog(single):
        return _read("open_catalog", single, options)
    if single and (saved := open_result(single)) is not None:
        return _as_saved(saved, single, options)
    files = find_files(paths)
    if any(key in options for key in ("orbits", *_ORBITS)):
        return _read("open_rinex", paths, options)
    if saved_attrs(files[0]):
        raise XionoError(f"{files[0]} is a saved result. Open it by its own path, or several with xr.open_mfdataset.")
    reader = reader_for(files)
    return _read(reader, paths, options) if reader else _by_trial(paths, files[0], options)


def _as_saved(saved: xr.Dataset, path: Path, options: dict[str, Any]) -> xr.Dataset:
    if options:
        raise XionoError(
            f"{path} is a saved result, which is opened as it is. Leave out {', '.join(options)}, or name the reader "
            "that takes it, as in reader='open_tec'."
        )
    return with_own_encoding(upgraded(saved))


def _by_trial(paths: Paths, first: Path, options: dict[str, Any]) -> xr.Dataset:
    for reader in _TRIED:
        try:
            return _read(reader.__name__, paths, options)
        except XionoError as error:
            if any(
                f"{option}=" in str(error) for option in _options_of(reader)
            ):  # it knows the file, and asks for more
                raise
    given = f" with the options {', '.join(options)}" if options else ""
    raise XionoError(
        f"None of xiono's readers takes {first}{given}. Open it with another engine, or name its reader to learn what "
        f"is amiss: reader= is one of {', '.join(map(repr, _READERS))}."
    )


def _read(name: str, paths: Paths, options: dict[str, Any]) -> xr.Dataset:
    check_choice("reader", name, _READERS)
    if name == "open_rinex":
        options = _with_orbits(paths, options)
    known = _options_of(_READERS[name])
    if unknown := [key for key in options if key not in known]:
        raise XionoError(
            f"xiono.{name} reads {paths!s:.200}, and has no option {', '.join(unknown)}. "
            f"Its options are: {', '.join(known) or 'none'}."
        )
    return _READERS[name](paths, **options)


def _options_of(reader: _Reader) -> list[str]:
    return list(inspect.signature(reader).parameters)[1:]


def _with_orbits(paths: Paths, options: dict[str, Any]) -> dict[str, Any]:
    """``orbits`` stands for the two orbits that `open_rinex` needs."""
    orbits = options.get("orbits")
    given = [key for key in _ORBITS if key in options]
    if isinstance(orbits, list | tuple) and len(orbits) == len(_ORBITS) and not given:
        others = {key: value for key, value in options.items() if key != "orbits"}
        return others | dict(zip(_ORBITS, orbits, strict=True))
    if "orbits" not in options and len(given) == len(_ORBITS):
        return options
    raise XionoError(
        f"To open {paths!s:.200}, give the RINEX observations as the path, and two sets of SP3 files as "
        "orbits=(receiver_orbit, gnss_orbits)."
    )
