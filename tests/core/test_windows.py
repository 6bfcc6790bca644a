"""What differs on Windows, imitated on any system."""

import ast
import errno
import io
import os
import sys
from pathlib import Path

import pytest

import xiono
from xiono import XionoError
from xiono._core import safe_writing
from xiono._core.safe_writing import check_writable, write_files
from xiono.cli import main


def keep_in_use(monkeypatch, attempts):
    """Refuse so many renamings, as Windows does while a file is open."""
    refusal = PermissionError(errno.EACCES, "The file is used by another process")
    refusal.winerror = 32
    refusals = [refusal] * attempts
    replace = os.replace

    def refusing(source, target):
        if refusals:
            raise refusals.pop()
        replace(source, target)

    monkeypatch.setattr(os, "replace", refusing)
    monkeypatch.setattr(safe_writing, "_WAITS", (0, 0, 0))


def test_a_file_that_is_briefly_in_use_is_replaced(tmp_path, monkeypatch):
    path = tmp_path / "events.csv"
    path.write_bytes(b"old")
    keep_in_use(monkeypatch, 3)
    write_files({path: lambda draft: draft.write_bytes(b"new")})
    assert path.read_bytes() == b"new"


def test_a_file_that_stays_open_is_kept_and_named(tmp_path, monkeypatch):
    path = tmp_path / "events.csv"
    path.write_bytes(b"old")
    keep_in_use(monkeypatch, 4)
    with pytest.raises(XionoError, match=r"events\.csv cannot be written.*Close any program"):
        write_files({path: lambda draft: draft.write_bytes(b"new")})
    assert path.read_bytes() == b"old"
    assert list(tmp_path.iterdir()) == [path]


def test_checking_a_place_leaves_nothing_there(tmp_path):
    check_writable(tmp_path / "new" / "image.nc")
    assert not list(tmp_path.iterdir())


def test_a_drive_that_does_not_exist_is_refused(tmp_path, monkeypatch):
    def missing(path):
        raise FileNotFoundError(errno.ENOENT, "The system cannot find the path")

    with monkeypatch.context() as patch:
        patch.setattr(Path, "exists", lambda path: False)
        patch.setattr(Path, "mkdir", missing)
        with pytest.raises(XionoError, match="cannot find the path"):
            check_writable(tmp_path / "image.nc")


def test_output_survives_an_encoding_that_lacks_a_letter(monkeypatch):
    output = io.TextIOWrapper(io.BytesIO(), encoding="cp1251", write_through=True)
    monkeypatch.setattr(sys, "stdout", output)
    with pytest.raises(SystemExit):
        main(["forecast", "--help"])
    assert rb"Troms\xf8" in output.buffer.getvalue()


def leaves_out_the_encoding(call):
    name = getattr(call.func, "attr", None)
    is_text = name in ("read_text", "write_text")
    if isinstance(call.func, ast.Name) and call.func.id == "open":
        is_text = not any(isinstance(mode, ast.Constant) and "b" in mode.value for mode in call.args[1:2])
    return is_text and "encoding" not in {keyword.arg for keyword in call.keywords}


def test_text_files_are_opened_with_an_encoding():
    found = [
        (path.name, node.lineno)
        for path in Path(xiono.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(node, ast.Call) and leaves_out_the_encoding(node)
    ]
    assert not found
