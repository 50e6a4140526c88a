"""Names as files need them: one word for each element of each variable, and no two alike."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from itertools import product
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from discopt.expressions.constraint import Constraint
    from discopt.expressions.expression import Expression
    from discopt.expressions.variables import Variable

_ILLEGAL_IN_LP = re.compile(r"""[^A-Za-z0-9_!"#$%&(),.;?@'{}|~]""")
_NOT_IN_A_WORD = re.compile(r"[\s\x00-\x1f\x7f\ud800-\udfff]|^(?=[*$#']|$)")
_LONGEST = 240  # CPLEX reads names of 255 characters; the rest is room for a suffix.


def element_names(variables: Iterable[Variable]) -> list[str]:
    """A word for each entry, in C order: ``x(0,1)``, ``take(tent)``, or the name that a file gave it."""
    names = []
    for variable in variables:
        labels = variable.axes[0] if variable.bare and variable.axes else None
        names += _entries(variable.name, variable) if labels is None else labels.texts
    return single_words(names)


def row_names(constraints: Iterable[Constraint]) -> list[str]:
    """A name for each row; each writer makes them unique in its own alphabet."""
    names: list[str] = []
    for constraint in constraints:
        given = constraint.name
        names += _entries(given or "c", constraint.body) if isinstance(given, str) else given
    return names


def _entries(name: str, array: Expression) -> list[str]:
    if not array.shape:
        return [name]
    axes = [
        map(str, range(length))
        if labels is None
        else (_ILLEGAL_IN_LP.sub("_", text) for text in labels.texts)
        for length, labels in zip(array.shape, array.axes or [None] * array.ndim, strict=True)
    ]
    stem = portable(name)
    return [f"{stem}({','.join(index)})" for index in product(*axes)]


def portable(name: str) -> str:
    """The nearest name that other programs read in both LP and MPS."""
    name = _ILLEGAL_IN_LP.sub("_", name[:_LONGEST])
    return name if name[:1].isalpha() or name[:1] == "_" else "_" + name


def lp_name(name: str) -> str:
    """`portable`, for readers that take whatever starts with "inf" or "nan" for a number."""
    name = portable(name)
    return "_" + name if name[:3].lower() in ("inf", "nan") else name


def unique(wanted: list[str], original: list[str] | None = None, reserved: Collection[str] = ()) -> list[str]:
    """Add ~2, ~3, ... to repeats and `reserved` words. Of repeats, one still as `original` is kept."""
    if len(set(wanted)) == len(wanted) and (not reserved or set(reserved).isdisjoint(map(str.lower, wanted))):
        return wanted
    names, taken = list(wanted), set(wanted)
    last_suffix: dict[str, int] = {}
    for index in sorted(range(len(wanted)), key=lambda k: original is not None and wanted[k] != original[k]):
        name = wanted[index]
        if name in last_suffix or name.lower() in reserved:
            suffix = last_suffix.get(name, 1) + 1
            while f"{name}~{suffix}" in taken:
                suffix += 1
            names[index], last_suffix[name] = f"{name}~{suffix}", suffix
            taken.add(names[index])
        else:
            last_suffix[name] = 1
    return names


def single_words(names: list[str], reserved: Collection[str] = ()) -> list[str]:
    """Unique names for files that split lines at blanks and start comments with one of ``*$#``."""
    return unique([_NOT_IN_A_WORD.sub("_", name) for name in names], names, reserved)
