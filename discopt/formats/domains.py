"""From the continuous and unbounded columns that MPS, LP and QPLIB allow to bounded integers."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from discopt.formats.determined import LARGEST, Undetermined, determine, refuse
from discopt.formats.problem import OBJECTIVE, Columns, Problem, Rows
from discopt.formats.text import Source, quote
from discopt.program.program import Indices, Mask

_INFINITY = 1e20  # Solvers write a missing side as this or more ...
_ORDINARY = 1e15  # ... which is safe to drop unless a coefficient passes this.
_SLACK = 1e-9  # A bound printed as 2.9999999999 means 3.
_LISTED = 5  # Names in one message.


def integral(problem: Problem, integer: Mask, source: Source, lines: Indices | None = None) -> Problem:
    """`discrete` for a file; `lines` says where each column first appears."""
    try:
        return discrete(problem, integer)
    except Undetermined as error:
        line = None if lines is None else int(lines[error.columns[0]])
        raise source.error(refusal(error, problem.columns.names), line) from None


def discrete(problem: Problem, integer: Mask, opaque: Mask | None = None) -> Problem:
    """Round the bounds inwards, and work out the helper variables; `opaque` is as for `determine`."""
    written = replace(problem, rows=_open_sides(problem))
    names, lower, upper = problem.columns if integer.all() else _pinned(problem, ~integer)
    whole = integer | ((lower == upper) & (lower == np.rint(lower)) & (np.abs(lower) <= LARGEST))
    far = np.where(whole, LARGEST + 1, _INFINITY)
    refuse((lower >= far) | (upper <= -far), "has a bound that is too large to work with exactly")
    lower = np.where(lower <= -far, -np.inf, np.where(whole, np.ceil(lower - _SLACK) + 0.0, lower))
    upper = np.where(upper >= far, np.inf, np.where(whole, np.floor(upper + _SLACK), upper))
    refuse(whole & (lower > upper), "has no whole value between its bounds")
    refuse(lower > upper, "has no value between its bounds")
    problem = replace(written, columns=Columns(names, lower, upper))
    if whole.all() and np.isfinite(upper - lower).all():
        return problem
    return replace(determine(problem, whole, opaque), written=(written, integer))


def refusal(error: Undetermined, names: list[str]) -> str:
    first, *others = (quote(str(names[column])) for column in error.columns[:_LISTED])
    more = f" and {len(error.columns) - _LISTED} more" if len(error.columns) > _LISTED else ""
    same = f". The same goes for {', '.join(others)}{more}" if others else ""
    return f"variable {first} {error.cause}{same}"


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
