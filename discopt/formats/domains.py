"""From the continuous and unbounded columns that MPS, LP and QPLIB allow to bounded integers."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from discopt.formats.problem import OBJECTIVE, Columns, Problem, Rows
from discopt.formats.text import Source, quote
from discopt.formats.tokens import EXACT
from discopt.program.program import Indices, Mask

_INFINITY = 1e20  # Solvers write a missing side as this or more ...
_ORDINARY = 1e15  # ... which is safe to drop unless a coefficient passes this.
_SLACK = 1e-9  # A bound printed as 2.9999999999 means 3.
_LISTED = 5  # Names in one message.


def integral(problem: Problem, integer: Mask, source: Source, lines: Indices | None = None) -> Problem:
    """Round the bounds inwards, or refuse by name; `lines` says where each column first appears."""
    names = problem.columns.names
    lower, upper = problem.columns[1:] if integer.all() else _pinned(problem, ~integer)[1:]

    def refuse(wrong: Mask, cause: str) -> None:
        if len(found := np.flatnonzero(wrong)):
            others = ", ".join(quote(names[column]) for column in found[1:_LISTED])
            more = f" and {len(found) - _LISTED} more" if len(found) > _LISTED else ""
            raise source.error(
                f"variable {quote(names[found[0]])} {cause}"
                + (others and f". The same goes for {others}{more}"),
                None if lines is None else int(lines[found[0]]),
            )

    fixed = (lower == upper) & (lower == np.rint(lower))
    refuse(~integer & ~fixed, "is continuous; declare it binary, or integer with both bounds")
    refuse(lower <= -EXACT, "is unbounded below; give it a lower bound (a negative upper bound needs one)")
    refuse(upper >= EXACT, "is unbounded above; give it an upper bound")
    lower, upper = np.ceil(lower - _SLACK) + 0.0, np.floor(upper + _SLACK)
    refuse(lower > upper, "has no whole value between its bounds")
    return replace(problem, columns=Columns(names, lower, upper), rows=_open_sides(problem))


def _pinned(problem: Problem, continuous: Mask) -> Columns:
    """Fix the continuous columns that have a row ``x = value``: Pyomo writes constants that way."""
    names, lower, upper = problem.columns
    rows = problem.rows
    entries = np.zeros(len(rows.names) + 1, dtype=np.intp)
    for terms in problem.terms:
        np.add.at(entries, terms.rows, 1)
    single = problem.of_degree(1)
    single = single.select((single.rows != OBJECTIVE) & (entries[single.rows] == 1) & (single.weights == 1))
    column, value = single.factors[:, 0], rows.lower[single.rows]
    pins = continuous[column] & (value == rows.upper[single.rows])
    pins &= (lower[column] <= value) & (value <= upper[column])
    lower, upper = lower.copy(), upper.copy()
    lower[column[pins]] = upper[column[pins]] = value[pins]
    return Columns(names, lower, upper)


def _open_sides(problem: Problem) -> Rows:
    names, lower, upper = problem.rows
    if any(np.abs(terms.weights).max(initial=0) > _ORDINARY for terms in problem.terms):
        return problem.rows
    return Rows(
        names, np.where(lower <= -_INFINITY, -np.inf, lower), np.where(upper >= _INFINITY, np.inf, upper)
    )
