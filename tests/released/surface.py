"""The public surface as plain data. At a release: ``python tests/released/surface.py > .../surface.json``."""

import argparse
import dataclasses
import importlib
import inspect
import json

MODULES = ["", ".models", ".limits", ".backends", ".testing", ".interop.torch", ".interop.dimod"]


def parameters(function):
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    plain = (type(None), bool, int, float, str, tuple)
    return [
        [
            one.name,
            one.kind.name,
            "required"
            if one.default is one.empty
            else repr(one.default)
            if isinstance(one.default, plain)
            else "optional",
        ]
        for one in found
    ]


def members(kind):
    own = [base for base in kind.__mro__ if base.__module__.startswith("discopt")]
    names = {name for base in own for name in vars(base) if not name.startswith("_")}
    names |= {field.name for field in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    for name in sorted(name for name in names if not name.startswith("_")):
        value = getattr(kind, name, None)
        yield name, parameters(value) if inspect.isroutine(value) else None


def surface():
    """For each public name, member and flag: its parameters, or None if it has none."""
    from discopt.cli.arguments import build_parser

    found = {}
    for module in (importlib.import_module(f"discopt{suffix}") for suffix in MODULES):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = parameters(value) if callable(value) else None
            if inspect.isclass(value):
                found |= {f"{path}.{member}": taken for member, taken in members(value)}
    (commands,) = (one for one in build_parser()._actions if isinstance(one, argparse._SubParsersAction))
    for command, parser in commands.choices.items():
        found |= {f"{command} {flag}": None for action in parser._actions for flag in action.option_strings}
    return found


if __name__ == "__main__":
    print(
        "{\n"
        + ",\n".join(f"{json.dumps(name)}: {json.dumps(taken)}" for name, taken in surface().items())
        + "\n}"
    )
