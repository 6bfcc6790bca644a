"""The public interface of the installed xiono as plain data, and what one such description lacks of another."""

import argparse
import dataclasses
import importlib
import inspect
import json
import pkgutil
import shlex
import typing

import xarray as xr

import xiono
from xiono.cli import _parser

ACCESSORS = ("tec", "tomo", "ecpc")
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
VARIADIC = ("VAR_POSITIONAL", "VAR_KEYWORD")


def names():
    """Every public name, with its parameters if it can be called."""
    found = {"xiono.cli.main": describe(xiono.cli.main)}
    packages = [each.name for each in pkgutil.iter_modules(xiono.__path__, "xiono.") if "._" not in each.name]
    for package in ("xiono", *packages):
        module = importlib.import_module(package)
        for name in getattr(module, "__all__", ()):
            value = getattr(module, name)
            found[f"{package}.{name}"] = describe(value)
            if inspect.isclass(value):
                found |= {f"{package}.{name}.{member}": entry for member, entry in _members(value).items()}
    for name in ACCESSORS:
        accessor = getattr(xr.Dataset(), name)
        found[f"xiono.accessors.{type(accessor).__name__}"] = describe(
            getattr(xiono.accessors, type(accessor).__name__)
        )
        found |= {f"Dataset.{name}.{method}": describe(getattr(accessor, method)) for method in _public(dir(accessor))}
    return found


def describe(value):
    if inspect.isclass(value) and issubclass(value, BaseException):
        return {"bases": [base.__name__ for base in value.__mro__[1:]]}
    if typing.is_typeddict(value) or not callable(value):
        return {}
    return {"parameters": [_parameter(each) for each in inspect.signature(value).parameters.values()]}


def _parameter(parameter):
    shown = "a function" if inspect.isfunction(parameter.default) else repr(parameter.default)
    default = {} if parameter.default is parameter.empty else {"default": shown}
    return {"name": parameter.name, "kind": parameter.kind.name} | default


def _members(cls):
    own = [base for base in cls.__mro__ if base.__module__.startswith("xiono")]
    fields = [name for base in own for name in inspect.get_annotations(base)]
    fields += [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    members = {name: {} for name in _public(fields)}
    members |= {name: describe(getattr(cls, name)) for base in own for name in _public(vars(base))}
    if any("__call__" in vars(base) for base in own):
        members["__call__"] = describe(cls.__call__)
    return members


def _public(names):
    return [name for name in names if not name.startswith("_")]


def breaks(old, new):
    """The ways in which code written for the description `old` would fail or change its meaning under `new`."""
    found = [f"is no longer a {base}" for base in old.get("bases", ()) if base not in new.get("bases", ())]
    if "parameters" not in old:
        return found
    if "parameters" not in new:
        return ["can no longer be called"]
    before, after = ({each["name"]: (i, each) for i, each in enumerate(entry["parameters"])} for entry in (old, new))
    for name, (place, was) in before.items():
        if was["kind"] in VARIADIC:
            if not any(each["kind"] == was["kind"] for _, each in after.values()):
                found.append(f"no longer takes any {name}")
            continue
        if name not in after:
            found.append(f"lost {name}")
            continue
        new_place, now = after[name]
        if now["kind"] not in (was["kind"], "POSITIONAL_OR_KEYWORD"):
            found.append(f"made {name} {now['kind']}")
        elif was["kind"] in POSITIONAL and new_place != place:
            found.append(f"moved {name}")
        if "default" in was and now.get("default") != was["default"]:
            found.append(f"changed the default of {name} from {was['default']} to {now.get('default', 'none at all')}")
    added = [each for name, (_, each) in after.items() if name not in before and each["kind"] not in VARIADIC]
    return found + [f"requires {each['name']}" for each in added if "default" not in each]


def _commands():
    parser = _parser()
    (choice,) = (action for action in parser._actions if isinstance(action, argparse._SubParsersAction))
    return parser, choice.choices


def flags():
    """For ``xiono`` itself and each command: each spelling of each flag, and the positional arguments by their place."""
    parser, commands = _commands()
    return {"xiono": _flags(parser)} | {f"xiono {name}": _flags(command) for name, command in commands.items()}


def _flags(parser):
    found = {}
    places = [action for action in parser._actions if not action.option_strings]
    for action in parser._actions:
        for spelling in action.option_strings or [f"argument {places.index(action) + 1}"]:
            found[spelling] = {
                "nargs": action.nargs,
                "required": action.required,
                "default": action.default,
                "choices": None if action.choices is None else list(action.choices),
            }
    return _plain(found)


def command_lines():
    """Each command's examples, and lines that use every spelling of every flag and every choice."""
    lines = []
    for name, command in _commands()[1].items():
        examples = [line.strip() for line in (command.epilog or "").splitlines()]
        lines += [line for line in examples if line.startswith("xiono ")]
        actions = [action for action in command._actions if not isinstance(action, argparse._HelpAction)]
        needed = [word for each in actions if each.required for word in (*each.option_strings[:1], *_values(each)[0])]
        lines.append(shlex.join(["xiono", name, *needed]))
        for action in actions:
            for flag in [[spelling] for spelling in action.option_strings] or [[]]:
                lines += [shlex.join(["xiono", name, *needed, *flag, *values]) for values in _values(action)]
    return list(dict.fromkeys(lines))


def _values(action):
    if action.nargs == 0:
        return [[]]
    if action.choices:
        return [[str(choice)] for choice in action.choices]
    words = {int: ["7", "8"], float: ["0.25", "0.75"]}.get(action.type, ["2015-11-01", "2015-11-02"])
    return [words if action.nargs in ("+", "*") else words[:1]]


def parsed(lines):
    """The values that each command line gives, without the function that runs it."""
    parser = _parser()
    options = {line: vars(parser.parse_args(shlex.split(line)[1:])) for line in lines}
    return _plain({line: {k: v for k, v in values.items() if not callable(v)} for line, values in options.items()})


def _plain(value):
    return json.loads(json.dumps(value, default=str))
