"""``discopt check``."""

from __future__ import annotations

import math
from argparse import Namespace

import numpy as np

from discopt import reading
from discopt.cli.matching import by_variable, stated_values
from discopt.cli.process import ANSWER, NO_ANSWER, complain, say, say_json
from discopt.cli.solution_file import Stated, read_solution
from discopt.errors import ModelError
from discopt.expressions.checking import Verdict
from discopt.formats.determined import rechecking
from discopt.formats.names import single_words
from discopt.formats.problem import Problem
from discopt.formats.text import Source, quote
from discopt.model import Model
from discopt.program.program import Mask
from discopt.report import files, summary

_AGREEMENT = 1e-9  # A stated objective has been through other arithmetic, and through printing.


def run(options: Namespace) -> int:
    source, stated = read_solution(options.solution)
    origin = Source.open(options.file)
    content = reading.content_of(origin, options.format, options.index)
    try:
        if isinstance(content, Problem) and content.written is not None:
            verdict = _as_written(*content.written, stated, source)
        else:
            verdict = _on_model(reading.as_model(content, origin), stated, source)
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
        say(word if content.sense is None else f"{word}: objective {value}", style)
        if verdict.violations:
            say(f"Broken constraints ({len(verdict.violations):,}):")
            say(
                "\n".join(f"  {line}" for line in summary.aligned(summary.violation_rows(verdict.violations)))
            )
    return ANSWER if verdict.feasible else NO_ANSWER


def _agree(computed: float, stated: float) -> bool:
    return math.isclose(computed, stated, rel_tol=_AGREEMENT, abs_tol=_AGREEMENT)


def _on_model(model: Model, stated: Stated, source: Source) -> Verdict:
    variables = model.variables.arrays
    names, file_names = files.all_names(variables)
    size = sum(variable.size for variable in variables.values())
    values = stated_values(names, file_names, np.arange(len(names)) < size, stated, source)
    _note_zeros(names, np.isnan(values[:size]), stated, source)
    helpers = {
        name: v for name, v in zip(names[size:], values[size:].tolist(), strict=True) if not math.isnan(v)
    }
    return model.evaluate({**by_variable(variables, np.nan_to_num(values[:size])), **helpers})


def _as_written(problem: Problem, integer: Mask, stated: Stated, source: Source) -> Verdict:
    """A helper variable may have any value that the file allows, not only the best."""
    names, lower, upper = problem.columns
    values = stated_values(names, single_words(names), integer, stated, source)
    unstated = np.isnan(values) & (~integer | np.isinf(upper - lower)) & (not stated.complete)
    _note_zeros(names, np.isnan(values) & ~unstated, stated, source)
    values = np.where(unstated, np.nan, np.nan_to_num(values))
    if unstated.any():
        values, first = rechecking.completed(problem, integer, values), int(unstated.argmax())
        complain(
            f"note: {source.name}: {unstated.sum():,} without a value worked out from the others, "
            f"the first {quote(names[first])} = {summary.number(values[first])}"
        )
    return rechecking.verdict(problem, integer, values)


def _note_zeros(names: list[str], missing: Mask, stated: Stated, source: Source) -> None:
    if missing.any() and not stated.sparse:
        first = quote(names[int(missing.argmax())])
        complain(f"note: {source.name}: {missing.sum():,} without a value taken as 0, the first {first}")
