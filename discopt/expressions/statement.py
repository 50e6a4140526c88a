"""`Statement`: goals and constraints, as lowering, printing and the formats see a model."""

from __future__ import annotations

import difflib
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Self

import numpy as np

from discopt.errors import ModelError
from discopt.expressions import advice, graph, soft
from discopt.expressions.assignment import read_assignment
from discopt.expressions.checking import Checker, Verdict
from discopt.expressions.constraint import Constraint
from discopt.expressions.expression import Expression
from discopt.expressions.intake import take_in
from discopt.expressions.labels import MissingEntry, preview
from discopt.expressions.operands import as_expression
from discopt.expressions.presumed import Presumed
from discopt.expressions.shaping import pick
from discopt.expressions.solution import Directory

Sense = Literal["minimize", "maximize"]
_SENSES: dict[str, Sense] = {
    spelling: sense
    for sense in ("minimize", "maximize")
    for spelling in (sense, sense[:3], sense.replace("z", "s"))
}


class Aim(NamedTuple):
    """One of a model's ranked goals."""

    sense: Sense
    objective: Expression


class Statement:
    """What was written. `Model` adds what can be done with it."""

    _presumed: Presumed | None = None

    def __init__(self) -> None:
        self._sense: Sense = "minimize"
        self._objective: Expression | None = None
        self._later: tuple[Aim, ...] = ()
        self._constraints: list[Constraint] = []
        self._added = 0  # Those removed included, so that no two are given the same number.

    @property
    def sense(self) -> Sense | None:
        """Of the first goal: "minimize", "maximize", or `None` while there is no objective."""
        return None if self._objective is None else self._sense

    @sense.setter
    def sense(self, sense: Any) -> None:
        if sense is None and self._objective is None:
            return
        if not isinstance(sense, str) or sense.lower() not in _SENSES:
            raise ModelError(
                f'sense must be "minimize" or "maximize", not {sense!r:.60}; '
                "to have no objective, write model.objective = None"
            )
        if self._sense != _SENSES[sense.lower()] and self._objective is not None:
            self._changed(self._objective)
        self._sense = _SENSES[sense.lower()]

    @property
    def objective(self) -> Expression | None:
        """The first goal as written, without the cost of soft constraints."""
        return self._objective

    @objective.setter
    def objective(self, objective: Any) -> None:
        if objective is None:
            self._objective, self._later = None, ()
            self._changed()
        else:
            self._objective = _scalar(objective, self._sense)
            self._changed(self._objective)

    @property
    def goals(self) -> tuple[Aim, ...]:
        """The `sense` and `objective` of each goal, in order of rank."""
        return () if self._objective is None else (Aim(self._sense, self._objective), *self._later)

    @property
    def constraints(self) -> tuple[Constraint, ...]:
        """Those added, in order, each with its `name` and, if it is soft, its `weight`."""
        return tuple(self._constraints)

    @cached_property
    def variables(self) -> Directory:
        """Names to variables, in the order of their making. A second variable "x" goes by "x#2"."""
        return Directory(graph.distinct_variables(graph.walk(self._roots())[0]))

    def maximize(self, objective: Any) -> Self:
        """Ask for the largest value of a scalar expression, in place of any earlier goals."""
        return self._aim("maximize", objective)

    def minimize(self, objective: Any) -> Self:
        """Ask for the smallest value of a scalar expression, in place of any earlier goals."""
        return self._aim("minimize", objective)

    def then_maximize(self, objective: Any) -> Self:
        """Among the points that are best by the goals so far, ask for the largest value of this."""
        return self._then("maximize", objective)

    def then_minimize(self, objective: Any) -> Self:
        """Among the points that are best by the goals so far, ask for the smallest value of this."""
        return self._then("minimize", objective)

    def subject_to(
        self, *constraints: Any, name: str | Sequence[str] | None = None, weight: Any = None
    ) -> Self:
        """Add comparisons, 0/1 expressions that must be 1, iterables of these, or a dict of them by name.

        `name` is one name for them all, or a sequence with a name for each row. A `weight`, one number or
        one for each row, makes them soft: they may be broken, and each unit of violation costs that much.
        """
        added = take_in(constraints, name, weight, self._added)
        self._constraints += added
        self._added += len(added)
        return self._changed(*(constraint.body for constraint in added))

    def remove(self, name: str) -> Self:
        """Drop the constraints that were given this name, or the one row that goes by it."""
        if not isinstance(name, str):
            raise ModelError(
                f'remove takes a name, as given to subject_to(..., name="cap"), not {name!r:.60}'
            )
        kept = [_without(constraint, name) for constraint in self._constraints]
        if all(new is old for new, old in zip(kept, self._constraints, strict=True)):
            names = ([c.name] if isinstance(c.name, str) else c.name for c in self._constraints)
            known = list(dict.fromkeys(own.partition("[")[0] for each in names for own in each))
            likely = difflib.get_close_matches(name, known[:10_000], 1)
            hint = (
                f"did you mean {likely[0]!r}?"
                if likely
                else f"it has {preview(known, 10) if known else 'none'}"
            )
            raise MissingEntry(f"the model has no constraint {name!r}; {hint}")
        touched = (old for new, old in zip(kept, self._constraints, strict=True) if new is not old)
        # Rows that were read have a name each.
        if self._presumed and any(old.weight is None and not isinstance(old.name, str) for old in touched):
            self._presumed = self._presumed.withdrawn()
        self._constraints = [constraint for constraint in kept if constraint is not None]
        return self._changed()

    def __iadd__(self, constraint: Any) -> Self:
        """``model += c`` and ``model += c, "name"`` are `subject_to`."""
        named = isinstance(constraint, tuple) and len(constraint) == 2 and isinstance(constraint[1], str)
        constraint, name = constraint if named else (constraint, None)
        # Elsewhere this sets the objective, and a 0/1 expression could mean either.
        if isinstance(constraint, Expression):
            raise ModelError(
                "+= adds comparisons. Write model.minimize(e) or model.maximize(e) for an objective, "
                "and model.subject_to(e) for a 0/1 expression that must be 1"
            )
        return self.subject_to(constraint, name=name)

    def copy(self) -> Self:
        """A model that can be changed on its own, with the same variables."""
        other = type(self).__new__(type(self))
        vars(other).update(vars(self), _constraints=list(self._constraints))
        return other

    __copy__ = copy

    def plain(self) -> Self:
        """The same with hard constraints only: the cost of the soft ones is part of the first goal."""
        broken_at_a_cost = self._soft()
        if not broken_at_a_cost:
            return self
        other, cost = self.copy(), soft.penalty(broken_at_a_cost)
        other._constraints = [constraint for constraint in self._constraints if constraint.weight is None]
        if self._objective is None:
            other._sense, other._objective = "minimize", cost
        else:
            other._objective = self._objective + (cost if self._sense == "minimize" else -cost)
        return other._changed()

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
        verdict = checker.verdict(entries)
        if not self._soft():
            return verdict
        breaches = soft.breach_finder(self._soft())(checker.solution(entries))
        return replace(verdict, violations=verdict.violations + breaches)

    def _aim(self, sense: Sense, objective: Any) -> Self:
        self._objective, self._sense, self._later = _scalar(objective, sense), sense, ()
        return self._changed(self._objective)

    def _then(self, sense: Sense, objective: Any) -> Self:
        if self._objective is None:
            raise ModelError(f"then_{sense} ranks a goal after another; begin with minimize or maximize")
        self._later += (Aim(sense, _scalar(objective, f"then_{sense}")),)
        return self._changed(self._later[-1].objective)

    def _changed(self, *new: Expression) -> Self:
        if self._presumed and new:
            self._presumed = self._presumed.after_adding(new)
        vars(self).pop("variables", None)
        return self

    def _soft(self) -> list[Constraint]:
        return [constraint for constraint in self._constraints if constraint.weight is not None]

    def _checker(self) -> Checker:
        plain = self.plain()
        # Rows that hold wherever the later goals are defined, and bring in their variables.
        later = [Constraint(0 * aim.objective, "<=", f"goal {at}") for at, aim in enumerate(self._later, 2)]
        objective = as_expression(0) if plain._objective is None else plain._objective
        return Checker(objective, plain._constraints + later)

    def _roots(self) -> list[Expression]:
        """The bodies of the constraints, and then the goals."""
        return [constraint.body for constraint in self._constraints] + [aim.objective for aim in self.goals]

    if not TYPE_CHECKING:  # Or every attribute would seem to exist.

        def __getattr__(self, name: str) -> Any:
            raise advice.missing(self, name, advice.FOR_MODELS)

    def __getstate__(self) -> dict[str, Any]:
        """One graph for the whole model, so that what its parts share stays shared."""
        state = vars(self.copy()._changed())
        del state["_objective"]
        return state | {
            "sense": self.sense,
            "objective": graph.flatten(self._roots()),
            "_later": [aim.sense for aim in self._later],
            "_constraints": [(c.sense, c.name, c.weight) for c in self._constraints],
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = {"_sense": "minimize", "_later": (), "_added": len(state["_constraints"]), **state}
        roots, sense = iter(graph.rebuild(state.pop("objective"))), state.pop("sense")
        vars(self).update(state)
        self._constraints = [Constraint(next(roots), *own) for own in state["_constraints"]]
        self._sense, self._objective = sense or self._sense, next(roots, None)
        self._later = tuple(map(Aim, state["_later"], roots))


def _scalar(objective: Any, method: str) -> Expression:
    if isinstance(objective, Constraint):
        raise ModelError(
            f"{method} takes an expression, but got a constraint; pass that to subject_to, "
            "or count where it holds with .sum()"
        )
    if callable(objective) and not hasattr(objective, "free_symbols"):
        raise ModelError(
            f"{method} takes an expression, not a function. Call it on the variables, as in {method}(f(x)); "
            f"if it cannot take them, write {method}(discopt.blackbox(f, x)), or for torch discopt.function"
        )
    expression = as_expression(objective)
    if expression.size != 1:
        raise ModelError(
            f"the objective must be a scalar, but has shape {expression.shape}; add .sum(), "
            "or rank several goals with then_minimize and then_maximize"
        )
    return expression.reshape(()) if expression.shape else expression


def _without(constraint: Constraint, name: str) -> Constraint | None:
    """What is left of a constraint; the same object if the name is none of its own."""

    def is_meant(own: str) -> bool:
        return own == name or own.startswith(f"{name}[")

    if isinstance(constraint.name, str):
        if is_meant(constraint.name):
            return None
        if not name.startswith(f"{constraint.name}["):
            return constraint
    names = list(map(constraint.row_name, range(constraint.size)))
    kept = np.flatnonzero([not is_meant(own) for own in names])
    if len(kept) in (0, len(names)):
        return constraint if len(kept) == len(names) else None
    weight = None if constraint.weight is None else constraint.weight[kept]
    return Constraint(pick(constraint.body, kept), constraint.sense, tuple(names[at] for at in kept), weight)
