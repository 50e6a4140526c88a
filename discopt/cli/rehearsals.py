"""Small models that, between them, reach every kernel."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from discopt import models
from discopt.expressions.functions import implies, maximum
from discopt.expressions.variables import Binary, Integer, OneHot, Permutation
from discopt.model import Model
from discopt.search.settings import Conga

_GENERATIONS = 4  # Enough for each operator to have a turn.


def rehearsals() -> Iterator[tuple[Model, Conga]]:
    """The slowest to compile come first, so that no core is left waiting at the end."""
    rng = np.random.default_rng(0)

    def draw(*shape: int) -> np.ndarray:
        return rng.integers(1, 100, shape)

    def symmetric(size: int) -> np.ndarray:
        upper = np.triu(draw(size, size), 1)
        return upper + upper.T

    weights, uses = draw(5, 80), draw(40, 5)
    knapsack = models.knapsack(weights[0] + 10, weights[0], 1000)
    quadratic = models.quadratic_knapsack(draw(50), np.triu(draw(50, 50), 1), draw(50), 1000)
    for model in (
        models.sensor_placement(draw(20, 40), draw(40), 300),
        Model().minimize((draw(40) @ OneHot("x", (40, 5))).max()),
        _roster(draw(12, 14, 3)),
        models.multidimensional_knapsack(
            weights.sum(axis=0) + 3 * draw(80), weights, weights.sum(axis=1) // 4
        ),
        models.generalized_assignment(111 - uses, uses, uses.sum(axis=0) // 6),
        models.set_cover(draw(60, 2000) < 5, draw(2000)),
        models.set_cover(draw(200, 100) < 12),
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
        yield model, Conga(generations=_GENERATIONS)
    split = draw(5, 40)  # A subset sum in five rows, on which the search turns to a reduced basis late.
    sides = split @ (rng.permutation(40) % 2)
    yield models.multidimensional_knapsack(split.sum(axis=0), split, sides), Conga(generations=30)
    for model in (knapsack, quadratic):
        yield model, Conga.paper(epochs=2)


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
