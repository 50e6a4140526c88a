"""Checking a point against a file as it is written, whatever its helper variables became for the search."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from discopt.expressions.checking import Verdict
from discopt.expressions.solution import Violation
from discopt.formats.determined import Undetermined, determine
from discopt.formats.problem import OBJECTIVE, Columns, Problem, Rows
from discopt.program.program import Floats, Mask

_CONTINUOUS = 1e-6  # The tolerance of the solvers that write continuous values.
_ROUNDING = 1e-9  # Of a row's size.


def completed(problem: Problem, integer: Mask, values: Floats) -> Floats:
    """The NaNs replaced by the values that the others determine, where they do, and else by 0."""
    names, lower, upper = problem.columns
    missing = np.isnan(values)
    columns = Columns(
        list(map(str, range(len(names)))), *(np.where(missing, s, values) for s in (lower, upper))
    )
    try:
        rest = determine(replace(problem, columns=columns), np.where(missing, integer, values % 1 == 0))
    except Undetermined:
        return np.nan_to_num(values)
    known = np.zeros(len(names))
    known[list(map(int, rest.columns.names))] = rest.columns.lower
    if rest.derived is not None:
        known[list(map(int, rest.derived.labels.values))] = rest.derived.values(rest.columns.lower)
    return known


@np.errstate(all="ignore")
def verdict(problem: Problem, integer: Mask, values: Floats) -> Verdict:
    count = len(problem.rows.names) + 1
    totals, sizes, real, continuous = np.zeros((4, count))
    for rows, weights, factors in problem.terms:
        terms = weights * values[factors].prod(axis=1)
        parts = (terms, np.abs(terms), terms % 1 != 0, (~integer[factors]).any(axis=1))
        for sums, part in zip((totals, sizes, real, continuous), parts, strict=True):
            sums += np.bincount(rows - OBJECTIVE, part, count)
    tolerance = _ROUNDING * sizes * (real > 0) + _CONTINUOUS * (continuous > 0)
    names, lower, upper = problem.columns
    violations = (
        *_broken(problem.rows, totals[1:], tolerance[1:]),
        *_broken(
            Rows([f"{name}.bound" for name in names], lower, upper), values, np.full(len(names), _CONTINUOUS)
        ),
    )
    objective = float(totals[0])
    return Verdict(int(objective) if objective.is_integer() else objective, violations)


def _broken(rows: Rows, values: Floats, tolerance: Floats) -> list[Violation]:
    excess = np.where(np.isfinite(values), np.maximum(rows.lower - values, values - rows.upper), np.inf)
    wrong = np.flatnonzero(np.isinf(values) | ~(excess <= tolerance))
    return [Violation(rows.names[row], float(excess[row])) for row in wrong.tolist()]
