"""The exact core for choices that compete for capacities: empty a few bins, and fill them again."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from discopt.numerics.rounding import ROUNDING
from discopt.program.program import Floats, Indices
from discopt.search.budget import Budget
from discopt.search.exact.packing import Packing, ascend, dive, find_packing
from discopt.search.finding import Finding
from discopt.search.operator import Bid, Operator
from discopt.search.situation import Situation

_CELL_SECONDS = 2e-10
_DIVE_WORK = 250_000_000  # Cells, about 50 ms.
_OPTIONS = 4  # For each choice, on average: the cheapest by reduced cost.
_BINS = 4, 14  # Emptied at once. Fewer leave nothing to gain, and more are seldom packed well.
_CHOICES = 50, 150  # Made again at once, for the same reasons.
_STEPS = 20, 70  # Subgradient steps at each stage of a dive.
_STRIDE = 0.05, 0.2  # In units of the dearest reduced cost that is considered.
_JITTER = 0.04  # On the prices, in that unit, so that dives differ.
_WHOLE_SHARE = 0.02  # Of the dives, which start from nothing.
_BOUND_SHARE, _BOUND_STEPS = 0.1, 100


class Repack(Operator):
    name, weight, exact = "repacking", 12.0, True

    def __init__(self, situation: Situation) -> None:
        super().__init__(situation)
        self._packer: _Packer | None = None

    @cached_property
    def _structure(self) -> tuple[Packing, Floats, Indices] | None:
        milp = self.situation.milp if self.situation.program.is_linear else None
        return None if milp is None else find_packing(milp)

    def suits(self) -> bool:
        return self._structure is not None

    def bid(self) -> Bid | None:
        if self.situation.multipliers is None:
            return None
        return Bid(self.weight) if self._packer is None or self._packer.affordable else None

    def run(self, budget: Budget) -> Iterator[Finding]:
        assert self._structure is not None
        self._packer = self._packer or _Packer(self.situation, *self._structure)
        while self._packer.affordable and not (budget.over or self.situation.ledger.closed):
            yield from self._packer.step(budget)


class _Packer:
    def __init__(self, situation: Situation, packing: Packing, sign: Floats, row: Indices) -> None:
        assert situation.multipliers is not None and situation.duals is not None
        self.situation, self._packing = situation, packing
        self._prices = -sign * situation.multipliers[row]
        reduced = situation.duals.reduced[packing.variable]
        self._reduced = np.where(packing.variable < 0, -self._prices[packing.choice], reduced)
        cheapest = np.sort(self._reduced)[: _OPTIONS * len(row)]
        self._reach = max(cheapest[-1], 0.0)
        self._unit = (
            max(min(self._reach, np.abs(packing.cost).mean()), 0.01 * np.abs(packing.cost).mean()) or 1.0
        )
        self._chosen: Indices | None = None
        self._cost = self._record = math.inf
        self._bounding = packing.workspace(self._prices)
        self._ascents = self._diving_work = 0
        self._refusals = 0

    @property
    def affordable(self) -> bool:
        return self._refusals < 20

    def step(self, budget: Budget) -> Iterator[Finding]:
        ledger, space = self.situation.ledger, self._bounding
        if ledger.best < self._record:
            self._adopt()
        if space is not None and space.work[0] < _BOUND_SHARE * self._diving_work and self._ascents < 30:
            yield from self._bound(budget)
            return
        chosen = self._dive(budget)
        if chosen is not None:
            self._chosen, self._cost = chosen, float(self._packing.cost[chosen].sum())
            if ledger.program.offset + self._cost <= ledger.cutoff:
                point = np.zeros(ledger.program.size + 1, dtype=np.uint8)
                point[self._packing.variable[chosen]] = 1
                yield from ledger.offer(point)

    def _adopt(self) -> None:
        packing, ledger = self._packing, self.situation.ledger
        assert ledger.point is not None
        self._chosen = np.zeros(len(self._prices), dtype=np.int64)
        for options in (packing.variable < 0, np.append(ledger.point, 0)[packing.variable] == 1):
            self._chosen[packing.choice[options]] = np.flatnonzero(options)
        self._cost, self._record = float(packing.cost[self._chosen].sum()), ledger.best

    def _bound(self, budget: Budget) -> Iterator[Finding]:
        """A few more steps on the whole model; a bound needs every option."""
        packing, space, ledger = self._packing, self._bounding, self.situation.ledger
        assert space is not None
        before, cells = space.work[0], len(packing.cost) * (int(space.room.max()) + 100)
        steps = min(_BOUND_STEPS, _DIVE_WORK // cells)
        if steps < 5:
            self._bounding = None
            return
        bound = ascend(packing, space, steps, self._unit * _STRIDE[1] * 0.85**self._ascents, math.inf)
        self._ascents += 1
        budget.charge((space.work[0] - before) * _CELL_SECONDS)
        magnitude = np.abs(packing.cost).sum() + np.abs(space.prices[packing.choice]).sum()
        rounding = max(ROUNDING, 1e-15 * len(packing.cost)) * (magnitude + abs(ledger.program.offset))
        yield from ledger.prove(ledger.program.offset + bound - rounding)

    def _dive(self, budget: Budget) -> Indices | None:
        """A packing that costs no more than the present one, if the dive finds one."""
        packing, random, chosen = self._packing, self.situation.random, self._chosen
        considered = self._reduced <= self._reach * random.uniform(1, 1.6)
        options: Indices
        if chosen is None or (random.random() < _WHOLE_SHARE and len(chosen) <= 3 * _CHOICES[1]):
            options, room, target = np.flatnonzero(considered), packing.capacity, self._cost
            chosen = np.full(len(self._prices), -1)
        else:
            considered[chosen] = True
            options, reopened = self._neighbourhood(chosen, considered)
            kept = chosen[~reopened]
            room = packing.capacity - np.bincount(
                packing.bin[kept], packing.weight[kept], len(packing.capacity)
            )
            target = float(packing.cost[chosen[reopened]].sum())
        choices, local = np.unique(packing.choice[options], return_inverse=True)
        part = packing.only(options, room.astype(np.int64))._replace(choice=local)
        space = part.workspace(
            self._prices[choices] + _JITTER * self._unit * random.standard_normal(len(choices))
        )
        budget.charge(3e-4 + 3e-8 * len(packing.cost))
        if space is None:
            self._refusals += 1
            return None
        steps, stride = int(_draw(random, _STEPS)), self._unit * _draw(random, _STRIDE)
        picks = np.empty(len(choices), dtype=np.int64)
        found = dive(part, space, picks, steps, stride, target + 1e-6 * self._unit, _DIVE_WORK)
        budget.charge(space.work[0] * _CELL_SECONDS)
        self._diving_work += space.work[0]
        self._refusals = self._refusals + 1 if space.work[0] >= _DIVE_WORK else 0
        if not found:
            return None
        chosen = chosen.copy()
        chosen[choices] = options[picks]
        return chosen if chosen.min() >= 0 else None

    def _neighbourhood(self, chosen: Indices, considered: np.ndarray) -> tuple[Indices, np.ndarray]:
        """The options in a few bins for the choices now made there; of those, the most doubtful."""
        packing, random = self._packing, self.situation.random
        emptied = random.permutation(len(packing.capacity)) < _draw(random, _BINS)
        emptied[-1] = True
        usable = considered & emptied[packing.bin] & emptied[packing.bin[chosen]][packing.choice]
        others = usable.copy()
        others[chosen] = False
        regret = np.full(len(chosen), math.inf)
        np.minimum.at(regret, packing.choice[others], self._reduced[others])
        regret += self._unit * random.random(len(chosen)) - self._reduced[chosen]
        doubtful = np.argsort(regret)[: int(_draw(random, _CHOICES))]
        reopened = np.zeros(len(chosen), dtype=bool)
        reopened[doubtful] = np.isfinite(regret[doubtful])
        return np.flatnonzero(usable & reopened[packing.choice]), reopened


def _draw(random: np.random.Generator, limits: tuple[float, float]) -> float:
    return math.exp(random.uniform(*np.log(limits)))
