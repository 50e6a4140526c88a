"""discopt in the scoreboard: it reads the file itself and is told nothing but the limit and a seed."""

from __future__ import annotations

import logging
from functools import cache

import numpy as np

import discopt
from benchmarks.generators import GENERATORS
from benchmarks.scoreboard.problems import Problem
from benchmarks.scoreboard.referee import Referee
from benchmarks.scoreboard.solvers import ABLATIONS
from discopt.expressions.solution import Solution
from discopt.result import Result

_WARM_UP_SIZES = {"qap": 8, "gap": 40, "setcover": 300, "partitioning": 300}
_CHECKED_IF_HARD = 20  # The last answers of a run.
_WARM_UP_SIZE = 60
_WARM_UP_SECONDS = 0.15  # Enough for a small model to pass through every step of the method.
_LINEAR = ("setcover", "partitioning", "gap", "clique")
_SIMILAR = (
    dict.fromkeys(("mps", "lp"), (*_LINEAR, "qubo"))
    | dict.fromkeys(("opb", "qplib", "maxsat"), (*_LINEAR, "qkp", "quadratic-rows", "maxsat"))
    | {"tsp": ("qap",)}
)
"""The generators that stand in for the families of mixed models."""


class _Compilations(logging.Handler):
    count = 0

    def emit(self, record: logging.LogRecord) -> None:
        self.count += 1


@cache
def _compilations() -> _Compilations:
    logger, counter = logging.getLogger("discopt.compile"), _Compilations()
    logger.setLevel(logging.INFO)
    logger.addHandler(counter)
    return counter


@cache
def _warm_up(generator: str) -> None:
    """Import and load what a generated model of this kind needs."""
    model = GENERATORS[generator](_WARM_UP_SIZES.get(generator, _WARM_UP_SIZE))
    for exact in (False, True):
        model.solve(method=discopt.Conga(exact=exact), time_limit=_WARM_UP_SECONDS, seed=0, progress=False)


def solve(problem: Problem, referee: Referee) -> None:
    job, instance = referee.job, referee.job.instance
    for generator in ("knapsack", "mkp", *_SIMILAR.get(instance.layout, [instance.family])):
        _warm_up(generator)
    compilations = _compilations()
    found: list[tuple[float, Result]] = []

    def on_best(result: Result) -> bool:
        found.append((referee.seconds, result))
        return result.objective is not None and referee.ends_run(result.objective)

    # Compiling happens once per installation, so a run that met it is made again.
    compiled = -1
    while compiled < compilations.count:
        compiled = compilations.count
        found.clear()
        if instance.family == "tsp":
            model = discopt.models.traveling_salesman(problem.flows)
        else:
            model = discopt.read(instance.path, instance.layout, instance.index or 0)
        referee.start()
        result = model.solve(
            time_limit=None if job.ending == "proof" else job.seconds,
            target=instance.best if job.ending == "target" else None,
            method=discopt.Conga(**{ABLATIONS[job.solver]: False} if job.solver in ABLATIONS else {}),
            seed=job.seed,
            callback=on_best,
            progress=False,
        )
    found.append((referee.seconds, result))
    referee.finish(result.status in ("optimal", "infeasible"), result.bound)
    for when, answer in found[-_CHECKED_IF_HARD * instance.hard :]:
        if answer.solution is not None:
            referee.answer(_point(answer.solution, problem), when, answer.objective)


def _point(solution: Solution, problem: Problem) -> np.ndarray:
    """A solution in the checker's order of variables."""
    values = solution.to_dict()
    return np.ravel([values[name] for name in problem.names or values])
