"""What a user passes to a reader, as sources."""

import functools
from pathlib import Path

from xiono._errors import XionoError
from xiono.io._containers import open_table
from xiono.io._paths import Paths, find_files
from xiono.io._product import Product, Source
from xiono.io._swarm_names import product_in


def as_sources(paths: Paths, product: Product) -> list[Source]:
    return [file_source(path) for path in find_files(paths, functools.partial(_belongs, product))]


def file_source(path: Path) -> Source:
    status = path.stat()
    return Source(str(path), functools.partial(open_table, path), (str(path), status.st_size, status.st_mtime_ns))


def _belongs(product: Product, path: Path) -> bool:
    """Whether a file met in a folder is of this product. A damaged one counts, so that it is reported, not skipped."""
    if code := product_in(path.name):
        return product.is_code(code)
    if path.suffix.lower() not in (".cdf", ".dbl", ".nc", ".nc4", ".zip", ".csv", ".gz"):
        return False
    table = open_table(path, ())
    try:
        product.check(table)
    except XionoError:
        return False
    return True
