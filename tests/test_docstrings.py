"""Every public function, class and method says what each parameter is for, and what comes back."""

import dataclasses
import inspect
import re
from typing import is_typeddict

import pytest

import xiono

MODULES = (
    xiono,
    xiono.tec,
    xiono.tomo,
    xiono.ecpc,
    xiono.ground,
    xiono.io,
    xiono.geometry,
    xiono.synthetic,
    xiono.plot,
)


def _methods(cls):
    """Public methods by name. A field whose default is a function is no method."""
    fields = {field.name for field in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else set()
    members = inspect.getmembers(cls, lambda member: inspect.isfunction(member) or inspect.ismethod(member))
    return {name: member for name, member in members if not name.startswith("_") and name not in fields}


def _public_callables():
    for module in MODULES:
        for name in module.__all__:
            member = getattr(module, name)
            if callable(member):
                yield f"{module.__name__}.{name}", member
            if inspect.isclass(member):
                for method_name, method in _methods(member).items():
                    yield f"{module.__name__}.{name}.{method_name}", method


def _parameters(member):
    if is_typeddict(member):
        return list(member.__annotations__)
    if inspect.isclass(member) and issubclass(member, Exception):
        return []
    return [name for name in inspect.signature(member).parameters if name != "self"]


def _entries(docstring, section):
    """The first lines of a section's entries, of those that have an indented description."""
    pieces = re.split(r"^(\w[\w ]*)\n-{3,}$", docstring, flags=re.MULTILINE)
    sections = dict(zip(pieces[1::2], pieces[2::2], strict=True))
    return re.findall(r"^(\S.*)\n +\S", sections.get(section, ""), flags=re.MULTILINE)


def _gaps(member):
    """What the docstring lacks."""
    docstring = inspect.cleandoc(member.__doc__ or "")
    headings = [entry.partition(":")[0] for entry in _entries(docstring, "Parameters")]
    described = {name.strip(" *\\") for heading in headings for name in heading.split(",")}
    gaps = [name for name in _parameters(member) if name not in described]
    if not inspect.isclass(member) and not _entries(docstring, "Returns"):
        gaps.append("Returns")
    return gaps if docstring else ["a docstring"]


def test_public_callables_describe_their_parameters_and_results():
    gaps = {name: _gaps(member) for name, member in _public_callables()}
    assert {"xiono.tomo.invert", "xiono.Grid.around", "xiono.synthetic.Orbit.through"} <= set(gaps)
    assert {name: lacking for name, lacking in gaps.items() if lacking} == {}


@pytest.mark.parametrize(
    ("docstring", "expected"),
    [
        (None, ["a docstring"]),
        ("Scale `ds` by `factor`.", ["ds", "factor", "Returns"]),
        ("Scale.\n\nParameters\n----------\nds\nfactor\n    A number.", ["ds", "Returns"]),
        ("Scale.\n\nParameters\n----------\nds\n    Data.\n\nReturns\n-------\nfactor\n    More.", ["factor"]),
        ("Scale.\n\nParameters\n----------\nds, factor\n    Both.\n\nReturns\n-------\nfloat\n    More.", []),
    ],
)
def test_gaps_in_a_docstring_are_found(docstring, expected):
    def scale(ds, factor): ...

    scale.__doc__ = docstring
    assert _gaps(scale) == expected
