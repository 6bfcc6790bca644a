"""Write a command's result and its figures, and sum up an image."""

import contextlib
import csv
import functools
import logging
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from xiono._core import XionoError, bar, warn
from xiono._core._writing import Writer, write_files, writing
from xiono.cli._shared._places import Output
from xiono.geometry._time import iso
from xiono.plot import save

_DENSITY_UNIT = 1e11  # m-3
_FORMULA_START = r"^([=+\-@\t\r])"
_BACKENDS = {".png": "matplotlib", ".html": "bokeh"}


def write_result(result: xr.Dataset, draw: Callable[..., Any], output: Output) -> None:
    """Write the result with its figures. If they cannot be drawn, the result is kept, without any earlier figures."""
    try:
        backends = [_BACKENDS[path.suffix] for path in output.paths if path.suffix in _BACKENDS]
        figures = {backend: draw(backend=backend) for backend in backends}
    except XionoError:
        data, *pictures = output.checked().paths
        write_all({data: functools.partial(_write_netcdf, result)})
        for path in pictures:
            with writing(path):
                path.unlink(missing_ok=True)
        raise
    write_all(result_writers(result, lambda backend: figures[backend], output), output)


def result_writers(result: xr.Dataset, draw: Callable[..., Any], output: Output) -> dict[Path, Writer]:
    """Each figure is drawn only when its file is written."""

    def write_figure(path: Path) -> None:
        save(draw(backend=_BACKENDS[path.suffix]), path)

    writers: dict[str, Writer] = {".nc": functools.partial(_write_netcdf, result), ".gif": result.ecpc.animate}
    return {path: writers.get(path.suffix, write_figure) for path in output.paths}


def write_all(writers: dict[Path, Writer], *outputs: Output) -> None:
    """Write all files or none. The `outputs` are checked again, since the work may have taken hours."""
    outdated = [path for output in outputs for path in output.checked().outdated()]
    with bar(total=len(writers), unit="file") as progress:
        write_files({path: functools.partial(_write_counted, write, progress) for path, write in writers.items()})
    for path in writers:
        print(f"Wrote {path}")
    if outdated:
        warn(f"These are left from an earlier run, and do not show this result: {', '.join(map(str, outdated))}.")


def _write_counted(write: Writer, progress: Any, path: Path) -> None:
    progress.set_description(f"Writing {path.name}")
    write(path)
    progress.update()


def _write_netcdf(result: xr.Dataset, path: Path) -> None:
    try:
        result.to_netcdf(path)
    except RuntimeError as error:  # all that the library says of a full disk
        raise OSError(f"{error}; the disk may be full") from error


def write_csv(table: pd.DataFrame, path: Path, float_format: str | None = None) -> None:
    """Names that a spreadsheet would take for formulae get a leading apostrophe."""
    text_columns = [name for name in table if table[name].dtype.kind == "O"]
    texts = {name: table[name].str.replace(_FORMULA_START, r"'\1", regex=True) for name in text_columns}
    table.assign(**texts).to_csv(
        path, index=False, date_format="%Y-%m-%dT%H:%M:%S", float_format=float_format, quoting=csv.QUOTE_MINIMAL
    )


@contextlib.contextmanager
def logged_progress() -> Iterator[None]:
    """Print what a catalogue is about to do, since a redirected log gets no progress bars."""
    logger, handler = logging.getLogger("xiono.catalog"), logging.StreamHandler(sys.stdout)
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def report_catalog(summary: xr.Dataset, what: str, store: object) -> None:
    failed = int((summary["status"] != "done").sum())
    patches = int(summary["patches"].sum())
    print(f"{summary.sizes['event']} {what}, of which {failed} failed; {patches} patches. Wrote {store}")
    if summary.sizes["failure"]:
        warn(
            f"{summary.sizes['failure']} files could not be read, first {summary['failed_data'].values[0]}. "
            f"All are in failed_reason of xiono.open_catalog({str(store)!r})."
        )


def image_summary(image: xr.Dataset) -> str:
    resolved = image["resolved"]
    parts = [f"{int(resolved.sum())} resolved cells at {float(image['altitude']):.0f} km"]
    if "density" in image:
        density = float(image["density"].where(resolved).median()) / _DENSITY_UNIT
        error = float(image["density_std"].where(resolved).median()) / _DENSITY_UNIT
        parts.append(f"median density ({density:.2f} +/- {error:.2f})e11 m-3")
    parts.append(f"scale height {float(image['scale_height']):.0f} km")
    parts.append(f"misfit {float(image['misfit']):.3f} TECU")
    return f"Image of {iso(image['time'].values)}: {', '.join(parts)}."
