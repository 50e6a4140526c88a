"""Reading and writing models: the standard formats, and discopt's own."""

from __future__ import annotations

from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

from discopt.errors import FormatError
from discopt.formats.text import CannotHold, PathLike, Source, check_writable, extension, write_atomically

if TYPE_CHECKING:
    from discopt.expressions.statement import Statement
    from discopt.formats.problem import Problem

__all__ = ["FORMATS", "format_name", "parse", "unknown_format", "write"]

# Format: its module, which loads on first use, and the function there that turns a model into text.
FORMATS = {
    "discopt": ("native", "write"),
    "mps": ("mps", "write"),
    "fixed-mps": ("mps", "write_fixed"),
    "lp": ("lp", "write"),
    "opb": ("opb", "write"),
    "qplib": ("qplib", "write"),
    "maxsat": ("maxsat", "write"),
    "wcnf": ("maxsat", "write"),
    "old-wcnf": ("maxsat", "write_old"),
    "cnf": ("maxsat", "write_cnf"),
}
_EXTENSIONS = {f".{name}": name for name in ("discopt", "mps", "lp", "opb", "qplib", "wcnf", "cnf")} | {
    ".qps": "mps",
    ".wbo": "opb",
}


def parse(source: Source, name: str) -> Problem | Statement:
    """What a file in one of the `FORMATS` says."""
    return _load(FORMATS[name][0]).read(source)


def write(model: Statement, path: PathLike, format: str | None = None) -> None:
    """Write a model atomically; a name ending in .gz, .xz or .bz2 compresses it."""
    name = format_name(path, format)
    if name not in FORMATS:
        raise FormatError(f"{unknown_format(path, format)}. Models can be written as: {', '.join(FORMATS)}")
    module, function = FORMATS[name]
    check_writable(path)
    try:
        content = model if name == "discopt" else _load("extract").extract(model)
        text = getattr(_load(module), function)(content)
    except CannotHold as error:
        soft = " (the cost of the soft constraints is part of the objective)" if model._soft() else ""
        advice = "" if name == "discopt" else f"{soft}. A .discopt file can"
        raise FormatError(f"{path}: the format {name} cannot hold {error}{advice}") from None
    write_atomically(path, text)


def format_name(path: PathLike, format: str | None) -> str:
    return _EXTENSIONS.get(extension(path), "") if format is None else str(format).lower().lstrip(".")


def unknown_format(path: PathLike, format: str | None) -> str:
    return f"{path}: " + ("the name does not tell the format" if format is None else f"no format {format!r}")


def _load(module: str) -> ModuleType:
    return import_module(f"{__name__}.{module}")
