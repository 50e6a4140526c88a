"""Clause learning on the whole program: for a first point, for better ones, and for proofs."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from discopt.runtime.remote import Runner
from discopt.search.budget import Budget
from discopt.search.clauses.common import LatticeOperator, likely_point
from discopt.search.clauses.cp_sat_job import run_cp_sat
from discopt.search.clauses.engine import load_seconds, task_of
from discopt.search.finding import Finding
from discopt.search.operator import Bid
from discopt.search.situation import Situation

_MOST_NONZEROS = 3_000_000  # On more, loading alone takes many seconds and gigabytes.
_FIRST_SECONDS, _GROWTH = 0.3, 1.5  # Of an attempt, beyond its loading.
_FINDING = ("plain", "presolved cuts", "restarts")
_IMPROVING = ("presolved", "presolved cores", "presolved cuts")
_PATIENCE, _PATIENCE_SECONDS = 20, 10.0  # CP-SAT has hung after this many times its budget, plus this.


class Learning(LatticeOperator):
    """Ever longer attempts, in turn in each style. Under a time limit, an attempt pauses between turns."""

    name, weight = "clause learning", 4.0

    def __init__(self, situation: Situation) -> None:
        super().__init__(situation)
        self._runner: Runner | None = None
        self._attempts, self._left = 0, 0.0
        self._limit: int | None = None
        self._is_done = self._is_improving = False

    def suits(self) -> bool:
        return super().suits() and self._scaled.lattice.nonzeros <= _MOST_NONZEROS

    def bid(self) -> Bid | None:
        if self._is_done:
            return None
        return self._bid(12.0, 4.0) if self.situation.ledger.point is None else self._bid(4.0, 0.5)

    def run(self, budget: Budget) -> Iterator[Finding]:
        with self._library.guarded():
            if not self._is_paused:
                self._begin(budget)
            assert self._runner is not None
            enough = budget.stop if budget.reproducible else lambda: budget.over
            for reply in self._runner.replies(enough, _PATIENCE * self._left + _PATIENCE_SECONDS):
                budget.charge(reply.get("work", 0.0))
                yield from self._hear(reply)
        self._left -= budget.spent
        if self._is_done:
            self._library.release()

    @property
    def _is_paused(self) -> bool:
        """An attempt for a first point is given up when another operator finds one."""
        runner, has_point = self._runner, self.situation.ledger.point is not None
        current = self._left > 0 and has_point == self._is_improving
        return current and runner is not None and runner.busy and not runner.closed

    def _begin(self, budget: Budget) -> None:
        situation, scaled, model = self.situation, self._scaled, self._scaled.lattice
        self._start_library(budget)
        point = situation.ledger.point
        if point is not None and not self._is_improving:
            self._is_improving, self._attempts = True, 0
        styles = _IMPROVING if self._is_improving else _FINDING
        style, round_ = styles[self._attempts % len(styles)], self._attempts // len(styles)
        work = _FIRST_SECONDS * _GROWTH**self._attempts
        guide = (
            point
            if point is not None
            else (None, situation.hints.closest, likely_point(situation, True))[round_ % 3]
        )
        hint = None if guide is None else scaled.lift(guide)
        feasible = hint is not None and point is not None and not model.excess(hint).any()
        self._limit = int(model.cost @ hint) if feasible else None
        task = task_of(
            model, style, situation.random, hint=hint, limit=self._limit, work=work, talkative=True
        )
        if point is None and style != "presolved cuts":
            task["cost"] = np.zeros_like(model.cost) if round_ % 2 == 0 else model.cost
        self._has_cost = task["cost"] is model.cost
        self._attempts, self._left = self._attempts + 1, 2 * load_seconds(model) + 4 * work
        budget.charge(load_seconds(model))
        self._runner = self._library.call(run_cp_sat, task)

    def _hear(self, reply: dict[str, Any]) -> Iterator[Finding]:
        ledger, scaled, status = self.situation.ledger, self._scaled, reply.get("status")
        if "point" in reply:
            yield from ledger.offer(scaled.bits(reply["point"]))
            if not self._is_improving and self._has_cost:
                self._is_improving = ledger.point is not None
        self._is_done = status == "INFEASIBLE" or (status == "OPTIMAL" and self._has_cost)
        if not scaled.is_exact:
            return
        if status == "INFEASIBLE":
            if ledger.point is None:
                yield from ledger.prove(math.inf)
        elif self._has_cost and math.isfinite(bound := reply.get("bound", math.nan)):
            yield from ledger.prove(scaled.bound(bound if self._limit is None else min(bound, self._limit)))
