"""Small models that, between them, reach every kernel."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from discopt import models
from discopt.expressions.functions import implies, maximum
from discopt.expressions.variables import Binary, Integer, OneHot, Permutation
from discopt.lowering.lower import lower
from discopt.model import Model
from discopt.search.budget import Budget
from discopt.search.clauses.neighbourhoods import Neighbourhoods
from discopt.search.columns.exact_sums import ExactSums
from discopt.search.columns.repacking import Repack
from discopt.search.exact.whole import Relax
from discopt.search.local.forcing import Forcing
from discopt.search.local.weighting import Weighting
from discopt.search.operator import Operator
from discopt.search.settings import Conga
from discopt.search.situation import Situation

_GENERATIONS = 4  # Enough for each operator to have a turn.
_TURN_SECONDS = 0.05


def rehearsals() -> Iterator[Callable[[], None]]:
    """The slowest to compile come first, so that no core is left waiting at the end."""
    rng = np.random.default_rng(0)

    def draw(*shape: int) -> np.ndarray:
        return rng.integers(1, 100, shape)

    def symmetric(size: int) -> np.ndarray:
        upper = np.triu(draw(size, size), 1)
        return upper + upper.T

    weights, uses, parts = draw(5, 80), draw(40, 5), draw(3, 30)
    profits, capacities = weights.sum(axis=0) + 3 * draw(80), weights.sum(axis=1) // 4
    sensors = models.sensor_placement(draw(20, 40), draw(40), 300)
    knapsack = models.knapsack(weights[0] + 10, weights[0], 1000)
    quadratic = models.quadratic_knapsack(draw(50), np.triu(draw(50, 50), 1), draw(50), 1000)
    assignment = models.generalized_assignment(111 - uses, uses, uses.sum(axis=0) // 6)
    roster, split = (
        _roster(draw(12, 14, 3)),
        Model().subject_to(parts @ Binary("x", 30) == parts[:, ::2].sum(1)),
    )
    for model in (
        sensors,
        Model().minimize((draw(40) @ OneHot("x", (40, 5))).max()),
        roster,
        models.multidimensional_knapsack(profits, weights, capacities),
        models.multidimensional_knapsack(np.sqrt(profits), np.sqrt(weights), np.sqrt(weights).sum(1) / 4),
        assignment,
        models.set_cover(draw(100, 2500) < 8, 100 + draw(2500)),
        models.set_cover(draw(200, 100) < 12),
        models.set_cover(np.eye(500, dtype=bool)[rng.integers(0, 500, (3, 1500))].any(axis=0)),
        models.max_clique(symmetric(80) > 20),
        models.max_cut(symmetric(80) > 90),
        models.qubo(draw(60, 60) - 50),
        models.quadratic_assignment(symmetric(12), symmetric(12)),
        models.traveling_salesman(symmetric(15)),
        _sequence(draw(14), draw(14)),
        _routes(symmetric(12), draw(11)),
        _network(2 * (draw(12, 60) % 2) - 1, draw(60)),
        _schedule(draw(12), draw(12)),
        quadratic,
        knapsack,
    ):
        yield partial(_solve, model, Conga(generations=_GENERATIONS))
    yield partial(_solve, sensors, Conga(generations=_GENERATIONS, sweeps=False))
    for model in (knapsack, quadratic, sensors):
        yield partial(_solve, model, Conga.paper(epochs=2))
    yield partial(_take_turns, roster, Weighting, Forcing, Neighbourhoods)
    yield partial(_take_turns, assignment, Relax, Repack)
    yield partial(_take_turns, split, Relax, ExactSums)


def _solve(model: Model, method: Conga) -> None:
    model.solve("cpu", seed=0, threads=1, method=method, progress=False)


def _take_turns(model: Model, *kinds: type[Operator]) -> None:
    """For operators that a short solve would not get round to."""
    situation = Situation(lower(model).program)
    with situation.cleanup:
        for operator in (kind(situation) for kind in kinds):
            if operator.suits():
                list(operator.run(Budget(_TURN_SECONDS, lambda: False, reproducible=True)))


def _roster(cost: np.ndarray) -> Model:
    x = Binary("x", cost.shape)
    hours = (x * [8, 8, 10]).sum(axis=(1, 2))
    rules = x.sum(axis=2) <= 1, x.sum(axis=0) >= [3, 3, 2], x[:, :-1, 2] + x[:, 1:, 0] <= 1, hours <= 83
    return Model().minimize((cost * x).sum()).subject_to(*rules)


def _network(signs: np.ndarray, cost: np.ndarray) -> Model:
    x, gate = Binary("x", len(cost)), Binary("gate", len(signs))
    big = len(cost)
    rules = signs @ x <= big * gate, signs @ x >= (big + 1) * gate - big, gate.sum() >= len(signs) - 1
    return Model().minimize(cost @ x).subject_to(*rules)


def _sequence(length: np.ndarray, due: np.ndarray) -> Model:
    p = Permutation("p", len(length))
    return Model().minimize(maximum((length @ p).cumsum() - 5 * due @ p, 0).sum())


def _schedule(length: np.ndarray, due: np.ndarray) -> Model:
    start, (a, b) = Integer("start", len(length), upper=2000), np.triu_indices(len(length), 1)
    end = start + length
    apart = (end[a] <= start[b]) | (end[b] <= start[a])
    return Model().minimize(maximum(end - 5 * due, 0).sum()).subject_to(apart)


def _routes(distance: np.ndarray, demand: np.ndarray) -> Model:
    x, load = Binary("x", distance.shape), Integer("load", len(demand), lower=demand, upper=200)
    visits = x.diagonal() == 0, x.sum(axis=0)[1:] == 1, x.sum(axis=1)[1:] == 1
    loads = implies(x[1:, 1:], load[None, :] >= load[:, None] + demand)
    return Model().minimize((distance * x).sum()).subject_to(*visits, loads)
