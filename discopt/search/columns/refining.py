"""A walk from point to point: give back some of the columns taken, and dive again."""

from __future__ import annotations

import math

import numpy as np

from discopt.numerics.csr import with_data
from discopt.program.milp import Milp
from discopt.program.program import Bits, Floats, Indices
from discopt.search.budget import Budget
from discopt.search.columns.dive_kernel import COMPLETE, PAUSED
from discopt.search.columns.diver import Diver, Manner

_NONE = np.zeros(0, dtype=np.int64)
_ROUNDS = 12, 40  # For the whole relaxation.
_SETTLED = 3e-4  # It is solved once a round moves its value by less than this share.
_SHARES = 0.15, 1.0  # Of the columns, given back at once.
_HOPS = 3
_NEAR_NOISE, _WASTE_NOISE, _RARE_NOISE = 0.3, 0.7, 1.0  # Spreads of the random factors on doubts.
_SETUP_SECONDS = 1e-3


class Refining:
    """Call `price` until it `is_priced`, then `step`. The point may break rows, and pays fines for that."""

    def __init__(self, milp: Milp, random: np.random.Generator) -> None:
        self._milp, self._random, self._diver = milp, random, Diver(milp, random)
        self._diver.begin(_NONE, _NONE, math.inf, Manner(waiting=2 * _ROUNDS[1]))
        self._estimates: list[float] = []
        self.is_priced, self._is_diving, self.dives = False, False, 0
        self._taken: Indices = _NONE
        self.value, self._broken = math.inf, np.zeros(0, dtype=bool)

    def price(self, budget: Budget) -> Floats | None:
        """One round on the whole relaxation; its multipliers, if that was the last."""
        diver, estimates = self._diver, self._estimates
        diver.advance(budget, rounds=1)
        estimates.append(diver.estimate - self._milp.offset)
        settled = np.ptp(estimates[-3:]) <= _SETTLED * abs(estimates[-1])
        if len(estimates) < _ROUNDS[0 if settled else 1]:
            return None
        diver.keep_root()
        self.is_priced = True
        self._reduced = np.maximum(self._milp.cost + diver.columns @ diver.prices, 0)
        used = np.flatnonzero(diver.levels > 0)
        support = diver.columns[used]
        lengths = np.diff(support.indptr)
        self._support = with_data(support, np.sqrt(diver.levels[used] / lengths.clip(1)).repeat(lengths))
        self._degrees = np.maximum(self._support.T @ self._support.sum(axis=1), 1e-9)
        return diver.multipliers

    def follow(self, point: Bits) -> None:
        self._consider(np.flatnonzero(point))

    def step(self, budget: Budget) -> Bits | None:
        """Dive for a moment; return the walk's point if that has become better."""
        if not self._is_diving:
            self._begin()
            budget.charge(_SETUP_SECONDS)
        outcome, value = self._diver.advance(budget), self.value
        self._is_diving = outcome == PAUSED
        self.dives += not self._is_diving
        if outcome == COMPLETE:
            self._consider(np.flatnonzero(point := self._diver.point))
            if self.value < value:
                return point.view(np.uint8)
        return None

    def _consider(self, taken: Indices) -> None:
        value, broken = self._diver.appraise(taken)
        if value <= self.value:
            self._taken, self.value, self._broken = taken, value, broken

    def _begin(self) -> None:
        random, taken = self._random, self._taken
        if not (self.dives and len(taken)):
            self._diver.begin(_NONE, _NONE, math.inf, Manner(waiting=1))
            return
        doubts = (self._nearness, self._waste, self._rarity)[random.integers(3)]()
        count = max(int(math.exp(random.uniform(*np.log(_SHARES))) * len(taken)), 2)
        self._diver.begin(taken[np.argsort(-doubts)[count:]], _NONE, self.value, Manner())

    def _noise(self, spread: float) -> Floats:
        return np.exp(spread * self._random.standard_normal(len(self._taken)))

    def _nearness(self) -> Floats:
        """To a broken row or a wasteful column, along the columns that the relaxation uses."""
        own = abs(self._diver.columns[self._taken])
        if self._broken.any():
            wave = np.zeros(len(self._broken))
            wave[self._random.choice(np.flatnonzero(self._broken))] = 1
        else:
            wave = own[[int(np.argmax(self._waste()))]].toarray()[0]
        for _ in range(_HOPS):
            wave = self._support.T @ (self._support @ wave) / self._degrees
        return (own @ wave / np.maximum(own.sum(axis=1), 1e-9) + 1e-12) * self._noise(_NEAR_NOISE)

    def _waste(self) -> Floats:
        """Each column's part in the gap to the relaxation (Caprara, Fischetti and Toth, 1999)."""
        own = self._diver.columns[self._taken]
        sums = own.sum(axis=0)
        idle = self._diver.idle(sums) * np.abs(self._diver.prices) / np.maximum(np.abs(sums), 1)
        waste = self._reduced[self._taken] + abs(own) @ idle
        return (waste + 0.3 * waste.mean() + 1e-300) * self._noise(_WASTE_NOISE)

    def _rarity(self) -> Floats:
        return self._noise(_RARE_NOISE) / (self._diver.levels[self._taken] + 0.1)
