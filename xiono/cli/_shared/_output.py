"""Write a command's result and its figures, and sum up an image."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import xarray as xr

from xiono._core import XionoError
from xiono._core._writing import Writer, write_files, writing
from xiono.cli._shared._places import Output
from xiono.geometry._time import iso
from xiono.plot import save

_DENSITY_UNIT = 1e11  # m-3


def write_result(result: xr.Dataset, draw: Callable[..., Any], output: Output) -> None:
    """Write the result with its figures. If they cannot be drawn, the result is kept, without any earlier figures."""
    try:
        writers = result_writers(result, draw, output)
    except XionoError:
        data, *figures = output.checked().paths
        write_all({data: functools.partial(_write_netcdf, result)})
        for path in figures:
            with writing(path):
                path.unlink(missing_ok=True)
        raise
    write_all(writers, output)


def result_writers(result: xr.Dataset, draw: Callable[..., Any], output: Output) -> dict[Path, Writer]:
    writers: dict[str, Writer] = {
        ".nc": functools.partial(_write_netcdf, result),
        ".png": functools.partial(save, draw(backend="matplotlib")),
        ".html": functools.partial(save, draw(backend="bokeh")),
        ".gif": result.ecpc.animate,
    }
    return {path: writers[path.suffix] for path in output.paths}


def write_all(writers: dict[Path, Writer], *outputs: Output) -> None:
    """Write all files or none. The `outputs` are checked again, since the work may have taken hours."""
    for output in outputs:
        output.checked()
    write_files(writers)
    for path in writers:
        print(f"Wrote {path}")


def _write_netcdf(result: xr.Dataset, path: Path) -> None:
    try:
        result.to_netcdf(path)
    except RuntimeError as error:  # all that the library says of a full disk
        raise OSError(f"{error}; the disk may be full") from error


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
