"""Checking points against a model as it was written, with no help from its lowered form."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from discopt import limits
from discopt.errors import ModelError
from discopt.expressions.circuit import Circuit
from discopt.expressions.constraint import Constraint
from discopt.expressions.evaluation import Values, evaluate
from discopt.expressions.expression import Expression
from discopt.expressions.graph import distinct_variables, walk
from discopt.expressions.solution import Solution, Violation
from discopt.numerics.rows import Array, offsets

_SIDES = {"<=": 1, "==": 0, ">=": -1}


@dataclass(frozen=True)
class Verdict:
    """What `Model.evaluate` finds at a point."""

    objective: int | float | None
    """Also given for an infeasible point; None if it is undefined there."""
    violations: tuple[Violation, ...]

    @property
    def feasible(self) -> bool:
        return all(violation.soft for violation in self.violations)


class Checker:
    """The circuit's outputs are the rows, those that the variables imply last, and then the objective."""

    def __init__(self, objective: Expression, constraints: Sequence[Constraint]) -> None:
        bodies = [constraint.body for constraint in constraints]
        leaves, nodes = walk([objective, *bodies])
        implied = [constraint for variable in distinct_variables(leaves) for constraint in variable.implied()]
        self.objective, self.written = objective, tuple(constraints)
        self.constraints = [*constraints, *implied]
        sizes = [constraint.size for constraint in self.constraints]
        self.starts = offsets(sizes)
        if self.starts[-1] > limits.variables:
            raise ModelError(
                f"the model has {self.starts[-1]:,} rows, and the limit is {limits.variables:,}. "
                "If that is meant, raise discopt.limits.variables"
            )
        self.sides = np.array([_SIDES[constraint.sense] for constraint in self.constraints], np.int8).repeat(
            sizes
        )
        """[rows] 1 if the row's value must be at most 0, -1 if at least 0, and 0 if both."""
        more = [constraint.body for constraint in implied]
        self.circuit = Circuit([*bodies, *more, objective], (leaves, nodes + walk(more)[1]))

    def _excess(self, found: Values) -> Array:
        """[rows] 0 where a row holds, and infinite where it is undefined."""
        values = found.values[:-1].astype(np.float64, copy=False)
        beyond = np.where(self.sides == 0, np.abs(values), self.sides * values)
        return np.where(beyond <= found.tolerance[:-1], 0.0, np.fmin(beyond, np.inf))

    def excess(self, entries: Array) -> Array:
        """[rows] by how much each is broken."""
        return self._excess(evaluate(self.circuit, entries))

    def value_if_feasible(self, entries: Array) -> int | float | None:
        found = evaluate(self.circuit, entries)
        return None if self._excess(found).any() else found.number(-1)

    def verdict(self, entries: Array) -> Verdict:
        found = evaluate(self.circuit, entries)
        excess = self._excess(found)
        broken = excess.nonzero()[0]
        amounts = [math.inf if value is None else abs(value) for value in map(found.number, broken.tolist())]
        violations = list(map(Violation, self.row_names(broken), amounts))
        if found.number(-1) is None:
            violations.append(Violation("objective", math.inf))
        return Verdict(found.number(-1), tuple(violations))

    def solution(self, entries: Array, objective: float | None = None) -> Solution:
        starts = self.circuit.starts - 1
        values = {v: entries[starts[at] : starts[at + 1]] for at, v in enumerate(self.circuit.variables)}
        return Solution(
            values, evaluate(self.circuit, entries).number(-1) if objective is None else objective
        )

    def row_names(self, rows: Array) -> list[str]:
        owners = self.starts.searchsorted(rows, side="right") - 1
        places = zip(owners.tolist(), (rows - self.starts[owners]).tolist(), strict=True)
        return [self.constraints[owner].row_name(position) for owner, position in places]
