"""Builds docs/api.md from the docstrings (``make docs``)."""

import inspect
import re
from pathlib import Path
from types import FunctionType

import gphamilton as gh

PAGE = Path(__file__).with_name("api.md")


def signature(name, function):
    parameters = [
        p.replace(
            annotation=p.empty, default=_Shown(p.default) if p.default is not p.empty else p.empty
        )
        for p in inspect.signature(function).parameters.values()
        if p.name not in ("self", "cls")
    ]
    return f"{name}{inspect.Signature(parameters)}"


class _Shown:
    def __init__(self, value):
        self.value = value

    def __repr__(self):
        return getattr(self.value, "__name__", None) or repr(self.value)


def prose(thing):
    text = inspect.cleandoc(thing.__doc__ or "").replace("``", "`")
    text = re.sub(r"(?ms)^(>>> .*)", r"```pycon\n\1\n```", text)
    return re.sub(r"^:param (\w+):", r"- `\1`:", text, flags=re.M)


def members(cls, documented):
    """The documented methods and properties that we define, each once, under its first class."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith("gphamilton")]
    shared = []
    for name in sorted({name for base in ours for name in vars(base) if not name.startswith("_")}):
        member = next(
            (
                m
                for base in ours
                if isinstance(m := vars(base).get(name), FunctionType | classmethod | property)
                if m.__doc__
            ),
            None,
        )
        if member in documented:
            shared.append(f"`{name}`")
        elif member is not None:
            documented.add(member)
            title = (
                name
                if isinstance(member, property)
                else signature(name, getattr(member, "__func__", member))
            )
            yield f"**`.{title}`**\n\n{prose(member)}"
    if shared:
        yield f"As above: {', '.join(shared)}."


def entries(module, documented):
    things = {name: getattr(module, name) for name in module.__all__}
    order = sorted(
        things,
        key=lambda name: (not name.endswith("GP"), name.endswith(("Error", "Warning")), name),
    )
    for name in (name for name in order if not inspect.ismodule(things[name])):
        thing, is_class = things[name], inspect.isclass(things[name])
        yield f"### {name}"
        built_by_users = not is_class or (
            "__init__" in vars(thing) and not hasattr(thing, "__dataclass_fields__")
        )
        if built_by_users:
            yield f"`{signature(name, thing.__init__ if is_class else thing)}`"
        yield prose(thing)
        if is_class:
            yield from members(thing, documented)


def page():
    parts, documented = (
        [
            "# API reference",
            "Built from the docstrings by `make docs`. Whatever is not listed here is private.",
        ],
        set(),
    )
    for title, module in {
        "gphamilton": gh,
        **{
            f"gphamilton.{name}": getattr(gh, name)
            for name in gh.__all__
            if inspect.ismodule(getattr(gh, name))
        },
    }.items():
        parts += [
            f"## {title}",
            prose(module) if module is not gh else prose(module).split("\n\n", 2)[2],
            *entries(module, documented),
        ]
    return "\n\n".join(filter(None, parts)) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
