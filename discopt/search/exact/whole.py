"""The operators that bound or search the whole program."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from discopt.program.face import Face
from discopt.program.milp import Milp
from discopt.search.budget import Budget
from discopt.search.exact.highs import Highs, highs_library, least_seconds
from discopt.search.exact.tree import Tree, fits_tree, new_memory
from discopt.search.finding import Finding
from discopt.search.operator import Bid, Operator
from discopt.search.situation import Situation

_RETRY = 3  # A method that cannot be resumed gets this many times longer on each attempt.
_RELAXATION_SECONDS = 2e-6  # For each nonzero; a first guess.
_MOST_NONZEROS = 3_000_000  # On more, HiGHS takes minutes and gigabytes to say anything.
_FIXING_WEIGHT = 0.5  # For looking again at what reduced costs leave, which may by now be small.
_SHRUNK = 0.6  # A search starts afresh when no more than this share of its variables is left.
_NARROWED = 0.3  # Or of its gap.
_FEW_ROWS, _KNAPSACK_WEIGHT = 100, 1.0  # With so few and a tight relaxation, the dense tree is far quicker.
_TINY, _TINY_HOPE = 25, 25  # On so few integer columns, its tree nearly always ends.
_HOPEFUL_WEIGHT, _HOPEFUL_SECONDS, _HOPEFUL_NONZEROS = 40.0, 0.8, 20_000


class Relax(Operator):
    """The linear relaxation. HiGHS only supplies multipliers, so the bound does not rest on its word."""

    name, weight, exact = "relaxation", 6.0, True

    def __init__(self, situation: Situation) -> None:
        super().__init__(situation)
        nonzeros = situation.program.size + situation.program.rows.nnz
        self._seconds = 0.02 + _RELAXATION_SECONDS * nonzeros
        self._useful, self._library = nonzeros <= _MOST_NONZEROS, highs_library(situation)

    def suits(self) -> bool:
        return self._useful and (self.situation.milp is not None or self.situation.program.rows.nnz > 0)

    def bid(self) -> Bid | None:
        return Bid(10 / (1 + 30 * self._seconds) + 0.5, self._seconds) if self._useful else None

    def run(self, budget: Budget) -> Iterator[Finding]:
        situation = self.situation
        self._seconds *= _RETRY
        for model in situation.relaxations if situation.milp is None else [situation.milp]:
            highs = Highs(model, self._library)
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
    """The same by HiGHS. Where there are integers it gets them as such, and not as their bits."""

    name, weight, exact = "highs", 4.0, True

    def __init__(self, situation: Situation) -> None:
        super().__init__(situation)
        self._seconds, self._size, self._useful = 0.0, math.inf, True
        self._library = highs_library(situation)
        self._face: Face | None = None
        self._highs: Highs | None = None
        self._cutoff, self._spent = math.inf, 0.0

    def suits(self) -> bool:
        milp, face = self.situation.milp, self.situation.face
        if face is not None and not face.quadratic.nnz and (milp is None or not face.binary.all()):
            self._face = face
        return milp is not None or self._face is not None

    def bid(self) -> Bid | None:
        model = self._face or self.situation.last_remaining
        if not self._useful or model is None or model.size == 0 or model.nonzeros > _MOST_NONZEROS:
            return None
        seconds = 2 * least_seconds(model) + 0.05
        if self._can_resume(model):
            seconds = 0.0
        elif model.size > _SHRUNK * self._size:
            seconds = max(seconds, _RETRY * self._seconds)
        if self.situation.is_tight and self._face is None and model.rows.shape[0] <= _FEW_ROWS:
            return Bid(_KNAPSACK_WEIGHT, seconds)
        # Its cuts settle many small models within a second, with no better point to show for it until then.
        hope = 1 / (1 + (self._spent / _HOPEFUL_SECONDS) ** 2) / (1 + model.nonzeros / _HOPEFUL_NONZEROS)
        hope *= _TINY_HOPE if self._face is not None and model.size <= _TINY else 1
        return Bid(self.weight + _HOPEFUL_WEIGHT * hope, seconds)

    def run(self, budget: Budget) -> Iterator[Finding]:
        ledger, model = self.situation.ledger, self._face or self.situation.remaining(budget.stop)
        if model is None or model.size == 0:
            return
        if self._highs is not None and self._can_resume(model):
            yield from self._highs.resume(ledger, budget)
        else:
            self._library.release()
            self._seconds, self._size, self._cutoff = budget.seconds, model.size, ledger.cutoff
            self._highs = Highs(model, self._library)
            yield from self._highs.search(ledger, budget, self._start(model))
        self._spent += budget.spent
        self._useful = self._highs.cut_short  # Else it has said all it can, or has failed.
        if not self._useful:
            self._library.release()
        yield from ledger.prove(self._highs.bound)

    def _can_resume(self, model: Milp | Face) -> bool:
        """A paused search is given up once others have closed most of the gap that it works on."""
        if self._highs is None or not self._highs.is_paused or model.size <= _SHRUNK * self._size:
            return False
        ledger, known = self.situation.ledger, min(self._cutoff, self._highs.best)
        return not ledger.cutoff - ledger.bound < _NARROWED * (known - ledger.bound)

    def _start(self, model: Milp | Face) -> np.ndarray | None:
        best = self.situation.ledger.point
        if isinstance(model, Face):
            return None if best is None else model.lift(best)
        if best is None or len(model.fixed) != len(best):
            return None
        start = best[model.variables]
        return start if np.array_equal(model.expand(start), best) else None
