"""Scheduling and production."""

from __future__ import annotations

import itertools

import numpy as np

from benchmarks.everyday.problem import Problem, one_hot
from benchmarks.everyday.rows import Answer, CpSat, Rows
from discopt import Binary, Integer, Model, OneHot


class Makespan(Problem):
    """200 jobs on 15 unrelated machines: least greatest load."""

    def generate(self) -> None:
        r = np.random.default_rng(9)
        n, k = self.size((200, 15), (10, 3))
        self.p = (r.integers(20, 200, (n, 1)) * r.uniform(0.7, 1.3, (n, k))).astype(int)

    def ours(self) -> Model:
        x = OneHot("x", self.p.shape)
        return Model().minimize((self.p * x).sum(axis=0).max())

    def linear(self, m: Rows) -> np.ndarray:
        x, z = m.bools(*self.p.shape), m.var(0, int(self.p.sum(0).max()))
        for row in x:
            m.add(m.sum(row) == 1)
        for p, column in zip(self.p.T, x.T, strict=False):
            m.add(m.dot(p, column) <= z)
        m.minimize(1 * z)
        return x

    def check(self, x: np.ndarray) -> tuple[bool, float]:
        return one_hot(x), (self.p * x).sum(0).max()


class JobShop(Problem):
    """10 jobs x 10 machines, durations up to 99, integer start times."""

    def generate(self) -> None:
        r = np.random.default_rng(10)
        self.n = n = self.size(10, 3)
        self.p, self.machine = r.integers(1, 100, (n, n)), np.array([r.permutation(n) for _ in range(n)])
        self.horizon, on = self.size(2000, 600), self.machine.ravel()
        self.pairs = np.argwhere(np.triu(on[:, None] == on, 1))

    def ours(self) -> Model:
        start, (a, b) = Integer("x", self.p.shape, lower=0, upper=self.horizon), self.pairs.T
        end = start + self.p
        s, e = start.ravel(), end.ravel()
        return (
            Model()
            .minimize(end[:, -1].max())
            .subject_to(end[:, :-1] <= start[:, 1:], (e[a] <= s[b]) | (e[b] <= s[a]))
        )

    def chains(self, m: Rows) -> tuple[np.ndarray, np.ndarray]:
        x, z = m.ints(self.p.shape, 0, self.horizon, real=True), m.var(0, self.horizon + 99)
        for j, k in np.ndindex(x.shape):
            m.add(x[j, k] + int(self.p[j, k]) <= (x[j, k + 1] if k + 1 < self.n else z))
        m.minimize(1 * z)
        return x

    def linear(self, m: Rows) -> np.ndarray:
        x, big = self.chains(m), self.horizon + 99
        s, p = x.ravel(), self.p.ravel().tolist()
        for (a, b), first in zip(self.pairs, m.bools(len(self.pairs)), strict=False):
            m.add(s[a] + p[a] <= s[b] + big * (1 - first))
            m.add(s[b] + p[b] <= s[a] + big * first)
        return x

    def cpsat(self, seconds: float, seed: int) -> Answer:
        m = CpSat()
        x = self.chains(m)
        for k in range(self.n):
            on = self.machine == k
            m.m.add_no_overlap(
                [
                    m.m.new_fixed_size_interval_var(s, int(p), "")
                    for s, p in zip(x[on], self.p[on], strict=False)
                ]
            )
        return m.solve(x, seconds, seed)

    def check(self, x: np.ndarray) -> tuple[bool, float]:
        end = x + self.p
        ok = x.min() >= -1e-5 and (end[:, :-1] <= x[:, 1:] + 1e-5).all()
        for k in range(self.n):
            spans = sorted(zip(x[self.machine == k], end[self.machine == k], strict=False))
            ok &= all(a[1] <= b[0] + 1e-5 for a, b in itertools.pairwise(spans))
        return ok, round(end.max())


class Cutting(Problem):
    """Cutting stock: how often to cut each of 1,500 patterns, for 30 widths with demands up to 400."""

    def generate(self) -> None:
        r = np.random.default_rng(12)
        k, n = self.size((30, 1500), (6, 12))
        width, self.demand, found = r.integers(300, 2400, k), r.integers(20, 400, k), set()
        while len(found) < n:
            left, cut = 5600, [0] * k
            while (width <= left).any():
                i = r.choice(np.flatnonzero(width <= left))
                cut[i], left = cut[i] + 1, left - width[i]
            found.add(tuple(cut))
        self.a = np.array(sorted(found)).T

    def ours(self) -> Model:
        x = Integer("x", self.a.shape[1], lower=0, upper=400)
        return Model().minimize(x.sum()).subject_to(self.a @ x >= self.demand)

    def linear(self, m: Rows) -> np.ndarray:
        x = m.ints(self.a.shape[1], 0, 400)
        for row, d in zip(self.a, self.demand, strict=False):
            m.add(m.dot(row, x) >= int(d))
        m.minimize(m.sum(x))
        return x

    def check(self, x: np.ndarray) -> tuple[bool, float]:
        return x.min() >= 0 and (self.a @ x >= self.demand).all(), x.sum()


