"""Points by fixing variables one after another, and propagating what the rows then force."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from discopt.numerics.csr import activity_range, with_data
from discopt.program.milp import Milp
from discopt.program.program import Floats
from discopt.search.budget import Budget
from discopt.search.finding import Finding
from discopt.search.operator import Bid, Operator
from discopt.search.situation import Situation

_DIVE_SECONDS = 5e-9  # For each entry visited.
_DIVE_PASSES = 30  # A dive may backtrack until it has visited the model this often.
_DEEP_WORK = 3_000_000  # Entries, some milliseconds: for the order as written, where backtracking pays.
_GREEDY_PASSES = 12  # More would mean that it is backtracking, which `Dive` does better.


class Dive(Operator):
    """In the order of the logits, with limited backtracking, while nothing is feasible.

    If it took a dive to find the first point, dives go on, with the objective as one more row.
    """

    name, weight = "dives", 3.0

    def __init__(self, situation: Situation) -> None:
        super().__init__(situation)
        self._tries, self._has_helped = 0, False

    def suits(self) -> bool:
        return self.situation.program.row_count > 0

    def bid(self) -> Bid | None:
        situation = self.situation
        if not (situation.ledger.point is None or self._has_helped):
            return None
        return Bid(20 / (10 + self._tries) + (situation.ledger.point is None))

    def run(self, budget: Budget) -> Iterator[Finding]:
        situation, ledger = self.situation, self.situation.ledger
        guide = self._guide()
        self._tries += 1
        # Only the linearised model propagates through products.
        linearised = None if situation.program.is_linear else situation.milp
        exact = situation.program.is_linear or linearised is not None
        model = linearised or situation.relaxations[0]
        work = _DIVE_PASSES * (model.nonzeros + 1000 * self._tries)
        # Taking the likeliest ones first suits partitions; taking the most certain first suits the rest.
        ones_first = self._tries % 2 == 0
        order, preferred = np.argsort(-guide if ones_first else -np.abs(guide)), (guide > 0) | ones_first
        if self._tries % 3 == 0:  # In the order as written, results tend to follow from their inputs.
            order, preferred = np.arange(len(guide)), situation.random.random(len(guide)) < 0.5
            work = max(work, _DEEP_WORK)
        improving = exact and ledger.point is not None
        propagator = (_within(model, ledger.cutoff) if improving else model).propagator(budget.stop)
        if propagator.dive(order, preferred, work):
            best = ledger.best
            yield from ledger.offer(propagator.domain.view(np.uint8))
            if exact and ledger.best < best and (self._has_helped or self._tries > 2):
                self._tries, self._has_helped = self._tries // 2, True
        elif propagator.infeasible and not improving:
            yield from ledger.prove(math.inf)
        budget.charge(_seconds(model, propagator.work))

    def _guide(self) -> Floats:
        """How much each variable would like to be 1, with more noise at each try."""
        situation, size = self.situation, self.situation.program.size
        guides = [] if situation.hints.logits is None else [situation.hints.logits]
        if situation.duals is not None:
            guides.append(-situation.duals.reduced[:size])
        guide = guides[self._tries // 2 % len(guides)] if guides else -situation.relaxations[0].cost
        guide = guide * np.exp(min(0.1 * self._tries, 1) * situation.random.standard_normal(size))
        return guide + 1e-6 * (np.abs(guide).max() or 1) * situation.random.standard_normal(size)


def _seconds(model: Milp, work: int) -> float:
    """An estimate for a dive that visited `work` entries, with its set-up."""
    return 3e-4 + _DIVE_SECONDS * (work + 20 * model.nonzeros)


def _within(model: Milp, cutoff: float) -> Milp:
    """With a row that holds the objective to `cutoff`. It allows for no rounding, so it proves nothing."""
    return replace(
        model,
        rows=sparse.vstack([model.rows, sparse.csr_array(model.cost[None])], format="csr"),
        lower=np.append(model.lower, -math.inf),
        upper=np.append(model.upper, cutoff - model.offset),
    )


class Greedy(Operator):
    """Give each variable its gainful value if the rows still allow it, the most promising first.

    It runs once on the costs alone and once after each descent. On a huge model nothing else is as quick.
    """

    name, weight = "greedy", 100.0

    def __init__(self, situation: Situation) -> None:
        super().__init__(situation)
        self._useful, self._followed = True, object()

    def suits(self) -> bool:
        return self.situation.program.is_linear and self.situation.program.row_count > 0

    def bid(self) -> Bid | None:
        return Bid(math.inf) if self._useful and self.situation.hints.logits is not self._followed else None

    def run(self, budget: Budget) -> Iterator[Finding]:
        situation, model = self.situation, self.situation.relaxations[0]
        self._followed = logits = situation.hints.logits
        gainful = model.cost < 0
        if logits is None:
            least, most = activity_range(model.rows)
            room = np.minimum(model.upper - least, most - model.lower) + 1e-9 * (most - least)
            load = with_data(model.columns, np.abs(model.columns.data)) @ (1 / np.maximum(room, 1e-300))
            promise = np.abs(model.cost) / np.maximum(load, 1e-300)
        else:
            promise = np.where(gainful, logits, -logits)
        propagator = model.propagator(budget.stop)
        self._useful = propagator.dive(np.argsort(-promise), gainful, _GREEDY_PASSES * model.nonzeros)
        if self._useful:
            yield from situation.ledger.offer(propagator.domain.view(np.uint8))
        budget.charge(_seconds(model, propagator.work))
