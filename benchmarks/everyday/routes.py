"""Routes."""

from __future__ import annotations

import itertools

import numpy as np

from benchmarks.everyday.problem import Problem, distances
from benchmarks.everyday.rows import Answer, CpSat, Rows
from discopt import Binary, Integer, Model, implies


class Vans(Problem):
    """CVRP with 50 customers: arcs and loads (MTZ) for discopt and HiGHS, a multiple circuit for CP-SAT."""

    def generate(self) -> None:
        r = np.random.default_rng(15)
        self.n, self.cap = self.size(51, 6), 100
        xy = 1000 * r.random((self.n, 2))
        self.d, self.q = distances(xy, xy), np.r_[0, r.integers(3, 22, self.n - 1)]

    def ours(self) -> Model:
        x, load = Binary("x", self.d.shape), Integer("load", self.n - 1, lower=self.q[1:], upper=self.cap)
        m = (
            Model()
            .minimize((self.d * x).sum())
            .subject_to(x.diagonal() == 0, x.sum(axis=0)[1:] == 1, x.sum(axis=1)[1:] == 1)
        )
        return m.subject_to(implies(x[1:, 1:], load[None, :] >= load[:, None] + self.q[1:]))

    def linear(self, m: Rows) -> np.ndarray:
        x, load = m.bools(self.n, self.n), m.ints(self.n, self.q, self.cap, real=True)
        for i in range(self.n):
            m.add(x[i, i] == 0)
            if i:
                m.add(m.sum(x[i]) == 1)
                m.add(m.sum(x[:, i]) == 1)
        for i, j in itertools.permutations(range(1, self.n), 2):
            m.add(load[j] >= load[i] + int(self.q[j]) - self.cap * (1 - x[i, j]))
        m.minimize(m.dot(self.d, x))
        return x

    def cpsat(self, seconds: float, seed: int) -> Answer:
        m = CpSat()
        x, load = m.ints(self.d.shape, 0, 1 - np.eye(self.n)), m.ints(self.n, self.q, self.cap)
        m.m.add_multiple_circuit([(i, j, x[i, j]) for i, j in itertools.permutations(range(self.n), 2)])
        for i, j in itertools.permutations(range(1, self.n), 2):
            m.add(load[j] >= load[i] + int(self.q[j])).only_enforce_if(x[i, j])
        m.minimize(m.dot(self.d, x))
        return m.solve(x, seconds, seed)

    def check(self, x: np.ndarray) -> tuple[bool, float]:
        ok, seen = (x[1:].sum(1) == 1).all(), []
        for stop in np.flatnonzero(x[0]):
            route = []
            while stop and len(route) <= self.n:
                route.append(stop)
                stop = x[stop].argmax()
            ok, seen = ok and self.q[route].sum() <= self.cap, seen + route
        return ok and sorted(seen) == list(range(1, self.n)), (self.d * x).sum()
