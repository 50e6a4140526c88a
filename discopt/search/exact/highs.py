"""Handing a model to HiGHS, and deciding how much of its verdict to believe."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from discopt.numerics.csr import per_row
from discopt.numerics.rounding import is_whole
from discopt.program.face import Face
from discopt.program.milp import Milp
from discopt.program.presolve.propagation import FREE
from discopt.program.presolve.whole_rows import unit_of
from discopt.program.program import Bits, Floats
from discopt.runtime.remote import Library, Runner
from discopt.search.budget import Budget
from discopt.search.exact.highs_job import run_highs
from discopt.search.finding import Finding
from discopt.search.ledger import Ledger
from discopt.search.situation import Situation

# HiGHS does not listen during its presolve and heuristics, so only brief, small jobs run in this process.
_NEARBY_SECONDS, _NEARBY_SEARCH, _NEARBY_RELAXATION = 0.3, 30_000, 300_000
_PATIENCE, _PATIENCE_SECONDS = 20, 10.0  # A job has hung after this many times its budget, plus this.
_LARGEST_INTEGER = 1e6  # HiGHS takes a bit within 1e-6 of whole, which hides a unit of anything larger.
_WIDEST_ROW = 1e4  # Largest over smallest coefficient of a real row that its presolve is trusted with.
_ROW_SIZE, _ROW_SLACK = 10, 1e-4  # A real row is scaled to 2**10, and widened well beyond its tolerances.
_COST_SIZE, _COST_SLACK = 17, 1e-5  # Real costs are scaled to 2**17; its bounds on them are good to this.
_UNIT_SLACK = 0.1  # The same for costs in whole units.
_SETUP_SECONDS = 1.5e-3
_NONZERO_SECONDS, POLL_SECONDS = 2e-5, 1.5e-3  # Estimates for a search: its root, and each of its polls.
_PIVOT_SECONDS = 2e-9  # For each nonzero.
LIGHT: dict[str, Any] = {  # A core is itself a neighbourhood: these would only repeat that.
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pscost_minreliable": 2,
}


def highs_library(situation: Situation) -> Library:
    library = Library("HiGHS (pip install highspy)")
    situation.cleanup.callback(library.close)
    return library


def least_seconds(model: Any) -> float:
    """An estimate of what a search needs to get past its root."""
    return _SETUP_SECONDS + _NONZERO_SECONDS * model.nonzeros


class Highs:
    """One run of HiGHS on a `Milp`, or on a `Face` with no products."""

    def __init__(self, model: Milp | Face, library: Library) -> None:
        self.model, self._library = model, library
        self.finished = self.cut_short = False
        """Neither is set if HiGHS failed."""
        self.bound = -math.inf
        """On the points within the cutoff; stays -inf unless the model is within HiGHS' tolerances."""
        self.best = math.inf
        """The ledger's best value when HiGHS last improved it."""
        self.levels: Floats | None = None
        """The optimum of the linear relaxation, once `relax` has reached it."""
        self._runner: Runner | None = None
        self._point: Callable[[Floats], Bits]
        if isinstance(model, Milp):
            self._low, self._high = np.zeros(model.size), np.ones(model.size)
            self._integral, self._point = model.kinds == FREE, model.expand
            self._lower, self._upper = model.lower, model.upper
        else:
            self._low, self._high = model.low, model.high
            self._integral, self._point = model.integral, model.bits
            self._lower, self._upper = model.lower - 2 * model.tolerance, model.upper + 2 * model.tolerance
        # A column counts for as much as its highest bit would.
        reach = np.maximum(np.maximum(np.abs(self._low), np.abs(self._high)) / 2, 1)
        self._scale_rows(reach)
        self._scale_costs(reach)
        if isinstance(model, Face):
            self._trusted &= model.exact
            self._slack += model.noise * self._scale

    def _scale_rows(self, reach: Floats) -> None:
        rows, sizes = self.model.rows, np.abs(self.model.rows.data)
        largest = per_row(np.maximum, sizes * reach[rows.indices], rows.indptr, 1)
        smallest = per_row(np.minimum, sizes, rows.indptr, 1)
        discrete = per_row(np.logical_and, is_whole(sizes) & self._integral[rows.indices], rows.indptr)
        plain = per_row(np.logical_and, is_whole(sizes), rows.indptr)
        plain &= (np.nan_to_num(self._lower) % 1 == 0) & (np.nan_to_num(self._upper) % 1 == 0)
        plain &= largest <= _LARGEST_INTEGER
        self._row_scale = np.where(plain, 1.0, np.exp2(_ROW_SIZE - np.frexp(largest)[1]))
        self._row_slack = np.where(plain, 0.0, _ROW_SLACK)
        narrow = (largest <= _WIDEST_ROW * smallest) & ~(discrete & (largest > _LARGEST_INTEGER))
        self._trusted = bool((plain | narrow).all())

    def _scale_costs(self, reach: Floats) -> None:
        cost, discrete = self.model.cost, bool(self._integral.all())
        costs = np.abs(cost[cost != 0])
        unit, dearest = unit_of(costs), np.abs(cost * reach).max(initial=0)
        if not dearest or (discrete and dearest <= _LARGEST_INTEGER * unit):
            self._scale, self._cost, self._slack = 1 / unit, np.rint(cost / unit), _UNIT_SLACK
        else:
            self._scale = float(np.exp2(_COST_SIZE - np.frexp(dearest)[1]))
            self._cost = cost * self._scale
            coarse = dearest > _LARGEST_INTEGER * costs.min() or (discrete and not (costs % 1).any())
            self._slack = 2.0**_COST_SIZE / _LARGEST_INTEGER if coarse else _COST_SLACK
            self._slack *= float(reach.max()) if not coarse else 1.0

    @property
    def is_paused(self) -> bool:
        return self._runner is not None and self._runner.busy and not self._runner.closed

    def relax(self, budget: Budget) -> Floats | None:
        """Multipliers from the linear relaxation, however far it got; a ray if it is infeasible."""
        pivot_seconds = _PIVOT_SECONDS * self.model.nonzeros + 1e-5
        options: dict[str, Any] = {"presolve": "off"}
        if budget.reproducible:
            options["simplex_iteration_limit"] = min(max(int(budget.left / pivot_seconds), 1), 2**30)
        else:
            options["time_limit"] = max(budget.left, 1e-3)
        task, multipliers = self._task(options, integer=False), None
        with self._library.guarded():
            runner = self._library.call(run_highs, task, self.model.nonzeros <= _NEARBY_RELAXATION)
            for reply in runner.replies(budget.stop, _patience(budget)):
                budget.charge(_SETUP_SECONDS + reply["pivots"] * pivot_seconds)
                self.finished = reply["status"] in ("kOptimal", "kInfeasible")
                self.cut_short = reply["status"] in ("kTimeLimit", "kIterationLimit")
                self.levels = reply["levels"] if reply["status"] == "kOptimal" else None
                duals = reply["duals"] * (1e9 * (1 + np.abs(self._cost).sum()) if reply["ray"] else 1)
                if len(duals) == len(self._row_scale):
                    multipliers = -duals * self._row_scale / self._scale
        self._library.release()
        return multipliers

    def search(
        self, ledger: Ledger, budget: Budget, start: np.ndarray | None = None, light: bool = False
    ) -> Iterator[Finding]:
        """Look for points within the ledger's cutoff; then `finished` and `bound` are set.

        A long search that is not `light` is left paused where the clock allows that: see `resume`.
        """
        self._limit = (ledger.cutoff - self.model.offset) * self._scale + 2 * self._slack
        options = {"mip_rel_gap": 0.0, "mip_abs_gap": 0.0, "objective_bound": self._limit}
        nearby = budget.seconds <= _NEARBY_SECONDS and self.model.nonzeros <= _NEARBY_SEARCH
        self._pausable = not (nearby or light or budget.reproducible)
        if not (self._pausable or budget.reproducible):
            options["time_limit"] = max(budget.left, 1e-3)
        budget.charge(least_seconds(self.model))
        task = self._task(options | (LIGHT if light else {}), integer=True)
        task |= {"start": start, "polls": budget.left / POLL_SECONDS if budget.reproducible else math.inf}
        with self._library.guarded():
            self._runner = self._library.call(run_highs, task, nearby)
            yield from self.resume(ledger, budget)

    def resume(self, ledger: Ledger, budget: Budget) -> Iterator[Finding]:
        assert self._runner is not None
        enough = (lambda: budget.over) if self._pausable else budget.stop
        self.cut_short = False
        with self._library.guarded():
            for reply in self._runner.replies(enough, _patience(budget)):
                if "point" in reply:
                    before = ledger.best
                    yield from ledger.offer(self._point(reply["point"]))
                    self.best = ledger.best if ledger.best < before else self.best
                status, bound = reply.get("status"), reply.get("bound", -math.inf)
                budget.charge(POLL_SECONDS * reply.get("polls", 0))
                self.finished = status in ("kOptimal", "kInfeasible", "kObjectiveBound")
                self.cut_short = status in ("kTimeLimit", "kInterrupt")
                sound = self._trusted and (self.finished or self.cut_short or status is None)
                if sound and (status == "kInfeasible" or math.isfinite(bound)):
                    bound = min(math.inf if status == "kInfeasible" else bound, self._limit)
                    self.bound = self.model.offset + (bound - self._slack) / self._scale
        self.cut_short |= self.is_paused

    def _task(self, options: dict[str, Any], integer: bool) -> dict[str, Any]:
        rows, slack = self.model.rows, self._row_slack if integer else 0.0
        return {
            "options": options,
            "cost": self._cost,
            "low": self._low,
            "high": self._high,
            "lower": self._lower * self._row_scale - slack,
            "upper": self._upper * self._row_scale + slack,
            "starts": rows.indptr,
            "indices": rows.indices,
            "data": rows.data * np.repeat(self._row_scale, np.diff(rows.indptr)),
            "integral": self._integral if integer else None,
        }


def _patience(budget: Budget) -> float:
    return _PATIENCE * budget.seconds + _PATIENCE_SECONDS
