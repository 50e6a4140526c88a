"""A short benchmark of a backend's jobs."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from discopt.backends import Backend
from discopt.backends.contract import Engine
from discopt.testing import programs, trials


@dataclass(frozen=True)
class Rate:
    """An update is one variable of one agent in one epoch or sweep."""

    job: str
    agents: int
    updates_per_second: float


def benchmark(backend: Backend, seconds: float = 1.0, size: int = 10_000) -> list[Rate]:
    """Time each kind of job for about `seconds`, on one thread, with the team that the engine asks for."""
    knapsack, graph = (
        trials.load(backend, build(size)) for build in (programs.knapsack, programs.sparse_graph)
    )
    flips = partial(trials.sweep_job, graph, "flip", graph.team_for("flip"))
    rates = [
        _rate("descent, knapsack", knapsack, partial(trials.descent_job, knapsack.team), seconds),
        _rate("descent, sparse quadratic", graph, partial(trials.descent_job, graph.team), seconds),
        _rate("flip sweeps, sparse quadratic", graph, flips, seconds),
    ]
    for name, engine in (("knapsack", knapsack), ("sparse quadratic", graph)):
        if engine.momentum_team:
            job_of = partial(trials.momentum_job, engine, engine.momentum_team)
            rates.append(_rate(f"momentum, {name}", engine, job_of, seconds))
    if "paper" in backend.capabilities:
        rates.append(
            _rate(
                "paper, knapsack",
                knapsack,
                partial(trials.paper_job, knapsack.program, knapsack.team),
                seconds,
            )
        )
    return rates


def _rate(name: str, engine: Engine, job_of: Callable[[int], trials.Job], seconds: float) -> Rate:
    trials.finish(engine, job_of(1))  # Compiles.
    steps = 1
    while True:
        job, began = job_of(steps), time.perf_counter()
        trials.finish(engine, job)
        took, agents = time.perf_counter() - began, trials.agents_of(job)
        if took >= seconds / 3:
            return Rate(name, agents, agents * engine.program.size * steps / took)
        steps *= 2
