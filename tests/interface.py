"""The public interface as data. As a script it prints that of the gphamilton on the path."""

import argparse
import dataclasses
import inspect
import json

import gphamilton as gh
from gphamilton.cli._arguments import parser


def arguments(function):
    """Each as its name, its kind and its default."""
    return [
        f"{p.name} {p.kind.name} {'required' if p.default is p.empty else shown(p.default)}"
        for p in inspect.signature(function).parameters.values()
    ]


def shown(value):
    return getattr(value, "__name__", None) or repr(value)


def members(cls):
    ours = [base for base in cls.__mro__ if base.__module__.startswith("gphamilton")]
    names = {name for base in ours for name in vars(base) if not name.startswith("_")}
    if dataclasses.is_dataclass(cls):
        names |= {f.name for f in dataclasses.fields(cls) if not f.name.startswith("_")}
    return sorted(names)


def names(module=gh, prefix=""):
    """The arguments of everything public, by dotted name; None for what is not called."""
    found = {}
    for name in module.__all__:
        thing, path = getattr(module, name), prefix + name
        if inspect.ismodule(thing):
            found |= names(thing, path + ".")
        elif inspect.isclass(thing):
            found[path] = None if issubclass(thing, Exception) else arguments(thing.__init__)
            for member in members(thing):
                value = getattr(thing, member, None)
                is_method = inspect.isroutine(value) and callable(value)  # no cached property
                found[f"{path}.{member}"] = arguments(value) if is_method else None
        else:
            found[path] = arguments(thing)
    return found


def flags():
    """For each command and flag: its default, whether it is required, and its choices."""
    (commands,) = (a for a in parser()._actions if isinstance(a, argparse._SubParsersAction))
    return {
        f"{command} {flag}": [str(action.default), action.required, list(action.choices or [])]
        for command, own in commands.choices.items()
        for action in own._actions
        for flag in action.option_strings or [action.dest]
    }


if __name__ == "__main__":
    rows = [f"{json.dumps(k)}: {json.dumps(v)}" for k, v in (names() | flags()).items()]
    print("{\n" + ",\n".join(rows) + "\n}")
