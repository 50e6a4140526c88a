"""The operator for choices that compete for capacities: rounds of bidding, each firmer and firmer."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from discopt.numerics.rounding import ROUNDING
from discopt.program.program import Floats
from discopt.search.budget import Budget
from discopt.search.columns import packing_kernel as kernel
from discopt.search.columns.packing import Found, Packing, find_packing
from discopt.search.finding import Finding
from discopt.search.local.record_arrays import table
from discopt.search.operator import Bid, Operator
from discopt.search.situation import Situation

_WORK_SECONDS, _SLICE = 1.8e-10, 0.01
_MOST_CELLS = 30_000_000  # In one knapsack's table, of which little is touched after the first sweeps.
_OPTIONS = 10  # For each choice, on average: the cheapest by reduced cost. More while rounds fail.
_TYPICAL = 4  # The reduced cost of so many options for each choice is the first unit of firmness.
_FIRMEST = 6.0  # In that unit: a round that has not agreed by then would end at a poor point.
_FIRST_GROWTH = 0.012  # Of the firmness, in each sweep. Round n has this over the root of n.
_MANNERS = np.log([(0.01, 0.3), (0.05, 0.7), (0.05, 0.25), (0.005, 0.2), (0.002, 0.15)])
"""Ranges for a round: its first firmness, its stride and noise in units of that, impatience, and tide."""
_INHERITED = 0.6  # The chance that each of those is as in the best round.
_BOUND_SHARE, _BOUND_SWEEPS = 0.2, 3000
_BOUND_STRIDE, _BOUND_DECAY = 0.04, 0.997
_SWEEPS = 100  # Between two looks at the budget, at most.
_FRUITLESS = 15  # Rounds without a better point, after which the bid halves.


class Repack(Operator):
    name, weight, exact = "repacking", 60.0, True

    def __init__(self, situation: Situation) -> None:
        super().__init__(situation)
        self._found: Found | None = None
        self._packer: _Packer | None = None

    def suits(self) -> bool:
        milp = self.situation.milp if self.situation.program.is_linear else None
        self._found = None if milp is None else find_packing(milp)
        return self._found is not None and _cells(self._found.packing) <= _MOST_CELLS

    def bid(self) -> Bid | None:
        if self.situation.multipliers is None:
            return None
        return Bid(self.weight / (1 + (self._packer.failures / _FRUITLESS if self._packer else 0)))

    def run(self, budget: Budget) -> Iterator[Finding]:
        assert self._found is not None
        self._packer = self._packer or _Packer(self.situation, self._found)
        while not (budget.over or self.situation.ledger.closed):
            yield from self._packer.step(budget)


class _Bidding:
    """The bins of a packing, and what they hold."""

    def __init__(self, packing: Packing, prices: Floats, seed: int) -> None:
        count = len(packing.cost)
        self.packing, self.work = packing, 0
        self.market = kernel.Market(
            table(kernel.OPTION, count, cost=packing.cost, choice=packing.choice, weight=packing.weight),
            np.searchsorted(packing.bin, np.arange(len(packing.capacity) + 1)),
            packing.capacity,
            table(kernel.CHOICE, len(prices), price=prices, urgency=1),
            np.empty(count, dtype=np.int64),
            np.empty(count, dtype=np.int64),
            np.empty(count),
            np.empty(_cells(packing)),
            table(kernel.TERMS, 1, seed=seed, bound=-math.inf),
        )
        self.terms, self.prices = self.market.terms[0], self.market.choices["price"]

    def sweep(self, budget: Budget) -> bool:
        agreed = kernel.sweep(self.market, _SWEEPS, int(_SLICE / _WORK_SECONDS))
        self.work += self.terms["work"]
        budget.charge(5e-5 + self.terms["work"] * _WORK_SECONDS)
        return bool(agreed)

    @property
    def taken(self) -> Packing:
        return self.packing.only(np.flatnonzero(self.market.options["taken"]))


class _Packer:
    def __init__(self, situation: Situation, found: Found) -> None:
        assert situation.multipliers is not None and situation.duals is not None
        self._situation, self._packing = situation, found.packing
        packing, self._prices = found.packing, -found.sign * situation.multipliers[found.row]
        reduced = situation.duals.reduced[packing.variable]
        reduced = np.where(packing.variable < 0, -self._prices[packing.choice], reduced)
        self._ranking = np.argsort(reduced, kind="stable")
        typical, mean = (
            reduced[self._ranking[: _TYPICAL * len(self._prices)][-1]],
            np.abs(packing.cost).mean(),
        )
        self._firmness = max(min(typical, mean), 0.02 * mean) or 1.0
        self._stride = _BOUND_STRIDE * self._firmness
        self._bounding = _Bidding(packing, self._prices, 0) if found.is_exact else None
        self._bidding: _Bidding | None = None
        self._manner = self._best_manner = _MANNERS.mean(axis=1)
        self._options, self._record = _OPTIONS, math.inf
        self._rounds = self._work = self.failures = 0

    def step(self, budget: Budget) -> Iterator[Finding]:
        bounding, ledger = self._bounding, self._situation.ledger
        if bounding is not None and bounding.work < _BOUND_SHARE * self._work:
            yield from self._ascend(bounding, budget)
            return
        bidding = self._bidding = self._bidding or self._open_round()
        agreed, firmness = bidding.sweep(budget), bidding.terms["firmness"]
        if not agreed and firmness < _FIRMEST * self._firmness:
            return
        self._bidding, self._work, best = None, self._work + bidding.work, ledger.best
        if agreed:
            yield from self._offer(taken := bidding.taken)
            if (cost := taken.cost.sum()) <= self._record:
                self._record, self._prices, self._best_manner = cost, bidding.prices, self._manner
                self._firmness = math.sqrt(self._firmness * firmness)
        elif self._record == math.inf:  # Room may be so scarce that cost hardly matters.
            self._prices = self._prices if ledger.point is not None else bidding.prices
            self._options = min(self._options + _OPTIONS // 2, len(self._ranking))
            self._firmness = min(1.3 * self._firmness, np.abs(self._packing.cost).max() or 1.0)
        self.failures = 0 if ledger.best < best else self.failures + 1

    def _open_round(self) -> _Bidding:
        random, self._rounds = self._situation.random, self._rounds + 1
        core = self._packing.only(np.sort(self._ranking[: self._options * len(self._prices)]))
        prices = self._bounding.prices if self._bounding and random.random() < 0.5 else self._prices
        bidding = _Bidding(core, prices, int(random.integers(2**63)))
        if self._rounds > 1:
            inherited = random.random(len(_MANNERS)) < _INHERITED * (self._record < math.inf)
            self._manner = np.where(inherited, self._best_manner, random.uniform(*_MANNERS.T))
        terms = bidding.terms
        softest, stride, noise, terms["impatience"], terms["tide"] = np.exp(self._manner)
        firmness = softest * self._firmness
        terms["firmness"], terms["stride"], terms["noise"] = firmness, stride * firmness, noise * firmness
        terms["growth"] = 1 + _FIRST_GROWTH / math.sqrt(self._rounds)
        return bidding

    def _ascend(self, bounding: _Bidding, budget: Budget) -> Iterator[Finding]:
        """Subgradient steps on the whole model, since a bound needs every option."""
        ledger, packing, terms = self._situation.ledger, self._packing, bounding.terms
        if not terms["sweeps"]:
            terms["stride"], terms["growth"] = self._stride, _BOUND_DECAY
        if agreed := bounding.sweep(budget):
            yield from self._offer(bounding.taken)
        if agreed or terms["sweeps"] >= _BOUND_SWEEPS:
            self._bounding = None
        highest = np.abs(bounding.prices) + _SWEEPS * len(packing.capacity) * self._stride
        magnitude = np.abs(packing.cost).sum() + highest[packing.choice].sum() + abs(ledger.program.offset)
        rounding = max(ROUNDING, 1e-15 * len(packing.cost)) * magnitude
        yield from ledger.prove(ledger.program.offset + terms["bound"] - rounding)
        terms["bound"] = -math.inf

    def _offer(self, taken: Packing) -> Iterator[Finding]:
        point = np.zeros(self._situation.program.size + 1, dtype=np.uint8)
        point[taken.variable] = 1
        yield from self._situation.ledger.offer(point)


def _cells(packing: Packing) -> int:
    counts = np.bincount(packing.bin, packing.weight > 0, len(packing.capacity))
    return int(((counts + 1) * (packing.capacity + 1)).max())
