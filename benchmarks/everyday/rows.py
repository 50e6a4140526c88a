"""One thin layer, so that a linear model is written once for CP-SAT, HiGHS and discopt."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from benchmarks.scoreboard.exact_peers import CP_SAT_WORKERS


class Answer(NamedTuple):
    x: np.ndarray | None
    bound: float | None = None
    proven: bool = False


class Rows:
    """A subclass has `add`, `minimize`, `sum`, `var` and `solve`. `real` allows a continuous variable."""

    add: Any
    minimize: Any
    sum: Any

    def var(self, lo: int, hi: int, real: bool = False) -> Any:
        raise NotImplementedError

    def solve(self, x: np.ndarray, seconds: float, seed: int) -> Answer:
        raise NotImplementedError

    def ints(
        self, shape: int | tuple[int, ...], lo: ArrayLike, hi: ArrayLike, real: bool = False
    ) -> np.ndarray:
        low, high, out = np.broadcast_to(lo, shape), np.broadcast_to(hi, shape), np.empty(shape, object)
        for at in np.ndindex(out.shape):
            out[at] = self.var(int(low[at]), int(high[at]), real)
        return out

    def bools(self, *shape: int) -> np.ndarray:
        return self.ints(shape, 0, 1)

    def dot(self, c: ArrayLike, x: ArrayLike) -> Any:
        return self.sum(int(a) * v for a, v in zip(np.ravel(c), np.ravel(x), strict=True) if a)


def _shaped(values: Iterable[float], like: np.ndarray) -> np.ndarray:
    return np.array(list(values)).reshape(like.shape)


class CpSat(Rows):
    def __init__(self) -> None:
        from ortools.sat.python import cp_model

        self.cp, self.m = cp_model, cp_model.CpModel()
        self.add, self.minimize = self.m.add, self.m.minimize
        self.sum = lambda terms: cp_model.LinearExpr.sum(list(terms))

    def var(self, lo: int, hi: int, real: bool = False) -> Any:
        return self.m.new_bool_var("") if (lo, hi) == (0, 1) else self.m.new_int_var(lo, hi, "")

    def solve(self, x: np.ndarray, seconds: float, seed: int) -> Answer:
        solver = self.cp.CpSolver()
        solver.parameters.num_workers, solver.parameters.random_seed = CP_SAT_WORKERS, seed
        solver.parameters.max_time_in_seconds = seconds
        if (status := solver.solve(self.m)) not in (self.cp.OPTIMAL, self.cp.FEASIBLE):
            return Answer(None)
        return Answer(
            _shaped(map(solver.value, x.flat), x), solver.best_objective_bound, status == self.cp.OPTIMAL
        )


class Highs(Rows):
    def __init__(self) -> None:
        import highspy

        self.types, self.h = highspy.HighsVarType, highspy.Highs()
        self.h.silent()
        self.add, self.sum, self.minimize = self.h.addConstr, self.h.qsum, self.h.setObjective

    def var(self, lo: int, hi: int, real: bool = False) -> Any:
        return self.h.addVariable(lo, hi, type=self.types.kContinuous if real else self.types.kInteger)

    def solve(self, x: np.ndarray, seconds: float, seed: int) -> Answer:
        highs = self.h
        for option, value in {"time_limit": float(seconds), "mip_rel_gap": 0.0, "random_seed": seed}.items():
            highs.setOptionValue(option, value)
        highs.run()
        if not (solution := highs.getSolution()).value_valid:
            return Answer(None)
        found = np.array(solution.col_value)[_shaped((v.index for v in x.flat), x)]
        if np.allclose(found, np.rint(found), atol=1e-5, rtol=0):
            found = np.rint(found).astype(int)
        return Answer(found, highs.getInfo().mip_dual_bound, highs.getModelStatus().name == "kOptimal")


class Port(Rows):
    """discopt on the very rows that HiGHS gets, as a PuLP user would port them."""

    def __init__(self) -> None:
        import discopt

        self.d, self.m, self.count = discopt, discopt.Model(), itertools.count()
        self.add, self.minimize, self.sum = self.m.subject_to, self.m.minimize, sum

    def var(self, lo: int, hi: int, real: bool = False) -> Any:
        name = f"v{next(self.count)}"
        return self.d.Binary(name) if (lo, hi) == (0, 1) else self.d.Integer(name, lower=lo, upper=hi)

    def solve(self, x: np.ndarray, seconds: float, seed: int) -> Answer:
        result = self.m.solve(time_limit=seconds, seed=seed, progress=False)
        found = None if result.objective is None else _shaped((int(result[v]) for v in x.flat), x)
        return Answer(found, result.bound, result.status == "optimal")
