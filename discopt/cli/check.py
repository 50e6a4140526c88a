"""``discopt check``."""

from __future__ import annotations

import math
import re
from argparse import Namespace
from collections.abc import Mapping

import numpy as np

from discopt import reading
from discopt.cli.process import ANSWER, NO_ANSWER, complain, say, say_json
from discopt.cli.solution_file import Stated, read_solution
from discopt.errors import ModelError
from discopt.expressions.variables import Variable
from discopt.formats.names import element_names, portable
from discopt.formats.text import Source, quote
from discopt.report import files, summary

_WHOLE = 1e-5  # MIP solvers print 0.9999999 for 1; this is the widest of their usual tolerances.
_AGREEMENT = 1e-9  # A stated objective has been through other arithmetic, and through printing.


def run(options: Namespace) -> int:
    source, stated = read_solution(options.solution)
    model = reading.read(options.file, options.format, options.index)
    try:
        verdict = model.evaluate(_assignment(model.variables.arrays, stated, source))
    except ModelError as error:
        raise source.error(str(error)) from error
    objective = files.finite(verdict.objective)
    if objective is not None and stated.objective is not None and not _agree(objective, stated.objective):
        complain(
            f"warning: {source.name} states the objective {summary.number(stated.objective)}, which is wrong"
        )
    if options.json:
        violations = files.violation_records(verdict.violations)
        say_json({"feasible": bool(verdict.feasible), "objective": objective, "violations": violations})
    else:
        word, style = ("feasible", "bold green") if verdict.feasible else ("not feasible", "bold red")
        value = "undefined" if objective is None else summary.number(objective)
        say(word if model.sense is None else f"{word}: objective {value}", style)
        if verdict.violations:
            say(f"Broken constraints ({len(verdict.violations):,}):")
            say(
                "\n".join(f"  {line}" for line in summary.aligned(summary.violation_rows(verdict.violations)))
            )
    return ANSWER if verdict.feasible else NO_ANSWER


def _agree(computed: float, stated: float) -> bool:
    return math.isclose(computed, stated, rel_tol=_AGREEMENT, abs_tol=_AGREEMENT)


def _assignment(
    variables: Mapping[str, Variable], stated: Stated, source: Source
) -> dict[Variable, np.ndarray]:
    names = files.entry_names(variables)
    places = _places(names, element_names(variables.values()), [entry.name for entry in stated.entries])
    values = np.full(len(names), np.nan)
    for name, value, line in stated.entries:
        if name not in places:
            raise source.error(
                f"the model has no variable {quote(name)}; is this another model's solution?", line
            )
        if not math.isnan(values[places[name]]):
            raise source.error(f"{quote(name)} is given twice", line)
        if abs(value - round(value)) > _WHOLE:
            raise source.error(f"{quote(name)} must be a whole number, not {value}", line)
        values[places[name]] = round(value)
    missing = np.flatnonzero(np.isnan(values))
    if len(missing) and not stated.sparse:
        first = quote(names[missing[0]])
        complain(f"note: {source.name}: {len(missing):,} without a value taken as 0, the first {first}")
    ends = np.cumsum([variable.size for variable in variables.values()], dtype=int)
    parts = np.split(np.nan_to_num(values), ends)
    return {
        variable: part.reshape(variable.shape)
        for variable, part in zip(variables.values(), parts, strict=False)
    }


def _places(names: list[str], file_names: list[str], given: list[str]) -> dict[str, int]:
    """Where each given name stands. An entry that is "x[a b]" in Python is "x(a_b)" in a model file."""
    for spelling in (file_names, names):
        places = {name: at for at, name in enumerate(spelling)}
        if all(name in places for name in given):
            return places
    places = {name: at for at, name in enumerate(file_names)} | places
    respelled = ((name, portable(re.sub(r"(?s)\[(.*)\]$", r"(\1)", name))) for name in given)
    return {name: places[written] for name, written in respelled if written in places} | places
