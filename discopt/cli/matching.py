"""Matching what a solution file says with a model's variables, for ``check`` and ``--start``."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping

import numpy as np

from discopt.cli.solution_file import Stated
from discopt.expressions.variables import Variable
from discopt.formats.names import lp_name, portable
from discopt.formats.text import Source, quote
from discopt.program.program import Floats, Mask

_WHOLE = 1e-5  # MIP solvers print 0.9999999 for 1; this is the widest of their usual tolerances.


def stated_values(
    names: list[str], file_names: list[str], whole: Mask, stated: Stated, source: Source
) -> Floats:
    """A value for each name, or NaN. `file_names` are the same as a .sol file spells them."""
    known = {*names, *file_names}
    entries = [entry for entry in stated.entries if entry.name in known or not entry.may_be_remark]
    places = _places(names, file_names, [entry.name for entry in entries])
    values = np.full(len(names), np.nan)
    for name, value, line, _ in entries:
        if name not in places:
            raise source.error(
                f"the model has no variable {quote(name)}; is this another model's solution?", line
            )
        if not math.isnan(values[places[name]]):
            raise source.error(f"{quote(name)} is given twice", line)
        if whole[places[name]] and abs(value - round(value)) > _WHOLE:
            raise source.error(f"{quote(name)} must be a whole number, not {value}", line)
        values[places[name]] = round(value) if whole[places[name]] else value
    return values


def by_variable(variables: Mapping[str, Variable], values: Floats) -> dict[Variable, Floats]:
    ends = np.cumsum([variable.size for variable in variables.values()], dtype=int)
    return {
        variable: part.reshape(variable.shape)
        for variable, part in zip(variables.values(), np.split(values, ends), strict=False)
    }


def _places(names: list[str], file_names: list[str], given: list[str]) -> dict[str, int]:
    """Where each given name stands. An entry that is "x[a b]" in Python is "x(a_b)" in a model file."""
    for spelling in (file_names, names):
        places = {name: at for at, name in enumerate(spelling)}
        if all(name in places for name in given):
            return places
    places = {name: at for at, name in enumerate(file_names)} | places
    rounded = {name: re.sub(r"(?s)\[(.*)\]$", r"(\1)", name) for name in given}
    respelled = ((name, spell(plain)) for spell in (lp_name, portable) for name, plain in rounded.items())
    escaped = {lp_name(name): at for at, name in enumerate(file_names)}
    return escaped | {name: places[written] for name, written in respelled if written in places} | places
