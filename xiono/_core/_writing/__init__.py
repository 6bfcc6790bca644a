"""Write files and folders whole or not at all, whenever the process dies or the disk fills."""

from xiono._core._writing._drafts import (
    Writer,
    as_target,
    check_writable,
    remove_drafts,
    remove_folder,
    write_files,
    write_folder,
    writing,
)
from xiono._core._writing._moving import is_in_use, move

__all__ = [
    "Writer",
    "as_target",
    "check_writable",
    "is_in_use",
    "move",
    "remove_drafts",
    "remove_folder",
    "write_files",
    "write_folder",
    "writing",
]
