"""`Diver`: the arrays of the dive kernel, and how to start it from a part of a point."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from discopt.numerics.csr import activity_range, per_row, with_data
from discopt.program.milp import Milp
from discopt.program.program import Floats, Indices, Mask
from discopt.search.budget import Budget
from discopt.search.columns import dive_kernel as kernel
from discopt.search.local.record_arrays import table

_WORK_SECONDS = 8e-9
_SLICE = 0.02  # Seconds between two looks at the budget.
_LEAST_BALANCE = 0.02  # Of the mean cost. Once the multipliers stand still, the balance would fall for ever.
_FINE = 3.0  # For a unit of a broken row, in dearest costs.


class Manner(NamedTuple):
    waiting: int = 3
    """Rounds before the first column is taken."""
    steps: int = 60
    """Of the relaxation, in each round."""
    pace: float = 0.04
    """The share of the columns still wanted that is taken in each round."""
    noise: float = 0.2


class Diver:
    def __init__(self, milp: Milp, random: np.random.Generator) -> None:
        self._milp, (count, size) = milp, milp.rows.shape
        largest = per_row(np.maximum, np.abs(milp.rows.data), milp.rows.indptr, 1)
        rising = per_row(np.logical_or, milp.rows.data > 0, milp.rows.indptr)
        self._scale = scale = np.where(rising, 1, -1) / largest
        self.columns = columns = with_data(milp.columns, milp.columns.data * scale[milp.columns.indices])
        self._unit = float(np.abs(milp.cost).max()) or 1.0
        lower, upper = np.sort([milp.lower * scale, milp.upper * scale], axis=0)
        least, most = np.sort(np.array(activity_range(milp.rows)) * scale, axis=0)
        marks = 1 + random.random(count)
        self._rows = table(kernel.ROW, count, lower=lower, upper=upper, least=least, most=most, mark=marks)
        heads = table(kernel.COLUMN, size, cost=milp.cost / self._unit, variable=np.arange(size))
        heads["first"], heads["last"] = columns.indptr[:-1], columns.indptr[1:]
        whole = kernel.Columns(heads, columns.indices.astype(np.uint32), columns.data)
        self._space = kernel.Space(
            whole,
            kernel.Columns(*map(np.empty_like, whole)),
            kernel.Columns(*map(np.empty_like, whole)),
            self._rows.copy(),
            np.zeros(count),
            np.zeros(count),
            np.zeros(size, dtype=np.uint8),
            np.zeros(2 << size.bit_length(), dtype=np.int32),
            np.empty(kernel.SHELVES * count),
            np.empty(kernel.SHELVES * count, dtype=np.int64),
            np.empty(64, dtype=np.int64),
            table(kernel.STATE, 1, fine=_FINE, seed=random.integers(2**63)),
        )
        self._state = self._space.state[0]
        self._root = np.zeros(count), float(np.abs(heads["cost"]).mean()) or 1.0
        self._state["least_balance"] = _LEAST_BALANCE * self._root[1]
        self.levels: Floats = heads["level"]
        """[variables] their values in the relaxation of the whole model."""

    @property
    def multipliers(self) -> Floats:
        return self._space.multipliers * self._scale * self._unit

    @property
    def prices(self) -> Floats:
        """[rows] the multipliers of the whole model's relaxation, for the rows as `columns` scales them."""
        return self._root[0] * self._unit

    def idle(self, sums: Floats) -> Floats:
        """[rows] how far each sum is from the side that has a price."""
        sides = np.where(self._root[0] > 0, self._rows["upper"], self._rows["lower"])
        return np.where(self._root[0] != 0, np.abs(sums - sides), 0.0)

    @property
    def estimate(self) -> float:
        return float(self._state["estimate"] * self._unit + self._milp.offset)

    @property
    def point(self) -> Mask:
        return self._space.status == kernel.TAKEN

    def begin(self, taken: Indices, barred: Indices, target: float, manner: Manner) -> None:
        """The dive is given up once it looks like ending above `target`."""
        space, state = self._space, self._state
        space.rows[:], space.status[:] = self._rows, kernel.OPEN
        space.rows["sum"] = self._sums(taken)
        space.status[taken], space.status[barred] = kernel.TAKEN, kernel.BARRED
        space.multipliers[:], state["balance"] = self._root
        state["cost"] = self._milp.cost[taken].sum() / self._unit
        state["target"] = (target - self._milp.offset) / self._unit
        state["count"], state["fresh"] = self._milp.size, True
        for name, value in manner._asdict().items():
            state[name] = value

    def advance(self, budget: Budget, rounds: int = 1000) -> int:
        outcome = kernel.advance(self._space, rounds, int(_SLICE / _WORK_SECONDS))
        budget.charge(1e-4 + self._state["work"] * _WORK_SECONDS)
        return int(outcome)

    def keep_root(self) -> None:
        """Later dives start from the relaxation as it now stands."""
        pool = self._space.pool.heads[: self._state["count"]]
        self.levels[:] = 0
        self.levels[pool["variable"]] = pool["level"]
        self._root = self._space.multipliers.copy(), float(self._state["balance"])

    def appraise(self, taken: Indices) -> tuple[float, Mask]:
        """What these columns cost, fines included, and the rows that they break."""
        sums = self._sums(taken)
        excess = np.maximum(self._rows["lower"] - sums, sums - self._rows["upper"])
        broken = excess > 1e-9
        fines = self._state["fine"] * self._unit * np.maximum(excess[broken], 1).sum()
        return float(self._milp.offset + self._milp.cost[taken].sum() + fines), broken

    def _sums(self, taken: Indices) -> Floats:
        part = self.columns[taken]
        return np.bincount(part.indices, part.data, len(self._rows)).astype(float, copy=False)
