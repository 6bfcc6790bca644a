"""Warn of each public name that the API lacks, and let a docstring refer to a function by any of its names."""

import inspect
from collections.abc import Iterator
from typing import Any

import xarray as xr
from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.util.nodes import make_refnode

import xiono

ACCESSORS = ("tec", "tomo", "ecpc")


def _public(prefix: str, owner: Any, names: Any) -> Iterator[tuple[str, Any]]:
    """The full name and the object of each public member, and of the members of modules and classes."""
    for name in (name for name in names if not name.startswith("_")):
        full_name, value = f"{prefix}.{name}", getattr(owner, name)
        if inspect.ismodule(value):
            yield from _public(full_name, value, getattr(value, "__all__", ()))
            continue
        yield full_name, value
        if inspect.isclass(value):
            methods = [key for key, member in vars(value).items() if inspect.isroutine(member)]
            yield from _public(full_name, value, methods)


def _aliases() -> list[list[str]]:
    """For each public object, all its names. An accessor's method counts as the function that it calls."""
    found = list(_public("xiono", xiono, xiono.__all__))
    for name in ACCESSORS:
        accessor = getattr(xr.Dataset, name)
        found += _public(f"xarray.Dataset.{name}", accessor, vars(accessor))
    names: dict[int, list[str]] = {}
    for name, value in found:
        plain = inspect.unwrap(getattr(value, "__func__", value))
        names.setdefault(id(plain), []).append(name)
    return list(names.values())


ALIASES = _aliases()


def warn_of_missing(app: Sphinx, env: Any) -> None:
    documented = env.get_domain("py").objects
    for names in ALIASES:
        typed = [name for name in names if name.startswith("xarray.")] or names
        if not any(name in documented for name in typed):
            logging.getLogger(__name__).warning("%s is public, but has no page. Add it to docs/api.rst.", typed[0])


def link_by_alias(app: Sphinx, env: Any, node: Any, text: Any) -> Any:
    if node.get("refdomain") != "py":
        return None
    documented = env.get_domain("py").objects
    ending = "." + node["reftarget"]
    meant = [names for names in ALIASES if any(f".{name}".endswith(ending) for name in names)]
    found = [name for names in meant for name in names if name in documented]
    if len(found) != 1:
        return None
    page = documented[found[0]]
    if not node.get("refexplicit") and not found[0].endswith(ending):  # the page has another name, so show that
        text = nodes.literal(text=found[0].removeprefix("xarray.") + "()", classes=text["classes"])
    return make_refnode(app.builder, node["refdoc"], page.docname, page.node_id, text)


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("env-check-consistency", warn_of_missing)
    app.connect("missing-reference", link_by_alias)
    return {"parallel_read_safe": True}
