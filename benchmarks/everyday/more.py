"""Models whose natural spelling rests on maxima, absolute values, comparisons and cases."""

from __future__ import annotations

import numpy as np

import discopt
from benchmarks.everyday.problem import Problem, distances, one_hot
from benchmarks.everyday.rows import Rows
from discopt import Binary, Integer, Model, OneHot, Permutation


class Exams(Problem):
    """120 exams in up to 20 slots, none sharing a slot with one that it clashes with: the earliest end."""

    def generate(self) -> None:
        self.n, self.slots = self.size((120, 20), (7, 5))
        self.pairs = np.argwhere(np.triu(np.random.default_rng(31).random((self.n, self.n)) < 0.3, 1))

    def ours(self) -> Model:
        slot, (a, b) = Integer("x", self.n, lower=1, upper=self.slots), self.pairs.T
        return Model().minimize(slot.max()).subject_to(slot[a] != slot[b])

    def linear(self, m: Rows) -> np.ndarray:
        at, last = m.bools(self.n, self.slots), m.var(1, self.slots)
        for row in at:
            m.add(m.sum(row) == 1), m.add(m.dot(1 + np.arange(self.slots), row) <= last)
        for a, b in self.pairs:
            for one, other in zip(at[a], at[b], strict=True):
                m.add(one + other <= 1)
        m.minimize(1 * last)
        return at

    def check(self, x: np.ndarray) -> tuple[bool, float]:
        slot = x if x.ndim == 1 else 1 + x.argmax(axis=1)
        return (x.ndim == 1 or one_hot(x)) and all(slot[a] != slot[b] for a, b in self.pairs), slot.max()


class FlowShop(Problem):
    """20 jobs that pass 8 machines in one order: the earliest end."""

    def generate(self) -> None:
        self.p = np.random.default_rng(32).integers(1, 100, self.size((20, 8), (4, 3)))

    def ours(self) -> Model:
        times = Permutation("x", len(self.p)) @ self.p
        done = np.cumsum(times[0])
        for job in times[1:]:
            ends = [done[0] + job[0]]
            for machine in range(1, self.p.shape[1]):
                ends.append(discopt.maximum(ends[-1], done[machine]) + job[machine])
            done = discopt.stack(ends)
        return Model().minimize(done[-1])

    def linear(self, m: Rows) -> np.ndarray:
        x, done = m.bools(len(self.p), len(self.p)), m.ints(self.p.shape, 0, self.p.sum(), real=True)
        for line in (*x, *x.T):
            m.add(m.sum(line) == 1)
        for place, machine in np.ndindex(self.p.shape):
            time = m.dot(self.p[:, machine], x[place])
            m.add(done[place, machine] >= time + (done[place - 1, machine] if place else 0))
            if machine:
                m.add(done[place, machine] >= time + done[place, machine - 1])
        m.minimize(1 * done[-1, -1])
        return x

    def check(self, x: np.ndarray) -> tuple[bool, float]:
        free = [0] * self.p.shape[1]
        for job in x.argmax(axis=1):
            now = 0
            for machine, time in enumerate(self.p[job]):
                now = free[machine] = max(now, free[machine]) + time
        return one_hot(x) and one_hot(x.T), free[-1]


class Servers(Problem):
    """100 services, with processor and memory needs, on the cheapest of 40 servers."""

    def generate(self) -> None:
        r, (n, k) = np.random.default_rng(33), self.size((100, 40), (6, 4))
        self.needs, self.room = r.integers(5, 40, (2, n)), r.integers(70, 130, (2, k))
        self.rent = self.room.sum(axis=0) + r.integers(0, 40, k)

    def ours(self) -> Model:
        x = OneHot("x", (self.needs.shape[1], len(self.rent)))
        return Model().minimize(self.rent @ (x.sum(axis=0) > 0)).subject_to(self.needs @ x <= self.room)

    def linear(self, m: Rows) -> np.ndarray:
        x, on = m.bools(self.needs.shape[1], len(self.rent)), m.bools(len(self.rent))
        for row in x:
            m.add(m.sum(row) == 1)
        for kind, server in np.ndindex(self.room.shape):
            m.add(m.dot(self.needs[kind], x[:, server]) <= int(self.room[kind, server]) * on[server])
        m.minimize(m.dot(self.rent, on))
        return x

    def check(self, x: np.ndarray) -> tuple[bool, float]:
        return one_hot(x) and (self.needs @ x <= self.room).all(), self.rent[x.any(axis=0)].sum()


