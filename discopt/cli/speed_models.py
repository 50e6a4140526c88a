"""The models of ``discopt backends --time``. Each is maximised, and takes another path on a device."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from discopt import Binary, Model, log


def sparse_cut(size: int) -> Model:
    random, x = np.random.default_rng(0), Binary("x", size)
    first = random.integers(size, size=4 * size)
    second = (first + random.integers(1, size, 4 * size)) % size
    return Model().maximize(random.choice([-1, 1], 4 * size) @ (x[first] ^ x[second]))


def dense_cut(size: int) -> Model:
    upper, x = np.triu(np.random.default_rng(1).choice([-1, 1], (size, size)), 1), Binary("x", size)
    weights = upper + upper.T
    return Model().maximize(weights.sum(axis=0) @ x - x @ weights @ x)


def knapsack(size: int) -> Model:
    random, x = np.random.default_rng(2), Binary("x", size)
    weights = random.integers(1, 1000, (30, size))
    values = weights.sum(axis=0) // 30 + random.integers(500, size=size)
    return Model().maximize(values @ x).subject_to(weights @ x <= weights.sum(axis=1) // 4)


def assignment(size: int) -> Model:
    random, shape = np.random.default_rng(3), (size // 20, 20)
    loads, x = random.integers(1, 100, shape), Binary("x", shape)
    model = Model().maximize(((loads + random.integers(20, size=shape)) * x).sum())
    return model.subject_to(x.sum(axis=1) == 1, (loads * x).sum(axis=0) <= loads.sum(axis=0) // 25)


def coverage(size: int) -> Model:
    random, x = np.random.default_rng(4), Binary("x", size)
    ends = tuple(random.integers(size, size=(2, 10 * size)))
    reach = sparse.csr_array((random.integers(1, 9, 10 * size), ends), shape=(size, size))
    return Model().maximize(log(1 + reach @ x).sum()).subject_to(x.sum() <= size // 10)


MODELS: dict[str, tuple[Callable[[int], Model], int]] = {
    "sparse max-cut": (sparse_cut, 20_000),
    "dense max-cut": (dense_cut, 2_000),
    "knapsack with 30 rows": (knapsack, 5_000),
    "assignment": (assignment, 20_000),
    "sum of logarithms": (coverage, 5_000),
}
"""By name: how to build it, and its number of variables."""
