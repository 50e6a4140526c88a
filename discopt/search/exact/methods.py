"""The exact methods that work on the whole program, each with its claim on the prover's time."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from discopt.program.milp import Milp
from discopt.search.budget import Budget
from discopt.search.exact.beam import Knapsack
from discopt.search.exact.enumeration import Enumeration
from discopt.search.exact.highs import Highs, least_seconds
from discopt.search.exact.tree import Tree, fits_tree, new_memory
from discopt.search.finding import Finding, Stop
from discopt.search.situation import Bid, Situation

_RETRY = 3  # A method that cannot be resumed gets this many times longer on each attempt.
_LONGEST_ENUMERATION = 20.0  # Seconds.
_FIRST_WIDTH, _WIDENING, _WIDEST = 2048, 4, 1 << 21  # The widest beam takes 300 MB.
_RELAXATION_SECONDS = 2e-6  # For each nonzero; a first guess.
_MOST_NONZEROS = 3_000_000  # HiGHS cannot be stopped soon enough on more.
_SHRUNK = 0.6  # A search starts afresh when no more than this share of its variables is left.


def never() -> bool:
    return False


class Enumerate:
    def __init__(self, situation: Situation) -> None:
        self._situation = situation
        self._enumeration = Enumeration(situation.program, situation.ledger)
        self.run = self._enumeration.run

    @property
    def seconds_needed(self) -> float:
        return self._enumeration.seconds_needed

    def bid(self) -> Bid | None:
        if self.seconds_needed > _LONGEST_ENUMERATION:
            return None
        return Bid(1 / (0.1 + self.seconds_needed) if self._situation.program.is_linear else 4)


class OneRow:
    """The dynamic program, with a wider beam each time."""

    def __init__(self, situation: Situation) -> None:
        self._situation, program = situation, situation.program
        self._knapsack: Knapsack | None = None
        self._width, self._seconds = _FIRST_WIDTH, 0.0
        self._useful = program.is_linear and program.row_count == 1

    def bid(self) -> Bid | None:
        return Bid(120, self._seconds) if self._useful else None

    def run(self, budget: Budget) -> Iterator[Finding]:
        self._knapsack = self._knapsack or Knapsack(self._situation.program, self._situation.ledger)
        yield from self._knapsack.run(self._width, budget)
        # With room to spare: the light items come last, so a beam that is cut short has found little.
        self._seconds = 1.5 * _WIDENING * min(budget.spent, 2 * self._knapsack.estimated_seconds)
        if not budget.over:
            self._width *= _WIDENING
        self._useful = not self._knapsack.exhausted and self._width <= _WIDEST


class Relax:
    """The linear relaxation. HiGHS only supplies multipliers, so the bound does not rest on its word."""

    def __init__(self, situation: Situation) -> None:
        self._situation = situation
        nonzeros = situation.program.size + situation.program.rows.nnz
        self._seconds = 0.02 + _RELAXATION_SECONDS * nonzeros
        self._useful = nonzeros <= _MOST_NONZEROS

    def bid(self) -> Bid | None:
        situation = self._situation
        if not self._useful or (situation.milp is None and not situation.program.rows.nnz):
            return None
        return Bid(10 / (1 + 30 * self._seconds) + 0.5, self._seconds)

    def run(self, budget: Budget) -> Iterator[Finding]:
        situation = self._situation
        self._seconds *= _RETRY
        for model in situation.relaxations if situation.milp is None else [situation.milp]:
            highs = Highs(model)
            multipliers = highs.relax(budget)
            self._useful = highs.cut_short
            if highs.finished and model is situation.milp:
                situation.multipliers = multipliers
            if multipliers is not None:
                yield from situation.price(model, multipliers)


class _OnRemaining:
    """A search of all that reduced costs have not fixed. If it ends, the best point is optimal."""

    def __init__(self, situation: Situation) -> None:
        self._situation = situation

    def _model(self, stop: Stop = never) -> Milp | None:
        situation = self._situation
        return situation.remaining(stop) if situation.milp is not None else None

    def _settle(self, model: Milp | None) -> Iterator[Finding]:
        """Conclude from a model that has no point, or just one."""
        if model is not None:
            yield from self._situation.ledger.offer(model.fixed)
        yield from self._situation.ledger.prove(math.inf if model is None else model.offset)


class WholeTree(_OnRemaining):
    def __init__(self, situation: Situation) -> None:
        super().__init__(situation)
        self._tree: Tree | None = None
        self._seconds = 0.0
        self._settled: tuple[Milp | None] | None = None

    def bid(self) -> Bid | None:
        if self._situation.milp is None:
            return None
        model = self._model()
        if model is None or model.size == 0:
            return None if self._settled and self._settled[0] is model else Bid(math.inf)
        if not fits_tree(model) or (self._is_current(model) and not (self._tree and self._tree.is_open)):
            return None
        # Most searches that end do so at once; the others are worth time only when far along.
        progress = self._tree.progress if self._tree and self._is_current(model) else 1.0
        return Bid(0.2 + 3 * min(1.0, max(progress * 20, 0.1 / (0.01 + self._seconds)) ** 2))

    def run(self, budget: Budget) -> Iterator[Finding]:
        ledger, model = self._situation.ledger, self._model(budget.stop)
        if model is None or model.size == 0:
            self._settled = (model,)
            yield from self._settle(model)
            return
        if self._tree is None or not self._is_current(model):
            self._tree = Tree(model, new_memory(), rigorous=True)
        yield from self._tree.search(ledger, budget)
        self._seconds += budget.spent
        if self._tree.finished:
            yield from ledger.prove(math.inf)

    def _is_current(self, model: Milp) -> bool:
        return self._tree is not None and model.size > _SHRUNK * self._tree.milp.size


class WholeHighs(_OnRemaining):
    def __init__(self, situation: Situation) -> None:
        super().__init__(situation)
        self._seconds, self._size, self._useful = 0.0, math.inf, True

    def bid(self) -> Bid | None:
        model, situation = self._model() if self._useful else None, self._situation
        if model is None or not 0 < model.nonzeros <= _MOST_NONZEROS or model.size == 0:
            return None
        seconds = 4 * least_seconds(model) + 0.05
        if model.size > _SHRUNK * self._size:
            seconds = max(seconds, _RETRY * self._seconds)
        return Bid(0.6 if situation.is_tight else 4, seconds)

    def run(self, budget: Budget) -> Iterator[Finding]:
        ledger, model = self._situation.ledger, self._model(budget.stop)
        assert model is not None
        self._seconds, self._size = budget.seconds, model.size
        start = None
        if ledger.point is not None and len(model.fixed) == len(ledger.point):
            start = ledger.point[model.variables]
            start = start if np.array_equal(model.expand(start), ledger.point) else None
        highs = Highs(model)
        yield from highs.search(ledger, budget, start)
        self._useful = highs.cut_short  # Else it has said all it can, or has failed.
        yield from ledger.prove(highs.bound)
