"""The layout and the public names."""

import ast
import inspect
from pathlib import Path

import pytest

import xiono

LAYERS = [
    {"__main__", "accessors", "cli", "_commands", "_catalog"},
    {"plot"},
    {"tec", "tomo", "ecpc", "ground"},
    {"io", "synthetic"},
    {"geometry"},
]
ROOT = Path(xiono.__file__).parent


def depth(part):
    return next((i for i, layer in enumerate(LAYERS) if part in layer), len(LAYERS))


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "xiono":
            yield from node.module.split(".")[1:2] or [alias.name for alias in node.names]


def test_imports_point_down():
    files = {path: path.relative_to(ROOT).parts[0].removesuffix(".py") for path in ROOT.rglob("*.py")}
    upward = [
        (path.name, other)
        for path, part in files.items()
        for other in imported(path)
        if part != "__init__" and depth(other) < depth(part)
    ]
    assert not upward


@pytest.mark.parametrize("name", ["ecpc", "geometry", "ground", "io", "plot", "synthetic", "tec", "tomo"])
def test_public_names_are_listed_and_documented(name):
    package = getattr(xiono, name)
    assert {each for each in vars(package) if each[0] != "_"} == set(package.__all__)
    assert all(inspect.getdoc(getattr(package, each)) for each in package.__all__)
