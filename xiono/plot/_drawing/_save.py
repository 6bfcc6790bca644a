"""Write figures to files."""

import functools
import os
from pathlib import Path
from typing import Any

from xiono._core import XionoError
from xiono._core._writing import Writer, as_target, write_files

_DPI = 150


def save(figure: Any, path: str | os.PathLike[str]) -> None:
    """Write an interactive plot as one .html file that needs no network, or a matplotlib Figure as .png, .pdf or .svg.

    Missing folders are made, and the file appears whole or not at all.

    Parameters
    ----------
    figure
        From any of xiono's plots.
    path
        The file to write, whose ending gives the format.

    Returns
    -------
    None
        The figure is in the file.
    """
    as_target(path)
    path = Path(path).expanduser()
    printed = hasattr(figure, "savefig")
    is_page = path.suffix.lower() == ".html"
    if printed == is_page:
        raise XionoError(
            f"{path} does not suit this figure. Use .html with backend='bokeh', and .png with 'matplotlib'."
        )
    if printed:
        path = _with_known_ending(figure, path)
    write_files({path: _writer(figure, printed)})


def _with_known_ending(figure: Any, path: Path) -> Path:
    """A name without an ending gets matplotlib's default."""
    ending = path.suffix.lower().removeprefix(".")
    if not ending and not path.is_dir():
        return path.with_name(f"{path.name}.{figure.canvas.get_default_filetype()}")
    if ending not in figure.canvas.get_supported_filetypes():
        raise XionoError(f"{path} does not end in a format of pictures. Name a file that ends in .png, .pdf or .svg.")
    return path


def _writer(figure: Any, printed: bool) -> Writer:
    if printed:
        return functools.partial(figure.savefig, dpi=_DPI)
    from xiono.plot._drawing._page import save_html

    return functools.partial(save_html, figure)
