"""A CQM with real or unbounded variables goes the way of a file that has them."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import dimod
import numpy as np

from discopt.errors import ModelError
from discopt.expressions.expression import Expression
from discopt.expressions.shaping import join
from discopt.expressions.statement import Statement
from discopt.formats.build import build
from discopt.formats.determined import LARGEST, Undetermined
from discopt.formats.domains import discrete, refusal
from discopt.formats.problem import OBJECTIVE, Columns, Problem, Rows, Terms


def has_helpers(cqm: Any) -> bool:
    """dimod gives an integer without a bound the largest that a double holds."""
    return any(
        cqm.vartype(label) is dimod.REAL or max(cqm.upper_bound(label), -cqm.lower_bound(label)) > LARGEST
        for label in cqm.variables
    )


def without_helpers(cqm: Any, names: Mapping[Hashable, str]) -> tuple[Statement, Expression, list[Hashable]]:
    """The objective and the hard constraints; and a vector, with its labels, for writing the soft ones."""
    in_soft = {label for row in cqm.constraints.values() if row.lhs.is_soft() for label in row.lhs.variables}
    problem, integer = _problem(cqm, names)
    labels = problem.columns.names
    try:
        problem = discrete(problem, integer, np.array([label in in_soft for label in labels]))
    except Undetermined as error:
        raise ModelError(refusal(error, labels)) from None
    statement = build(problem)
    (x,) = statement.variables.arrays.values()
    if problem.derived is None:
        return statement, x, list(problem.columns.names)
    helpers = problem.derived.labels.values
    wanted = np.flatnonzero([label in in_soft for label in helpers])
    vector = join([x, problem.derived.expression(x, wanted)]) if len(wanted) else x
    return statement, vector, [*problem.columns.names, *(helpers[at] for at in wanted)]


def _problem(cqm: Any, names: Mapping[Hashable, str]) -> tuple[Problem, np.ndarray]:
    """Columns have no step, so a spin s is a helper too: 2 b - 1, for a binary b labelled ("bit", s)."""
    labels = list(cqm.variables)
    places = {label: at for at, label in enumerate(labels)}
    lower, upper = [*map(cqm.lower_bound, labels)], [*map(cqm.upper_bound, labels)]
    integer = [cqm.vartype(label) in (dimod.BINARY, dimod.INTEGER) for label in labels]
    hard = {label: row for label, row in cqm.constraints.items() if not row.lhs.is_soft()}
    terms: list[list[tuple[float, ...]]] = [[], [], []]
    for row, sums in enumerate([cqm.objective, *(row.lhs for row in hard.values())], OBJECTIVE):
        terms[0].append((row, sums.offset))
        terms[1] += [(row, bias, places[u]) for u, bias in sums.iter_linear()]
        terms[2] += [(row, bias, places[u], places[v]) for u, v, bias in sums.iter_quadratic()]
    row_names = [names[label] for label in hard]
    sides = [
        (-np.inf if row.sense.value == "<=" else row.rhs, np.inf if row.sense.value == ">=" else row.rhs)
        for row in hard.values()
    ]
    for label, at in places.items():
        if cqm.vartype(label) is dimod.SPIN:
            terms[1] += [(len(sides), 1, at), (len(sides), -2, len(labels))]
            lower[at], upper[at] = -np.inf, np.inf
            labels.append(("bit", label))
            lower.append(0)
            upper.append(1)
            integer.append(True)
            row_names.append(f"{label}.spin")
            sides.append((-1, -1))
    tables = (np.array(part, float).reshape(-1, 2 + degree) for degree, part in enumerate(terms))
    return Problem(
        "minimize",
        Columns(labels, np.array(lower, float), np.array(upper, float)),
        Rows(row_names, *np.array(sides, float).reshape(-1, 2).T),
        [Terms(table[:, 0].astype(np.intp), table[:, 1], table[:, 2:].astype(np.intp)) for table in tables],
    ), np.array(integer)
