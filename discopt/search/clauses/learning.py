"""Clause learning on the whole program: for a first point, for better ones, and for proofs."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from discopt.runtime.remote import Runner
from discopt.search.budget import Budget
from discopt.search.clauses.common import LatticeOperator, likely_point
from discopt.search.clauses.cp_sat import WORK_SECONDS, load_seconds, task_of
from discopt.search.clauses.cp_sat_job import run_cp_sat
from discopt.search.clauses.lattice import Whole
from discopt.search.clauses.tangles import is_clausal
from discopt.search.finding import Finding
from discopt.search.operator import Bid
from discopt.search.situation import Situation

_MOST_NONZEROS = 3_000_000  # On more, loading alone takes many seconds and gigabytes.
_URGENT_NONZEROS = 50_000  # On more, a turn for every other operator would keep a first point waiting.
_FIRST_SECONDS, _GROWTH = 0.3, 1.4  # How long an attempt goes on without a point, beyond its loading.
_SLOW_START = {"plain": 1.0, "diving": 5.0}  # Times as long, for what a style does before it searches.
_PRESOLVING = 2.0
_FINDING = ("plain", "diving", "presolved", "presolved cuts")
_FINDING_IN_CLAUSES = ("plain", "presolved")
_IMPROVING = ("presolved cuts", "presolved", "presolved cores")
_IMPROVING_IN_CLAUSES = ("presolved", "presolved cores", "presolved", "presolved cuts")
_PATIENCE, _PATIENCE_SECONDS = 20, 10.0  # CP-SAT has hung after this many times its budget, plus this.
_FINDING_WEIGHT, _CLAUSAL_WEIGHT = 24.0, 24.0
_EARLY_WEIGHT = 60.0  # On a small model, up to the end of the first dive: it shows nothing until then.


class Learning(LatticeOperator):
    """Ever longer attempts, in turn in each style.

    Under a time limit, an attempt pauses between turns, and goes on for as long as it finds points.
    """

    name, weight = "clause learning", 4.0

    def __init__(self, situation: Situation) -> None:
        super().__init__(situation)
        self._runner: Runner | None = None
        self._attempts, self._allowed = 0, 0.0
        self._silence = 0.0
        """Seconds for which the attempt has run since its last point."""
        self._limit: int | None = None
        self._is_clausal = self._is_improving = self._has_cost = False

    def suits(self) -> bool:
        if not super().suits() or self._common.nonzeros > _MOST_NONZEROS:
            return False
        self._is_clausal = self._common.is_tangled and is_clausal(self._scaled.lattice)
        return True

    def bid(self) -> Bid | None:
        situation, nonzeros = self.situation, self._common.nonzeros
        is_wanted = self._common.is_tangled and situation.hints.closest is not None
        if is_wanted and nonzeros > _URGENT_NONZEROS and not self._has_begun and self._bid(1.0, 0.0):
            return Bid(math.inf, _FIRST_SECONDS + load_seconds(self._scaled.lattice))
        is_promising = self._is_clausal and (not self._is_improving or self._attempts <= 1)
        is_early = nonzeros <= _URGENT_NONZEROS and self._attempts <= _FINDING.index("diving") + 1
        finding = _EARLY_WEIGHT if is_early and self._has_begun else _FINDING_WEIGHT
        return self._bid(finding, _CLAUSAL_WEIGHT if is_promising else self.weight)

    def run(self, budget: Budget) -> Iterator[Finding]:
        if not (self._is_paused or self._is_ready(budget)):
            return
        with self._library.guarded():
            runner = self._runner = self._runner if self._is_paused else self._begin(budget)
            assert runner is not None
            enough = budget.stop if budget.reproducible else lambda: budget.over
            patience = _PATIENCE * self._allowed + _PATIENCE_SECONDS - self._silence
            for reply in runner.replies(enough, patience):
                budget.charge(WORK_SECONDS * reply.get("work", 0.0))
                self._silence *= "point" not in reply
                yield from self._hear(reply)
        self._silence += budget.spent
        if self._is_retired:
            self._library.release()

    @property
    def _is_paused(self) -> bool:
        """An attempt for a first point is given up when another operator finds one."""
        runner, has_point = self._runner, self.situation.ledger.point is not None
        return has_point == self._is_improving and runner is not None and runner.busy and not runner.closed

    def _begin(self, budget: Budget) -> Runner:
        situation, model, point = self.situation, self._scaled.lattice, self.situation.ledger.point
        if point is not None and not self._is_improving:
            self._is_improving, self._attempts = True, 0
        styles: tuple[str, ...]
        if self._is_improving:
            styles = _IMPROVING_IN_CLAUSES if self._is_clausal else _IMPROVING
        else:
            styles = _FINDING_IN_CLAUSES if self._is_clausal else _FINDING
        round_, place = divmod(self._attempts, len(styles))
        style, hint = styles[place], self._hint(round_)
        feasible = hint is not None and point is not None and not model.excess(hint).any()
        self._limit = int(model.cost @ hint) if hint is not None and feasible else None
        seconds = _FIRST_SECONDS * _GROWTH**self._attempts + load_seconds(model)
        self._allowed = seconds = seconds * _SLOW_START.get(style, _PRESOLVING)
        work, stall = (seconds / WORK_SECONDS, None) if budget.reproducible else (None, seconds)
        task = task_of(
            model,
            style,
            situation.random,
            hint=hint,
            limit=self._limit,
            work=work,
            stall=stall,
            talkative=True,
        )
        # Costs steer a relaxation towards good points, but may lead plain search away from feasible ones.
        self._has_cost = point is not None or round_ % 2 == 1 or style in ("diving", "presolved cuts")
        self._has_cost &= not self._common.is_blind
        if not self._has_cost:
            task["cost"] = np.zeros_like(model.cost)
        self._attempts, self._silence = self._attempts + 1, 0.0
        budget.charge(load_seconds(model))
        return self._library.call(run_cp_sat, task)

    def _hint(self, round_: int) -> Whole | None:
        situation = self.situation
        guide = situation.ledger.point
        if guide is None:
            guide = (None, situation.hints.closest, likely_point(situation, True))[round_ % 3]
        return None if guide is None else self._scaled.lift(guide)

    def _hear(self, reply: dict[str, Any]) -> Iterator[Finding]:
        ledger, scaled, status = self.situation.ledger, self._scaled, reply.get("status")
        if "point" in reply:
            yield from ledger.offer(scaled.bits(reply["point"]))
            if not self._is_improving and self._has_cost and ledger.point is not None:
                self._is_improving, self._attempts = True, 0
        self._is_retired = status == "INFEASIBLE" or (status == "OPTIMAL" and self._has_cost)
        if not scaled.is_exact:
            return
        if status == "INFEASIBLE":
            if ledger.point is None:
                yield from ledger.prove(math.inf)
        elif self._has_cost and math.isfinite(bound := reply.get("bound", math.nan)):
            yield from ledger.prove(scaled.bound(bound if self._limit is None else min(bound, self._limit)))
