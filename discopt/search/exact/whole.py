"""The operators that bound or search the whole program."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from discopt.program.milp import Milp
from discopt.search.budget import Budget
from discopt.search.exact.highs import Highs, least_seconds
from discopt.search.exact.tree import Tree, fits_tree, new_memory
from discopt.search.finding import Finding
from discopt.search.operator import Bid, Operator
from discopt.search.situation import Situation

_RETRY = 3  # A method that cannot be resumed gets this many times longer on each attempt.
_RELAXATION_SECONDS = 2e-6  # For each nonzero; a first guess.
_MOST_NONZEROS = 3_000_000  # HiGHS cannot be stopped soon enough on more.
_FIXING_WEIGHT = 0.5  # For looking again at what reduced costs leave, which may by now be small.
_SHRUNK = 0.6  # A search starts afresh when no more than this share of its variables is left.


class Relax(Operator):
    """The linear relaxation. HiGHS only supplies multipliers, so the bound does not rest on its word."""

    name, weight, exact = "relaxation", 6.0, True

    def __init__(self, situation: Situation) -> None:
        super().__init__(situation)
        nonzeros = situation.program.size + situation.program.rows.nnz
        self._seconds = 0.02 + _RELAXATION_SECONDS * nonzeros
        self._useful = nonzeros <= _MOST_NONZEROS

    def suits(self) -> bool:
        return self._useful and (self.situation.milp is not None or self.situation.program.rows.nnz > 0)

    def bid(self) -> Bid | None:
        return Bid(10 / (1 + 30 * self._seconds) + 0.5, self._seconds) if self._useful else None

    def run(self, budget: Budget) -> Iterator[Finding]:
        situation = self.situation
        self._seconds *= _RETRY
        for model in situation.relaxations if situation.milp is None else [situation.milp]:
            highs = Highs(model)
            multipliers = highs.relax(budget)
            self._useful = highs.cut_short
            if highs.finished and model is situation.milp:
                situation.multipliers = multipliers
            if multipliers is not None:
                yield from situation.price(model, multipliers)


class WholeTree(Operator):
    """A search of all that reduced costs have not fixed. If it ends, the best point is optimal."""

    name, exact = "tree", True

    def __init__(self, situation: Situation) -> None:
        super().__init__(situation)
        self._tree: Tree | None = None
        self._seconds = 0.0
        self._settled: tuple[Milp | None] | None = None

    def suits(self) -> bool:
        return self.situation.milp is not None

    def bid(self) -> Bid | None:
        model = self.situation.last_remaining
        if model is None or model.size == 0:
            return None if self._settled and self._settled[0] is model else Bid(math.inf)
        if not self._can_search(model):
            return Bid(_FIXING_WEIGHT) if self.situation.is_stale and self.situation.is_tight else None
        # Most searches that end do so at once; the others are worth time only when far along.
        progress = self._tree.progress if self._tree and self._is_current(model) else 1.0
        return Bid(0.2 + 3 * min(1.0, max(progress * 20, 0.1 / (0.01 + self._seconds)) ** 2))

    def run(self, budget: Budget) -> Iterator[Finding]:
        ledger, model = self.situation.ledger, self.situation.remaining(budget.stop)
        if model is None or model.size == 0:
            self._settled = (model,)
            if model is not None:
                yield from ledger.offer(model.fixed)
            yield from ledger.prove(math.inf if model is None else model.offset)
        elif self._can_search(model):
            if self._tree is None or not self._is_current(model):
                self._tree = Tree(model, new_memory(), rigorous=True)
            yield from self._tree.search(ledger, budget)
            self._seconds += budget.spent
            if self._tree.finished:
                yield from ledger.prove(math.inf)

    def _can_search(self, model: Milp) -> bool:
        return fits_tree(model) and (self._tree is None or self._tree.is_open or not self._is_current(model))

    def _is_current(self, model: Milp) -> bool:
        return self._tree is not None and model.size > _SHRUNK * self._tree.milp.size


class WholeHighs(Operator):
    """The same by HiGHS, which cannot be paused."""

    name, exact = "highs", True

    def __init__(self, situation: Situation) -> None:
        super().__init__(situation)
        self._seconds, self._size, self._useful = 0.0, math.inf, True

    def suits(self) -> bool:
        return self.situation.milp is not None

    def bid(self) -> Bid | None:
        model = self.situation.last_remaining
        if not self._useful or model is None or model.size == 0 or model.nonzeros > _MOST_NONZEROS:
            return None
        seconds = 4 * least_seconds(model) + 0.05
        if model.size > _SHRUNK * self._size:
            seconds = max(seconds, _RETRY * self._seconds)
        return Bid(0.6 if self.situation.is_tight else 4, seconds)

    def run(self, budget: Budget) -> Iterator[Finding]:
        ledger, model = self.situation.ledger, self.situation.remaining(budget.stop)
        if model is None or model.size == 0:
            return
        self._seconds, self._size = budget.seconds, model.size
        best, start = ledger.point, None
        if best is not None and len(model.fixed) == len(best):
            start = best[model.variables]
            start = start if np.array_equal(model.expand(start), best) else None
        highs = Highs(model)
        yield from highs.search(ledger, budget, start)
        self._useful = highs.cut_short  # Else it has said all it can, or has failed.
        yield from ledger.prove(highs.bound)
