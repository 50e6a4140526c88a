"""The solvers that the non-linear benchmark compares. Each returns a 0/1 vector, or `None`."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.search.nonlinear.problems import Problem
from discopt.program.program import Floats

_GREEDY_BATCH = 256  # Candidates evaluated at once.
_POPULATION = 100


def with_discopt(problem: Problem, seconds: float) -> Floats | None:
    result = problem.model().solve(time_limit=seconds, seed=0, progress=False)
    return None if result.objective is None else np.ravel(result["x"]).astype(float)


def with_scip(problem: Problem, seconds: float) -> Floats | None:
    """The time to state the model is not counted."""
    import pyscipopt

    scip = pyscipopt.Model()
    scip.hideOutput()
    x = [scip.addVar(vtype="B") for _ in range(problem.size)]
    problem.for_scip(scip, x)
    scip.setParam("limits/time", seconds)
    scip.optimize()
    return np.round([scip.getVal(variable) for variable in x]) if scip.getNSols() else None


def with_pymoo(problem: Problem, seconds: float) -> Floats | None:
    """Two-point crossover and bit-flip mutation, from random points about as full as the limit allows."""
    from pymoo.algorithms.soo.nonconvex.ga import GA
    from pymoo.core.problem import Problem as Stated
    from pymoo.operators.crossover.pntx import TwoPointCrossover
    from pymoo.operators.mutation.bitflip import BitflipMutation
    from pymoo.optimize import minimize
    from pymoo.termination.max_time import TimeBasedTermination

    class Batched(Stated):
        def _evaluate(self, points: Any, out: dict[str, Any], *_: Any, **__: Any) -> None:
            x = points.astype(float)
            out["F"], out["G"] = -problem.value(x), problem.load(x) - problem.limit

    draws, share = np.random.default_rng(0).random((_POPULATION, problem.size)), 1.0
    while np.median(problem.load(1.0 * (draws < share))) > problem.limit:
        share *= 0.9
    algorithm = GA(_POPULATION, draws < share, crossover=TwoPointCrossover(), mutation=BitflipMutation())
    stated = Batched(n_var=problem.size, n_obj=1, n_ieq_constr=1, xl=0, xu=1, vtype=bool)
    found = minimize(stated, algorithm, TimeBasedTermination(seconds), seed=0).X
    return None if found is None else np.atleast_2d(found)[0].astype(float)


def with_greedy(problem: Problem, seconds: float) -> Floats | None:
    """Add the variable of greatest gain per unit of load while one fits and gains.

    It always runs to its end. So that this is soon, each step looks again only at the candidates whose
    last ratio could still win, once a full pass would overrun the time; with diminishing returns
    that is exact.
    """
    x, ratios, started = np.zeros(problem.size), np.full(problem.size, np.inf), time.perf_counter()
    while True:
        value, load, best = problem.value(x[None]), problem.load(x[None]), 0.0
        order = np.argsort(-ratios)
        for batch in np.split(order, range(_GREEDY_BATCH, len(order), _GREEDY_BATCH)):
            if ratios[batch[0]] <= best and time.perf_counter() - started > seconds:
                break
            grown = np.tile(x, (len(batch), 1))
            grown[np.arange(len(batch)), batch] = 1
            loads = problem.load(grown)
            gains = (problem.value(grown) - value) / np.maximum(loads - load, 1e-12)
            ratios[batch] = np.where((loads <= problem.limit) & (x[batch] == 0), gains, -np.inf)
            best = max(best, ratios[batch].max())
        if best <= 0:
            return x
        x[np.argmax(ratios)] = 1


SOLVERS: dict[str, Callable[[Problem, float], Floats | None]] = {
    "discopt": with_discopt,
    "SCIP": with_scip,
    "pymoo GA": with_pymoo,
    "greedy": with_greedy,
}
