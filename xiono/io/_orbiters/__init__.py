"""Records along low orbits, from any mission, laid out lazily on (receiver, time, prn).

A reader describes its columns as a `Product`, turns the user's files into sources, and calls `lay_out`.
The archives' file names and CDAAC's podTec format are here too, since they decide which files become sources.
"""

from xiono.io._orbiters._layout import lay_out
from xiono.io._orbiters._names import archive_name, product_in, receiver_in
from xiono.io._orbiters._opening import open_table
from xiono.io._orbiters._podtec import SYSTEMS, is_podtec, podtec_table
from xiono.io._orbiters._product import TIME_COLUMNS, Product, Source, in_metres, measured, position, vectors
from xiono.io._orbiters._provenance import fingerprints
from xiono.io._orbiters._sources import as_sources, belongs, file_sources, table_source

__all__ = [
    "SYSTEMS",
    "TIME_COLUMNS",
    "Product",
    "Source",
    "archive_name",
    "as_sources",
    "belongs",
    "file_sources",
    "fingerprints",
    "in_metres",
    "is_podtec",
    "lay_out",
    "measured",
    "open_table",
    "podtec_table",
    "position",
    "product_in",
    "receiver_in",
    "table_source",
    "vectors",
]
