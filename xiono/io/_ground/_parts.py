"""Text files that were joined end to end, as by cat. Each part is read under its own header."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Part:
    """`header` ends where the row of column names, `heading`, begins. `body` is what follows that row."""

    name: str
    header: str
    heading: re.Match[str]
    body: str
    title_rows: int

    def under(self, names: str, body: str) -> str:
        """A table of `body` under a row of `names`, with the part's own line numbers."""
        return "\n" * self.title_rows + names + body


def parts_of(text: str, path: Path, heading: re.Pattern[str], header_start: re.Pattern[str]) -> Iterator[Part]:
    """A part for each `heading`. One that has no header of its own keeps that of the part before."""
    headings = list(heading.finditer(text))
    start, header = 0, ""
    for number, own in enumerate(headings, 1):
        end = len(text)
        if number < len(headings):
            next_heading = headings[number].start()
            next_header = header_start.search(text, own.end(), next_heading)
            end = next_header.start() if next_header else next_heading
        own_header = text[start : own.start()]
        header = own_header or header
        name = f"{path}, part {number}" if len(headings) > 1 else str(path)
        yield Part(name, header, own, text[own.end() : end], own_header.count("\n"))
        start = end
