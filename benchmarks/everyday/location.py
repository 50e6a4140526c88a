"""Location."""

from __future__ import annotations

from typing import Any

import numpy as np

from benchmarks.everyday.problem import Problem, distances, one_hot
from benchmarks.everyday.rows import Rows
from discopt import Binary, Model, OneHot


class Facility(Problem):
    """Single-source capacitated facility location, 200 customers x 40 sites."""

    def generate(self) -> None:
        r = np.random.default_rng(5)
        self.n, self.k = self.size((200, 40), (12, 4))
        self.demand, self.cap = r.integers(5, 36, self.n), r.integers(200, 500, self.k)
        self.cost = (
            distances(100 * r.random((self.n, 2)), 100 * r.random((self.k, 2))) * self.demand[:, None] // 5
        )
        self.fixed = (r.integers(60, 80, self.k) * np.sqrt(self.cap)).astype(int)

    def ours(self) -> Model:
        x, y = OneHot("x", (self.n, self.k)), Binary("y", self.k)
        return (
            Model()
            .minimize((self.cost * x).sum() + self.fixed @ y)
            .subject_to(self.demand @ x <= self.cap * y, x <= y)
        )

    def linear(self, m: Rows) -> np.ndarray:
        x, y = m.bools(self.n, self.k), m.bools(self.k)
        for row in x:
            m.add(m.sum(row) == 1)
        for j in range(self.k):
            m.add(m.dot(self.demand, x[:, j]) <= int(self.cap[j]) * y[j])
            for v in x[:, j]:
                m.add(v <= y[j])
        m.minimize(m.dot(self.cost, x) + m.dot(self.fixed, y))
        return x

    def check(self, x: np.ndarray) -> tuple[bool, float]:
        return one_hot(x) and (self.demand @ x <= self.cap).all(), (self.cost * x).sum() + self.fixed[
            x.any(0)
        ].sum()


class PMedian(Problem):
    """15 of 100 sites for 400 weighted customers."""

    def generate(self) -> None:
        r = np.random.default_rng(6)
        self.n, self.k, self.p = self.size((400, 100, 15), (12, 6, 2))
        self.d, self.w = (
            distances(1000 * r.random((self.n, 2)), 1000 * r.random((self.k, 2))),
            r.integers(1, 10, self.n),
        )

    def goal(self, nearest: Any) -> Any:
        return self.w @ nearest

    def ours(self) -> Model:
        to, x = OneHot("to", (self.n, self.k)), Binary("x", self.k)
        return Model().minimize(self.goal((self.d * to).sum(axis=1))).subject_to(to <= x, x.sum() == self.p)

    def assign(self, m: Rows) -> tuple[np.ndarray, np.ndarray]:
        to, x = m.bools(self.n, self.k), m.bools(self.k)
        m.add(m.sum(x) == self.p)
        for row in to:
            m.add(m.sum(row) == 1)
            for v, site in zip(row, x, strict=False):
                m.add(v <= site)
        return to, x

    def linear(self, m: Rows) -> np.ndarray:
        to, x = self.assign(m)
        m.minimize(m.dot(self.w[:, None] * self.d, to))
        return x

    def check(self, x: np.ndarray) -> tuple[bool, float]:
        return x.sum() == self.p, self.goal(self.d[:, x == 1].min(1))


class PCenter(PMedian):
    """8 of 60 sites for 200 customers: least greatest distance."""

    def generate(self) -> None:
        r = np.random.default_rng(7)
        self.n, self.k, self.p = self.size((200, 60, 8), (12, 6, 2))
        self.d = distances(1000 * r.random((self.n, 2)), 1000 * r.random((self.k, 2)))

    def goal(self, nearest: Any) -> Any:
        return nearest.max()

    def linear(self, m: Rows) -> np.ndarray:
        (to, x), z = self.assign(m), m.var(0, 1500, real=True)
        for d, row in zip(self.d, to, strict=False):
            m.add(m.dot(d, row) <= z)
        m.minimize(1 * z)
        return x