class Ambulances(Problem):
    """Stations within a budget, among 300 sites, for 2,000 districts that each want two within reach."""

    def generate(self) -> None:
        r, (n, k) = np.random.default_rng(34), self.size((2000, 300), (30, 10))
        self.near = 1 * (distances(1000 * r.random((n, 2)), 1000 * r.random((k, 2))) < self.size(110, 400))
        self.people, self.cost, self.budget = r.integers(1, 100, n), r.integers(20, 40, k), 4 * k + 40

    def ours(self) -> Model:
        x = Binary("x", len(self.cost))
        lacking = discopt.maximum(0, 2 - self.near @ x)
        return Model().minimize(self.people @ lacking).subject_to(self.cost @ x <= self.budget)

    def linear(self, m: Rows) -> np.ndarray:
        x, lacking = m.bools(len(self.cost)), m.ints(len(self.people), 0, 2, real=True)
        for row, short in zip(self.near, lacking, strict=True):
            m.add(m.dot(row, x) + short >= 2)
        m.add(m.dot(self.cost, x) <= self.budget)
        m.minimize(m.dot(self.people, lacking))
        return x

    def check(self, x: np.ndarray) -> tuple[bool, float]:
        return self.cost @ x <= self.budget, self.people @ (2 - self.near[:, x == 1].sum(axis=1)).clip(0)


class Teams(Problem):
    """96 people in 12 teams of 8 whose totals in 5 skills are as near to even as can be."""

    def generate(self) -> None:
        self.k, self.each, skills = self.size((12, 8, 5), (3, 2, 2))
        self.skill = np.random.default_rng(35).integers(0, 100, (skills, self.k * self.each))
        self.fair = self.skill.sum(axis=1) // self.k

    def ours(self) -> Model:
        x = OneHot("x", (self.k * self.each, self.k))
        uneven = abs(self.skill @ x - self.fair[:, None]).sum()
        return Model().minimize(uneven).subject_to(x.sum(axis=0) == self.each)

    def linear(self, m: Rows) -> np.ndarray:
        x, off = m.bools(self.k * self.each, self.k), m.ints((len(self.skill), self.k), 0, 800, real=True)
        for row in x:
            m.add(m.sum(row) == 1)
        for team in x.T:
            m.add(m.sum(team) == self.each)
        for skill, team in np.ndindex(off.shape):
            gap = m.dot(self.skill[skill], x[:, team]) - int(self.fair[skill])
            m.add(gap <= off[skill, team]), m.add(gap + off[skill, team] >= 0)
        m.minimize(m.sum(off.ravel()))
        return x

    def check(self, x: np.ndarray) -> tuple[bool, float]:
        totals = np.array([self.skill[:, team == 1].sum(axis=1) for team in x.T])
        return one_hot(x) and (x.sum(axis=0) == self.each).all(), abs(totals - self.fair).sum()


class Purchases(Problem):
    """40 parts from 12 suppliers, who charge for each order and lower the price of a whole large one."""

    def generate(self) -> None:
        r, shape = np.random.default_rng(36), self.size((40, 12), (3, 2))
        self.demand, self.most, self.large = r.integers(100, 400, shape[0]), 250, r.integers(80, 200, shape)
        self.price, self.fee = r.integers(40, 60, shape), r.integers(200, 900, shape)
        self.cheap, self.capacity = (
            self.price - r.integers(3, 12, shape),
            self.demand.sum() * 11 // 10 // shape[1],
        )

    def ours(self) -> Model:
        x = Integer("x", self.price.shape, upper=self.most)
        cost = discopt.where(x >= self.large, self.cheap * x, self.price * x) + self.fee * (x > 0)
        return (
            Model()
            .minimize(cost.sum())
            .subject_to(x.sum(axis=1) >= self.demand, x.sum(axis=0) <= self.capacity)
        )

    def linear(self, m: Rows) -> np.ndarray:
        shape = self.price.shape
        x, few, many = (m.ints(shape, 0, self.most) for _ in range(3))
        small, big = m.bools(*shape), m.bools(*shape)
        for at in np.ndindex(shape):
            m.add(x[at] == few[at] + many[at]), m.add(small[at] + big[at] <= 1)
            m.add(few[at] <= int(self.large[at] - 1) * small[at])
            m.add(many[at] >= int(self.large[at]) * big[at]), m.add(many[at] <= self.most * big[at])
        for row, demand in zip(x, self.demand, strict=True):
            m.add(m.sum(row) >= int(demand))
        for column in x.T:
            m.add(m.sum(column) <= int(self.capacity))
        m.minimize(m.dot([self.price, self.cheap, self.fee, self.fee], [few, many, small, big]))
        return x

    def check(self, x: np.ndarray) -> tuple[bool, float]:
        ok = (x.sum(axis=1) >= self.demand).all() and x.sum(axis=0).max() <= self.capacity
        cost = sum(
            (self.cheap if x[at] >= self.large[at] else self.price)[at] * x[at] + self.fee[at]
            for at in zip(*np.nonzero(x), strict=True)
        )
        return ok and 0 <= x.min() <= x.max() <= self.most, cost
