"""Random non-linear models small enough for brute force.

Each is one function of (x, a namespace of functions), so that discopt and NumPy read the same statement.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import discopt
from discopt.program.program import Floats

_TERMS: tuple[Callable[[Any, Any, Any], Any], ...] = (
    lambda f, u, v: u**2,
    lambda f, u, v: u**3 / 10,
    lambda f, u, v: u * v,
    lambda f, u, v: f.abs(u),
    lambda f, u, v: f.maximum(u, v),
    lambda f, u, v: f.minimum(u, 0),
    lambda f, u, v: 3 * f.sin(u) * f.cos(v),
    lambda f, u, v: 3 * f.tanh(u),
    lambda f, u, v: f.exp(u / 3),
    lambda f, u, v: f.log(1 + u**2),
    lambda f, u, v: u / (1 + v**2),
    lambda f, u, v: f.where(u >= v, u, v**2),
    lambda f, u, v: f.sqrt(1 + (u**2).sum(axis=0)) * f.tanh(v),
    lambda f, u, v: f.log(u + 3),
    lambda f, u, v: f.sqrt(u + 2),
    lambda f, u, v: u / v,
)


class Verdict(NamedTuple):
    optimal: bool
    wrong: bool
    """The answer is infeasible, or its objective is not its value."""


class SmallModel:
    """An objective and up to three rows of random terms, some partly undefined, over 6 to 18 bits."""

    def __init__(self, seed: int) -> None:
        rng, self.seed = np.random.default_rng(seed), seed
        self.size = int(rng.integers(6, 19))
        self.scales = 10.0 ** rng.choice([-6, 0, 0, 6], 4)
        self.rows, self.count = int(rng.integers(0, 4)), int(rng.integers(2, self.size - 1))
        self.counted = rng.choice(["no", "at most", "exactly"])
        self.points = (np.arange(2**self.size) >> np.arange(self.size)[:, None] & 1).astype(float)
        with np.errstate(all="ignore"):
            self.values, *loads = self._functions(self.points, np)
        ones = self.points.sum(axis=0)
        self.feasible = np.isfinite([self.values, *loads]).all(axis=0)
        self.feasible &= {"no": True, "at most": ones <= self.count, "exactly": ones == self.count}[
            self.counted
        ]
        self.limits = [self._limit(load, rng.uniform(0.1, 0.7)) for load in loads]

    def _limit(self, load: Floats, share: float) -> float:
        """Cut off part of the feasible points, with a bound well clear of every one's load."""
        seen = np.unique(load[self.feasible])
        gaps = np.flatnonzero(np.diff(seen) > 1e-7 * np.abs(seen[1:]))
        if not len(gaps):
            return 2 * float(np.abs(seen).max(initial=1.0))
        at = gaps[int(share * len(gaps))]
        limit = float(seen[at : at + 2].mean())
        self.feasible &= load <= limit
        return limit

    def _functions(self, x: Any, f: Any) -> list[Any]:
        """For x [size, points]: the objective, then each row."""
        rng = np.random.default_rng([self.seed, 1])

        def sums(count: int) -> Any:
            weights = rng.normal(size=(count, self.size)) * (rng.random((count, self.size)) < 0.6)
            return weights @ x + rng.normal(size=(count, 1))

        def function(terms: int) -> Any:
            total = sums(1)[0] + rng.normal() * f.prod(x[rng.choice(self.size, 3, replace=False)], axis=0)
            for kind in rng.integers(len(_TERMS), size=terms):
                total = total + rng.normal(size=2) @ _TERMS[kind](f, sums(2), sums(2))
            return total

        return [
            scale * function(terms) for scale, terms in zip(self.scales, [3] + [1] * self.rows, strict=False)
        ]

    def model(self) -> discopt.Model:
        x = discopt.Binary("x", (self.size, 1))
        objective, *loads = self._functions(x, discopt)
        model = discopt.Model().minimize(objective[0])
        model.subject_to(load[0] <= limit for load, limit in zip(loads, self.limits, strict=True))
        if self.counted != "no":
            model.subject_to(x.sum() == self.count if self.counted == "exactly" else x.sum() <= self.count)
        return model

    def judge(self, result: discopt.Result) -> Verdict:
        if result.objective is None:
            return Verdict(not self.feasible.any(), self.feasible.any() and result.status == "infeasible")
        index = int(np.ravel(result["x"]) @ 2 ** np.arange(self.size))
        close = {"rtol": 1e-9, "atol": 1e-9 * self.scales[0]}
        if not self.feasible[index] or not np.isclose(result.objective, self.values[index], **close):
            return Verdict(False, True)
        optimal = bool(np.isclose(result.objective, self.values[self.feasible].min(), **close))
        return Verdict(optimal, result.status == "optimal" and not optimal)

    def solve(self) -> Verdict:
        method = discopt.Conga(exact=False)
        return self.judge(self.model().solve(method=method, seed=self.seed, progress=False))