class LotSizing(Problem):
    """12 products x 24 weeks on one line, with set-ups; lots up to 2,000 (continuous in HiGHS)."""

    def generate(self) -> None:
        r = np.random.default_rng(13)
        n, t = self.size((12, 24), (2, 4))
        self.demand = r.integers(50, 400, (n, t)) * (r.random((n, t)) < 0.8)
        self.demand[:, 0] //= 2
        self.setup, self.hold, self.cap = r.integers(500, 3000, n), r.integers(1, 5, n), 290 * n

    def ours(self) -> Model:
        x, y = Integer("x", self.demand.shape, lower=0, upper=2000), Binary("y", self.demand.shape)
        stock = np.cumsum(x - self.demand, axis=1)
        m = Model().minimize((self.setup @ y + self.hold @ stock).sum())
        return m.subject_to(stock >= 0, x <= 2000 * y, (x + 50 * y).sum(axis=0) <= self.cap)

    def linear(self, m: Rows) -> np.ndarray:
        shape = self.demand.shape
        x, stock, y = m.ints(shape, 0, 2000, real=True), m.ints(shape, 0, 8000, real=True), m.bools(*shape)
        for i, t in np.ndindex(shape):
            m.add((stock[i, t - 1] if t else 0) + x[i, t] - stock[i, t] == int(self.demand[i, t]))
            m.add(x[i, t] <= 2000 * y[i, t])
        for t in range(shape[1]):
            m.add(m.sum(x[:, t]) + 50 * m.sum(y[:, t]) <= self.cap)
        m.minimize(m.sum(m.dot(self.setup, y[:, t]) + m.dot(self.hold, stock[:, t]) for t in range(shape[1])))
        return x

    def check(self, x: np.ndarray) -> tuple[bool, float]:
        stock, on = (x - self.demand).cumsum(1), x > 1e-4
        ok = (
            stock.min() >= -1e-4
            and x.min() >= -1e-4
            and x.max() <= 2000.0001
            and (x + 50 * on).sum(0).max() <= self.cap + 1e-4
        )
        return ok, round((self.setup @ on + self.hold @ stock).sum())


class Power(Problem):
    """Unit commitment: 30 units x 24 hours, output up to 500 MW, ramps, and at least 3 hours up."""

    def generate(self) -> None:
        r = np.random.default_rng(14)
        self.n, self.t = self.size((30, 24), (4, 5))
        self.hi = r.integers(50, 500, self.n)
        self.lo, self.ramp = self.hi * 3 // 10, self.hi // 2
        self.fuel, self.idle, self.start = (
            r.integers(15, 45, self.n),
            r.integers(200, 900, self.n),
            r.integers(500, 5000, self.n),
        )
        self.load = (self.hi.sum() * (0.55 - 0.25 * np.cos(np.arange(self.t) * np.pi / 12))).astype(int)

    def ours(self) -> Model:
        hi, shape = self.hi[:, None], (self.n, self.t)
        x, on = Integer("x", shape, lower=0, upper=hi), Binary("on", shape)
        starts = on[:, 1:] & ~on[:, :-1]
        m = Model().minimize((self.fuel @ x + self.idle @ on).sum() + (self.start @ starts).sum())
        m.subject_to(
            x.sum(axis=0) == self.load,
            x <= hi * on,
            x >= self.lo[:, None] * on,
            abs(np.diff(x, axis=1)) <= self.ramp[:, None],
        )
        return m.subject_to(on[:, 1:-k] - on[:, : -k - 1] <= on[:, 1 + k :] for k in (1, 2))

    def linear(self, m: Rows) -> np.ndarray:
        shape = (self.n, self.t)
        x, on, up = m.ints(shape, 0, self.hi[:, None], real=True), m.bools(*shape), m.bools(*shape)
        for i, t in np.ndindex(shape):
            m.add(x[i, t] <= int(self.hi[i]) * on[i, t])
            m.add(x[i, t] >= int(self.lo[i]) * on[i, t])
            if t:
                m.add(x[i, t] - x[i, t - 1] <= int(self.ramp[i]))
                m.add(x[i, t - 1] - x[i, t] <= int(self.ramp[i]))
                m.add(up[i, t] >= on[i, t] - on[i, t - 1])
                for later in on[i, t + 1 : t + 3]:
                    m.add(on[i, t] - on[i, t - 1] <= later)
        for t in range(self.t):
            m.add(m.sum(x[:, t]) == int(self.load[t]))
        m.minimize(
            m.sum(
                m.dot(self.fuel, x[:, t]) + m.dot(self.idle, on[:, t]) + m.dot(self.start, up[:, t])
                for t in range(self.t)
            )
        )
        return x

    def check(self, x: np.ndarray) -> tuple[bool, float]:
        ok, cost = abs(x.sum(0) - self.load).max() < 1e-4, 0
        for i, row in enumerate(x):
            on = "".join("01"[int(v > 1e-4)] for v in row)
            ok &= "010" not in on and "0110" not in on and abs(np.diff(row)).max() <= self.ramp[i] + 1e-4
            ok &= all(abs(v) <= 1e-4 or self.lo[i] - 1e-4 <= v <= self.hi[i] + 1e-4 for v in row)
            cost += self.fuel[i] * row.sum() + self.idle[i] * on.count("1") + self.start[i] * on.count("01")
        return ok, round(cost)
