"""`Statement`: an objective and constraints, as lowering, printing and the formats see a model."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np

from discopt.errors import ModelError
from discopt.expressions import graph
from discopt.expressions.assignment import read_assignment
from discopt.expressions.checking import Checker, Verdict
from discopt.expressions.constraint import Constraint
from discopt.expressions.expression import Expression
from discopt.expressions.labels import is_instance
from discopt.expressions.logic import as_boolean
from discopt.expressions.operands import as_expression
from discopt.expressions.solution import Directory

Sense = Literal["minimize", "maximize"]


class Statement:
    """What was written. `Model` adds what can be done with it."""

    def __init__(self) -> None:
        self.sense: Sense | None = None
        self.objective: Expression | None = None
        self._constraints: list[Constraint] = []

    @property
    def constraints(self) -> tuple[Constraint, ...]:
        """Those added, in order, each with its `name`."""
        return tuple(self._constraints)

    @cached_property
    def variables(self) -> Directory:
        """Names to variables, in the order of their making. A second variable "x" goes by "x#2"."""
        return Directory(graph.distinct_variables(graph.walk(self._roots())[0]))

    def maximize(self, objective: Any) -> Self:
        """Ask for the largest value of a scalar expression, in place of any earlier objective."""
        return self._aim("maximize", objective)

    def minimize(self, objective: Any) -> Self:
        """Ask for the smallest value of a scalar expression, in place of any earlier objective."""
        return self._aim("minimize", objective)

    def subject_to(self, *constraints: Any, name: str | Sequence[str] | None = None) -> Self:
        """Add comparisons, 0/1 expressions that must be 1, or iterables of these.

        `name` is one name for them all, or a sequence with a name for each row.
        """
        found = list(_collect(constraints))
        if any(constraint is False for constraint in found):
            warnings.warn(
                "a constraint is plain False, so the model is infeasible. If it compares SymPy expressions "
                "with ==, write sympy.Eq(left, right)",
                stacklevel=2,
            )
        closed = [_as_constraint(constraint) for constraint in found]
        names = _names(closed, name, len(self._constraints))
        self._constraints += [Constraint(c.body, c.sense, own) for c, own in zip(closed, names, strict=True)]
        return self._changed()

    def copy(self) -> Self:
        """A model that can be changed on its own, with the same variables."""
        other = type(self).__new__(type(self))
        vars(other).update(vars(self), _constraints=list(self._constraints))
        return other

    __copy__ = copy

    def evaluate(self, assignment: Any) -> Verdict:
        """Check ``{variable or name: values}``; the answer has `objective`, `feasible` and `violations`."""
        checker = self._checker()
        entries = read_assignment(checker.circuit, assignment)
        missing = np.flatnonzero(np.isnan(entries))
        if len(missing):
            at, position = checker.circuit.variable_at(1 + int(missing[0]))
            more = f" and {len(missing) - 1} more" if len(missing) > 1 else ""
            raise ModelError(
                f"no value is given for {checker.circuit.variables[at].entry_name(position)}{more}"
            )
        return checker.verdict(entries)

    def _aim(self, sense: Sense, objective: Any) -> Self:
        if isinstance(objective, Constraint):
            raise ModelError(f"{sense} takes an expression, but got a constraint; pass that to subject_to")
        expression = as_expression(objective)
        if expression.size != 1:
            raise ModelError(f"the objective must be a scalar, but has shape {expression.shape}; add .sum()")
        self.sense, self.objective = sense, expression.reshape(()) if expression.shape else expression
        return self._changed()

    def _changed(self) -> Self:
        vars(self).pop("variables", None)
        return self

    def _checker(self) -> Checker:
        return Checker(as_expression(0) if self.objective is None else self.objective, self._constraints)

    def _roots(self) -> list[Expression]:
        bodies = [constraint.body for constraint in self._constraints]
        return bodies if self.objective is None else [*bodies, self.objective]

    def __getstate__(self) -> dict[str, Any]:
        """One graph for the whole model, so that what its parts share stays shared."""
        headings = [(constraint.sense, constraint.name) for constraint in self._constraints]
        return vars(self.copy()._changed()) | {
            "objective": graph.flatten(self._roots()),
            "_constraints": headings,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        roots = graph.rebuild(state["objective"])
        self.objective = None if self.sense is None else roots.pop()
        self._constraints = [
            Constraint(body, *own) for body, own in zip(roots, state["_constraints"], strict=True)
        ]


def _collect(item: Any) -> Iterator[Constraint | Expression | bool]:
    if isinstance(item, Constraint | Expression):
        yield item
    elif isinstance(item, bool | np.bool_):
        yield bool(item)
    elif is_instance(item, "sympy", "Basic"):
        from discopt.expressions.sympy_in import constraints_from_sympy

        yield from constraints_from_sympy(item)
    elif isinstance(item, Iterable) and not isinstance(item, str | bytes):
        for part in item.values() if isinstance(item, Mapping) else item:
            yield from _collect(part)
    else:
        raise ModelError(
            f'subject_to takes comparisons such as w @ x <= 10, not {item!r:.60}; name them with name="..."'
        )


def _as_constraint(item: Constraint | Expression | bool) -> Constraint:
    if isinstance(item, Constraint):
        return item.closed()
    try:
        return as_boolean(item) >= 1
    except ModelError:
        raise ModelError(
            "subject_to got an expression that is neither a comparison nor always 0 or 1; "
            "compare it with <=, >= or =="
        ) from None


def _names(constraints: list[Constraint], name: Any, before: int) -> Sequence[str | Sequence[str]]:
    if name is None:
        return [constraint.name or f"c{at}" for at, constraint in enumerate(constraints, before)]
    if isinstance(name, str):
        return [name] if len(constraints) == 1 else [f"{name}[{at}]" for at in range(len(constraints))]
    rows = sum(constraint.size for constraint in constraints)
    each = tuple(map(str, name)) if isinstance(name, Iterable) else None
    if each is None or len(each) != rows:
        raise ModelError(f"name must be text, or a name for each of the {rows} rows, but is {name!r:.60}")
    names, start = [], 0
    for constraint in constraints:
        names.append(each[start : start + constraint.size])
        start += constraint.size
    return names
