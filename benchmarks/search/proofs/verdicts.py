"""What `Model.evaluate` says at every point of a small model, and which claims of a result that refutes."""

from __future__ import annotations

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from benchmarks.search.proofs.drawing import declared
from discopt import Model, Result

_PROMISE = 1e-9  # "optimal" holds to this share of a real value.


class Verdicts(NamedTuple):
    model: Model
    entries: np.ndarray
    """[points, entries] in the order of the model's variables."""
    values: list[Any]
    """As minimised; `None` where infeasible."""

    @property
    def optimum(self) -> Any:
        return min((value for value in self.values if value is not None), default=math.inf)

    def can_hold(self, names: set[str]) -> bool:
        """Whether some point breaks none of these."""
        verdicts = map(self.model._checker().verdict, self.entries.astype(float))
        return any(all(each.name not in names for each in one.violations) for one in verdicts)

    def assignment(self, at: int) -> dict[Any, np.ndarray]:
        variables = list(self.model.variables.values())
        parts = np.split(self.entries[at], np.cumsum([variable.size for variable in variables]))
        return {
            variable: part.reshape(variable.shape) for variable, part in zip(variables, parts, strict=False)
        }


def evaluate_all(model: Model, domains: dict[Any, np.ndarray] | None = None) -> Verdicts:
    """Within `domains`, or else the variables' bounds."""
    checker = model._checker()  # `evaluate` would build one for each point.
    values_of = declared if domains is None else domains.__getitem__
    points = itertools.product(*map(values_of, checker.circuit.variables))
    entries, sign = np.array([np.concatenate(point, axis=None) for point in points]), _sign(model.sense)
    values = map(checker.value_if_feasible, entries.astype(float))
    return Verdicts(model, entries, [None if value is None else sign * value for value in values])


def beats(value: Any, claimed: Any) -> bool:
    """Both as minimised."""
    return bool(claimed > value + (0 if isinstance(value, int) else _PROMISE * abs(value)))


def false_claims(result: Result, truth: Verdicts) -> list[str]:
    sign, optimum, faults = _sign(result.sense), truth.optimum, []
    if result.status == "infeasible":
        faults += ["false infeasible"] * (optimum < math.inf)
        faults += ["feasible conflict"] * truth.can_hold(set(result.conflict))
    elif result.status == "optimal" and beats(optimum, sign * result.objective):
        faults.append("false optimal")
    elif result.bound is not None and beats(optimum, sign * result.bound):
        faults.append("bound on the wrong side")
    if result.status == "optimal" and len(result.objectives) > 1 and _is_outranked(result, truth):
        faults.append("false optimal in the second goal")
    if result.objective is not None and sign * result.objective not in truth.values:
        faults.append("wrong objective")
    if len({str(solution.to_dict()) for solution in result.pool}) < len(result.pool):
        faults.append("duplicate in the pool")
    return faults


def false_places(result: Result, truth: Verdicts, size: int, distance: int) -> list[str]:
    """Each place holds the best point that keeps its distance from those before; a short pool leaves none."""
    sign, faults = _sign(result.sense), ["too long a pool"] * (len(result.pool) > size)
    pairs = zip(map(tuple, truth.entries.tolist()), truth.values, strict=True)
    left = {point: value for point, value in pairs if value is not None}
    for solution in result.pool:
        point = np.concatenate([np.ravel(solution[variable]) for variable in truth.model.variables.values()])
        if left.get(tuple(point)) != sign * solution.objective:
            faults.append("a solution is misvalued, infeasible or too near")
        elif result.status == "optimal" and beats(min(left.values()), sign * solution.objective):
            faults.append("a better solution is left out")
        left = {other: value for other, value in left.items() if (point != other).sum() >= distance}
    short = result.status in ("optimal", "infeasible") and len(result.pool) < size and bool(left)
    return faults + ["too short a pool"] * short


def _is_outranked(result: Result, truth: Verdicts) -> bool:
    sense, goal = truth.model.goals[1]
    second, first = Model().minimize(_sign(sense) * goal), _sign(result.sense) * result.objective
    ties = [at for at, value in enumerate(truth.values) if value is not None and value <= first]
    values = [second.evaluate(truth.assignment(at)).objective for at in ties]
    return bool(values) and beats(min(values), _sign(sense) * result.objectives[1])


def _sign(sense: str | None) -> int:
    return -1 if sense == "maximize" else 1
