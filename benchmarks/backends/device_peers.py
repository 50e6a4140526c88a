"""simulated-bifurcation and QQA, on torch's processor device. Their models are built off the clock."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.scoreboard import readers
from benchmarks.scoreboard.instances import Instance
from benchmarks.scoreboard.problems import Assignment, Polynomial

Sampler = Callable[[int, int], np.ndarray]
"""From steps and a seed to the best point of one run."""

_AGENTS = 16  # Both do better in a few seconds on a processor than with their defaults, 128 and 100.
_DENSE_VARIABLES = 2000  # Beyond this, simulated-bifurcation sets up for longer than the whole run.
_FIRST_STEPS, _GROWTH, _SHARE_OF_REST = 16, 4, 0.9
_PRESSURE = 10.0  # Over the steps: simulated-bifurcation's schedule then ends with the run, however short.
# With these on, as they are by default, QQA ends several times further from the best cut.
_QQA_OFF = ("normalize_loss", "robust_scaling", "factor_preconditioning", "curvature_aware_beta")
_QQA_ENTRIES = 10  # Its penalty for assignments is meant for entries up to this.


def bifurcation(instance: Instance, problem: Polynomial) -> Sampler | None:
    import simulated_bifurcation
    import torch

    if problem.size > _DENSE_VARIABLES:
        return None
    linear, pairs, weights = _minimised(instance, problem)
    matrix = torch.zeros(problem.size, problem.size).index_put_(tuple(pairs), weights, accumulate=True)
    model = simulated_bifurcation.build_model(matrix, linear, dtype=torch.float32)

    def sample(steps: int, seed: int) -> np.ndarray:
        torch.manual_seed(seed)
        simulated_bifurcation.set_env(pressure_slope=_PRESSURE / steps)
        options = {"agents": _AGENTS, "mode": "discrete", "early_stopping": False, "verbose": False}
        return model.minimize(domain="binary", max_steps=steps, **options)[0].numpy()

    return sample


def quasi_quantum(instance: Instance, problem: Polynomial | Assignment) -> Sampler:
    import networkx
    import qqa
    import torch
    from qqa.compile import SparseQUBO

    model: Any
    if isinstance(problem, Assignment):
        model = qqa.QAP(len(problem.flows))
        model.F, model.D = (
            torch.tensor(_QQA_ENTRIES * part / part.max()).float()
            for part in (problem.flows, problem.distances)
        )
    elif instance.family == "clique":
        graph = networkx.complete_graph(problem.size)
        graph.remove_edges_from(problem.matrix.indices.reshape(-1, 2).tolist())
        model = qqa.MaxClique(graph)
    else:
        model = qqa.MaxCut(networkx.empty_graph(problem.size))
        model.sparse_qubo = SparseQUBO(*_minimised(instance, problem))

    def sample(steps: int, seed: int) -> np.ndarray:
        qqa.fix_seed(seed)
        off = dict.fromkeys((*_QQA_OFF, "verbose", "record_history"), False)
        best = qqa.anneal(model, sol_size=_AGENTS, num_epochs=steps, archive_size=0, **off).best_sol
        return (model.repair_solution(best) if instance.family in ("clique", "qap") else best).numpy().ravel()

    return sample


PEERS: dict[str, tuple[Callable[[Instance, Any], Sampler | None], tuple[str, ...]]] = {
    "simulated-bifurcation": (bifurcation, ("maxcut", "qubo")),
    "QQA": (quasi_quantum, ("maxcut", "qubo", "clique", "qap")),
}


def peer_gap(name: str, instance: Instance, seconds: float) -> float | None:
    """Runs of growing length fill the time. 100 without a feasible point; `None` if it cannot take part."""
    build, families = PEERS[name]
    if instance.family not in families:
        return None
    problem = readers.read(instance.layout, instance.path, instance.index)
    if (sample := build(instance, problem)) is None:
        return None

    def timed(steps: int) -> tuple[np.ndarray, float]:
        began = time.perf_counter()
        return sample(steps, steps), time.perf_counter() - began

    free = min(timed(1)[1] for _ in range(2))  # What a call spends on setting up is not counted.
    gap, steps, left = 100.0, _FIRST_STEPS, seconds
    while steps >= _FIRST_STEPS and gap > 0:
        point, took = timed(steps)
        took = max(took - free, took / 10)
        left, value = left - took, problem.value(np.rint(point))  # A run that ends late still counts.
        gap = gap if value is None else min(gap, max(instance.gap(value), 0))
        affordable = steps * _SHARE_OF_REST * left / took
        steps = _GROWTH * steps if affordable > _GROWTH**2 * steps else int(affordable)
    return gap


def _minimised(instance: Instance, problem: Polynomial) -> tuple[Any, Any, Any]:
    """Linear costs, [2, products] variables, and the products' weights."""
    import torch

    costs = torch.tensor(instance.sign * problem.costs, dtype=torch.float32)
    return costs[: problem.size], torch.tensor(problem.products).T, costs[problem.size :]
