"""The files that lie beside data, in a folder or a ZIP, and hold none."""

import re
from pathlib import Path, PurePath

_STRAY_ENDING = re.compile(
    r"(?i)\.(hdr|eef|xml|xsd|html?|md|rst|pdf|docx?|odt|rtf|pptx?|tex|bib|png|jpe?g|gif|svg|eps|mp4"
    r"|pyc?|ipynb|m|sh|bat|toml|ya?ml|ini|db|lnk|url|md5|sha1|sha256"
    r"|lock|part|partial|crdownload|download|filepart|aria2|te?mp|bak|swp|orig)"
)
_STRAY_NAME = re.compile(
    r"(?i)\..*|~\$.*|.*~|icon\r|.*:zone\.identifier|wget-log.*|nohup\.out|read_?me.*"
    r"|(notes?|todo|licen[cs]e|copying|citation|changelog|manifest|checksums?|(md5|sha\d+)sums?)(\.txt)?"
)
_STRAY_FOLDER = re.compile(r"\.[^.].*|__MACOSX|__pycache__|\$RECYCLE\.BIN|.*\.zarr")
_HEAD = 1 << 15  # bytes in which notes end, and in which a result shows its mark
_RESULT_MARK = b"xiono_format"
_EVENTS_HEADER = re.compile(rb"(event,)?start,stop,")
_FEWEST_NUMBERS_IN_A_ROW = 0.6  # of its words


def has_stray_name(path: PurePath) -> bool:
    """`path` is relative to the folder or archive that was given."""
    in_stray_folder = any(_STRAY_FOLDER.fullmatch(folder) for folder in path.parts[:-1])
    return in_stray_folder or bool(_STRAY_ENDING.fullmatch(path.suffix) or _STRAY_NAME.fullmatch(path.name))


def has_stray_content(path: Path) -> bool:
    """Whether it is somebody's notes, or a result of xiono's. A file that cannot be read is left to its reader."""
    ending = path.suffix.lower()
    if ending not in ("", ".txt", ".log", ".nc", ".csv"):
        return False
    try:
        with path.open("rb") as file:
            head = file.read(_HEAD)
    except OSError:
        return False
    if ending == ".nc":
        return _RESULT_MARK in head
    if ending == ".csv":
        return bool(_EVENTS_HEADER.match(head))
    return len(head) < _HEAD and _is_prose(head)


def _is_prose(content: bytes) -> bool:
    if b"\0" in content or content.lstrip()[:1] in (b"<", b"[", b"{"):
        return False
    return not any(_is_row(line) for line in content.splitlines())


def _is_row(line: bytes) -> bool:
    words = re.findall(rb"[^\s,;|]+", line)
    with_digits = [word for word in words if re.search(rb"\d", word)]
    return len(with_digits) >= max(2, _FEWEST_NUMBERS_IN_A_ROW * len(words))
