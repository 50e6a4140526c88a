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

_AGENTS = 32  # Both do better in a few seconds on a processor than with their defaults, 128 and 100.
_DENSE_VARIABLES = 10_000  # simulated-bifurcation holds several dense copies, of gigabytes beyond this.
_FIRST_STEPS, _GROWTH, _SHARE_OF_REST = 16, 4, 0.9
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
        found = qqa.anneal(model, sol_size=_AGENTS, num_epochs=steps, verbose=False, record_history=False)
        return found.best_sol.numpy().ravel()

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
    sample(1, 0)  # Loads what it needs.
    gap, steps, end = 100.0, _FIRST_STEPS, time.perf_counter() + seconds
    while steps >= _FIRST_STEPS and gap > 0 and (began := time.perf_counter()) < end:
        value = problem.value(np.rint(sample(steps, steps)))  # A run that ends late still counts.
        gap = gap if value is None else min(gap, max(instance.gap(value), 0))
        affordable = steps * _SHARE_OF_REST * (end - time.perf_counter()) / (time.perf_counter() - began)
        steps = _GROWTH * steps if affordable > _GROWTH**2 * steps else int(affordable)
    return gap


def _minimised(instance: Instance, problem: Polynomial) -> tuple[Any, Any, Any]:
    """Linear costs, [2, products] variables, and the products' weights."""
    import torch

    costs = torch.tensor(instance.sign * problem.costs, dtype=torch.float32)
    return costs[: problem.size], torch.tensor(problem.products).T, costs[problem.size :]
