"""Files as they lie on disk: finding them, telling their format, unpacking, decoding and hashing them."""

from xiono.io._files._disk._containers import DATA_ENDINGS, data_members, unpacked
from xiono.io._files._disk._faults import MAX_UNPACKED, OtherProductError, reading, renamed, too_large
from xiono.io._files._disk._origin import from_files, sha256
from xiono.io._files._disk._paths import PathLike, Paths, find_files, format_of, sniff
from xiono.io._files._disk._products import advice_on, names_the_right_reader, reader_of
from xiono.io._files._disk._text import decode, members_of, read_bytes, read_text

__all__ = [
    "DATA_ENDINGS",
    "MAX_UNPACKED",
    "OtherProductError",
    "PathLike",
    "Paths",
    "advice_on",
    "data_members",
    "decode",
    "find_files",
    "format_of",
    "from_files",
    "members_of",
    "names_the_right_reader",
    "read_bytes",
    "read_text",
    "reader_of",
    "reading",
    "renamed",
    "sha256",
    "sniff",
    "too_large",
    "unpacked",
]
