"""Rosters and timetables."""

from __future__ import annotations

import itertools

import numpy as np

from benchmarks.everyday.problem import Problem, one_hot
from benchmarks.everyday.rows import Rows
from discopt import Binary, Model, OneHot


class Nurses(Problem):
    """40 nurses x 28 days x (early, late, night, off): sequence rules, wishes, and nights shared evenly."""

    def generate(self) -> None:
        r = np.random.default_rng(1)
        self.n, self.d = self.size((40, 28), (10, 7))
        self.need = np.rint(np.array([0.25, 0.22, 0.13]) * self.n).astype(int) + r.integers(
            -1, 1, (self.d, 3)
        ) * (self.n > 10)
        self.cost = r.integers(0, 10, (self.n, self.d, 4))
        self.lo, self.hi, self.weekends = self.d // 2, self.d * 5 // 7, max(1, self.d // 14)

    def ours(self) -> Model:
        x = OneHot("x", (self.n, self.d, 4))
        early, late, night, off = (x[:, :, s] for s in range(4))
        work, nights = 1 - off, night.sum(axis=1)
        m = Model().minimize((self.cost * x).sum() + 50 * (nights.max() - nights.min()))
        m.subject_to(x[:, :, :3].sum(axis=0) >= self.need, name="cover")
        m.subject_to(
            night[:, :-1] + early[:, 1:] + late[:, 1:] <= 1, late[:, :-1] + early[:, 1:] <= 1, name="rest"
        )
        m.subject_to((work[:, t : t + 6].sum(axis=1) <= 5 for t in range(self.d - 5)), name="at most five")
        m.subject_to(
            work[:, 1:-1] <= work[:, :-2] + work[:, 2:], off[:, 1:-1] <= off[:, :-2] + off[:, 2:], name="runs"
        )
        m.subject_to(work.sum(axis=1) >= self.lo, work.sum(axis=1) <= self.hi, name="contract")
        return m.subject_to((work[:, 5::7] | work[:, 6::7]).sum(axis=1) <= self.weekends + 1, name="weekends")

    def linear(self, m: Rows) -> np.ndarray:
        x, most, least = m.bools(self.n, self.d, 4), m.var(0, self.d), m.var(0, self.d)
        for t, s in np.ndindex(self.d, 3):
            m.add(m.sum(x[:, t, s]) >= int(self.need[t, s]))
        for y in x:
            off, weekend = y[:, 3], m.bools(self.d // 7)
            for t in range(self.d):
                m.add(m.sum(y[t]) == 1)
                if t:
                    m.add(y[t - 1, 2] + y[t, 0] + y[t, 1] <= 1)
                    m.add(y[t - 1, 1] + y[t, 0] <= 1)
                if t > 1:
                    m.add(off[t - 2] + off[t] - off[t - 1] <= 1)
                    m.add(off[t - 1] <= off[t - 2] + off[t])
                if t > 4:
                    m.add(m.sum(off[t - 5 : t + 1]) >= 1)
                if t % 7 > 4:
                    m.add(weekend[t // 7] + off[t] >= 1)
            m.add(m.sum(off) <= self.d - self.lo)
            m.add(m.sum(off) >= self.d - self.hi)
            m.add(m.sum(weekend) <= self.weekends + 1)
            m.add(m.sum(y[:, 2]) <= most)
            m.add(m.sum(y[:, 2]) >= least)
        m.minimize(m.dot(self.cost, x) + 50 * (most - least))
        return x

    def check(self, x: np.ndarray) -> tuple[bool, float]:
        ok, rows = (
            one_hot(x) and (x.sum(0)[:, :3] >= self.need).all(),
            ["".join("ELN-"[s] for s in y) for y in x.argmax(2)],
        )
        for row in rows:
            w = "".join("-" if c == "-" else "W" for c in row)
            ok &= not any(p in row for p in ("NE", "NL", "LE")) and not any(
                p in w for p in ("WWWWWW", "-W-", "W-W")
            )
            ok &= self.lo <= w.count("W") <= self.hi
            ok &= sum("W" in w[t : t + 2] for t in range(5, self.d, 7)) <= self.weekends + 1
        nights = [row.count("N") for row in rows]
        return ok, (self.cost * x).sum() + 50 * (max(nights) - min(nights))


class School(Problem):
    """16 fully booked classes, 24 teachers, 5 days x 6 periods: fewest teacher days and disliked periods."""

    def generate(self) -> None:
        r = np.random.default_rng(2)
        classes, self.teachers = self.size((16, 24), (2, 6))
        hours, load, self.courses = [5, 4, 4, 3, 3, 3, 2, 2, 2, 2], np.zeros(self.teachers), []
        for c, h in itertools.product(range(classes), hours):
            t = np.argmin(load + 4 * r.random(self.teachers))
            load[t] += h
            self.courses.append((c, t, h))
        c, t, self.hours = np.array(self.courses).T
        self.of_class, self.of_teacher = (
            np.eye(classes, dtype=int)[c].T,
            np.eye(self.teachers, dtype=int)[t].T,
        )
        self.cost = r.integers(0, 4, (self.teachers, 5, 6))[t]

    def ours(self) -> Model:
        x = Binary("x", (len(self.courses), 5, 6))
        flat = x.reshape(-1, 30)
        busy = (self.of_teacher @ flat).reshape(-1, 5, 6)
        m = Model().minimize((self.cost * x).sum() + 10 * (busy.sum(axis=2) >= 1).sum())
        return m.subject_to(
            flat.sum(axis=1) == self.hours, self.of_class @ flat == 1, busy <= 1, x.sum(axis=2) <= 1
        )

    def linear(self, m: Rows) -> np.ndarray:
        x, comes = m.bools(len(self.courses), 5, 6), m.bools(self.teachers, 5)
        for y, h in zip(x, self.hours, strict=False):
            m.add(m.sum(y.ravel()) == int(h))
            for day in y:
                m.add(m.sum(day) <= 1)
        for d, p in np.ndindex(5, 6):
            for row in self.of_class:
                m.add(m.dot(row, x[:, d, p]) == 1)
            for t, row in enumerate(self.of_teacher):
                m.add(m.dot(row, x[:, d, p]) <= comes[t, d])
        m.minimize(m.dot(self.cost, x) + 10 * m.sum(comes.ravel()))
        return x

    def check(self, x: np.ndarray) -> tuple[bool, float]:
        lessons = [(k, *self.courses[k][:2], d, p) for k, d, p in np.argwhere(x == 1)]
        ok = (x.sum((1, 2)) == self.hours).all()
        for key in ((0, 3), (1, 3, 4), (2, 3, 4)):
            ok &= len({tuple(lesson[i] for i in key) for lesson in lessons}) == len(lessons)
        return ok, (self.cost * x).sum() + 10 * len({(lesson[2], lesson[3]) for lesson in lessons})
