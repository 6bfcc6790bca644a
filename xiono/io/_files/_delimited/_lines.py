"""Text as blocks of lines whose cells are counted all at once, so that pandas is given sound records only."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

CELL_BREAK = b"\x1f"  # stands for every separator that is not within quotes or braces
_BLOCK = 1 << 20  # characters
_MOST_LINES_IN_A_CELL = 50
_NEWLINE, _QUOTE, _SPACE, _TAB = b'\n" \t'
_WEIGHTS = bytes(1 if chr(code).isalpha() or code > 127 else 255 if chr(code).isdigit() else 0 for code in range(256))
_COMMENT = re.compile(rb"\n[ \t\x1f]*(?:#(?![A-Z/0]+[!?]?\x1f)|%)")  # but not a spreadsheet's #N/A


@dataclass(frozen=True)
class Lines:
    """A block without quotes, and for each of its lines what tells a record from the rest."""

    data: bytes
    starts: np.ndarray  # with the end of the block as one more
    width: np.ndarray
    is_blank: np.ndarray  # without a letter or a digit
    is_wordy: np.ndarray  # with more letters than digits
    is_comment: np.ndarray

    def cells(self, line: int) -> list[str]:
        text = self.data[self.starts[line] : self.starts[line + 1]].decode()
        return [cell.strip(" \t\n") for cell in text.split(CELL_BREAK.decode())]

    def only(self, kept: np.ndarray) -> bytes:
        if kept.all():
            return self.data
        return np.frombuffer(self.data, np.uint8)[np.repeat(kept, np.diff(self.starts))].tobytes()


def aligned_cells(records: bytes, column: int) -> np.ndarray | None:
    """The cells of one column as rows of character codes, if they are all of one length."""
    codes = np.frombuffer(records, np.uint8)
    ends = np.flatnonzero((codes == ord(CELL_BREAK)) | (codes == _NEWLINE))
    places = np.append(0, np.flatnonzero(codes[ends] == _NEWLINE)[:-1] + 1) + column
    starts = np.append(0, ends + 1)[places]
    lengths = ends[places] - starts
    if lengths.min() != lengths.max() or not lengths[0]:
        return None
    return np.lib.stride_tricks.sliding_window_view(codes, lengths[0])[starts]


def blocks(text: str, start: int) -> Iterator[str]:
    """Whole lines from the character `start` on. A block does not end within a quoted cell."""
    while start < len(text):
        stop = _line_end(text, start + _BLOCK)
        quotes = text.count('"', start, stop)
        for _ in range(_MOST_LINES_IN_A_CELL):
            if quotes % 2 == 0:
                break
            previous, stop = stop, _line_end(text, stop)
            quotes += text.count('"', previous, stop)
        block = text[start:stop]
        yield block if block.endswith("\n") else block + "\n"
        start = stop


def _line_end(text: str, position: int) -> int:
    return text.find("\n", position) + 1 or len(text)


def survey(block: str, separator: str) -> Lines:
    data = _with_cell_breaks(block, separator)
    codes = np.frombuffer(data, np.uint8)
    starts = np.append(0, np.flatnonzero(codes == _NEWLINE) + 1)
    weights = np.frombuffer(data.translate(_WEIGHTS), np.int8)  # 1 for a letter, and -1 for a digit
    is_blank = ~np.logical_or.reduceat(weights != 0, starts[:-1])
    is_wordy = np.add.reduceat(weights, starts[:-1], dtype=np.int32) > 0
    width = np.diff(np.searchsorted(np.flatnonzero(codes == ord(CELL_BREAK)), starts)) + 1
    is_comment = np.zeros_like(is_blank)
    if b"#" in data or b"%" in data:
        is_comment[np.searchsorted(starts, [found.start() for found in _COMMENT.finditer(b"\n" + data)])] = True
    return Lines(data, starts, width, is_blank, is_wordy, is_comment)


def _with_cell_breaks(block: str, separator: str) -> bytes:
    has_quotes = '"' in block
    data = block.encode(errors="replace").replace(CELL_BREAK, b" ")
    if has_quotes:
        data = _with_paired_quotes(data, separator.encode())
    codes = np.frombuffer(data, np.uint8).copy()
    breaks = (codes == _SPACE) | (codes == _TAB) if separator == " " else codes == ord(separator)
    if has_quotes:
        breaks &= ~np.logical_xor.accumulate(codes == _QUOTE)
    if separator == ";" and b"{" in data:
        breaks &= ~_within_braces(codes)
    codes[breaks] = ord(CELL_BREAK)
    if separator == " ":
        codes = _squeezed(codes, breaks)
    return codes.tobytes().replace(b'"', b"") if has_quotes else codes.tobytes()


def _within_braces(codes: np.ndarray) -> np.ndarray:
    marks = np.flatnonzero((codes == ord("{")) | (codes == ord("}")) | (codes == _NEWLINE))
    is_open = np.append(False, codes[marks] == ord("{"))
    return np.repeat(is_open, np.diff(marks, prepend=0, append=codes.size))


def _squeezed(codes: np.ndarray, breaks: np.ndarray) -> np.ndarray:
    """With one break for each run of them, and none at the ends of a line."""
    before_cell = np.append(~breaks[1:] & (codes[1:] != _NEWLINE), False)
    codes = codes[~breaks | before_cell]
    begins_line = np.append(True, codes[:-1] == _NEWLINE)
    return codes[~(begins_line & (codes == ord(CELL_BREAK)))]


def _with_paired_quotes(data: bytes, separator: bytes) -> bytes:
    """A quoted cell's lines are joined, with blank lines after them to keep the count. A lone quote is dropped."""
    codes = np.frombuffer(data, np.uint8)
    quotes_so_far = np.searchsorted(np.flatnonzero(codes == _QUOTE), np.flatnonzero(codes == _NEWLINE))
    unpaired = np.flatnonzero(np.diff(quotes_so_far, prepend=0) % 2).tolist()
    if not unpaired:
        return data
    mark = re.escape(separator)
    opens = re.compile(rb'(?:^|%s) *"(?:[^"]|"")*$' % mark)
    closes = re.compile(rb'(?:[^"]|"")*" *(?:%s|$)' % mark)
    lines = data.split(b"\n")
    for first, last in zip(unpaired, [*unpaired[1:], unpaired[-1]], strict=True):
        if lines[first].count(b'"') % 2 == 0:
            continue
        is_near = 0 < last - first < _MOST_LINES_IN_A_CELL
        if is_near and opens.search(lines[first]) and closes.match(lines[last]):
            lines[first : last + 1] = [b" ".join(lines[first : last + 1]), *[b""] * (last - first)]
        else:
            before, _, after = lines[first].rpartition(b'"')
            lines[first] = before + after
    return b"\n".join(lines)
