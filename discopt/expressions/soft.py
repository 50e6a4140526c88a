"""Soft constraints: what breaking them costs, and which of them a point breaks."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from discopt.expressions import functions
from discopt.expressions.checking import Checker
from discopt.expressions.circuit import Circuit
from discopt.expressions.constraint import Constraint
from discopt.expressions.expression import Expression
from discopt.expressions.operands import as_expression
from discopt.expressions.shaping import join, pick
from discopt.expressions.solution import Solution, Violation


def penalty(constraints: Sequence[Constraint]) -> Expression:
    """The weighted sum of the amounts by which the rows are broken."""
    bodies = join([constraint.body for constraint in constraints])
    weights = np.concatenate([np.asarray(constraint.weight) for constraint in constraints])
    senses = np.repeat([c.sense for c in constraints], [c.size for c in constraints])
    circuit = Circuit([bodies])
    low, high = circuit.ranges.low[circuit.outputs], circuit.ranges.high[circuit.outputs]
    # A row that is never on its allowed side costs in proportion, as a broken clause does.
    above, below = (senses != ">=") & (low >= 0), (senses != "<=") & (high <= 0) & ~(low >= 0)
    kinked = ~above & ~below
    amounts: list[tuple[np.ndarray, Callable[[Expression], Expression]]] = [
        (above, lambda rows: rows),
        (below, lambda rows: -rows),
        (kinked & (senses == "<="), lambda rows: functions.maximum(rows, 0)),
        (kinked & (senses == ">="), lambda rows: functions.maximum(-rows, 0)),
        (kinked & (senses == "=="), functions.abs),
    ]
    terms = [weights[rows] @ of(pick(bodies, np.flatnonzero(rows))) for rows, of in amounts if rows.any()]
    return sum(terms[1:], terms[0]) if terms else as_expression(0)


def breach_finder(constraints: Sequence[Constraint]) -> Callable[[Solution], tuple[Violation, ...]]:
    """A function that lists which rows of these soft constraints a solution breaks."""
    checker = Checker(as_expression(0), constraints)
    implied = tuple(str(constraint.name) for constraint in checker.constraints[len(constraints) :])

    def breaches(solution: Solution) -> tuple[Violation, ...]:
        entries = np.concatenate([np.zeros(0), *map(solution.entries, checker.circuit.variables)])
        broken = checker.verdict(entries).violations
        return tuple(Violation(v.name, v.amount, True) for v in broken if not v.name.startswith(implied))

    return breaches
