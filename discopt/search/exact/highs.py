"""Handing a model to HiGHS, and deciding how much of its verdict to believe."""

from __future__ import annotations

import atexit
import logging
import math
import queue
import threading
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from discopt.numerics.csr import per_row
from discopt.numerics.rounding import is_whole
from discopt.program.milp import Milp
from discopt.program.presolve.propagation import FREE
from discopt.program.presolve.whole_rows import unit_of
from discopt.program.program import Bits, Floats
from discopt.search.budget import Budget
from discopt.search.finding import Finding
from discopt.search.ledger import Ledger

_log = logging.getLogger("discopt.exact")

_THREAD_NAME, _EXIT_SECONDS = "discopt-highs", 5.0
_POLL = 0.01  # Seconds between two looks at `stop`.
_LARGEST_INTEGER = 1e6  # HiGHS takes a bit within 1e-6 of whole, which hides a unit of anything larger.
_WIDEST_ROW = 1e4  # Largest over smallest coefficient of a real row that its presolve is trusted with.
_ROW_SIZE, _ROW_SLACK = 10, 1e-4  # A real row is scaled to 2**10, and widened well beyond its tolerances.
_COST_SIZE, _COST_SLACK = 17, 1e-5  # Real costs are scaled to 2**17; its bounds on them are good to this.
_UNIT_SLACK = 0.1  # The same for costs in whole units.
_SETUP_SECONDS = 1.5e-3
_NONZERO_SECONDS, _POLL_SECONDS = 2e-5, 1.5e-3  # Estimates for a search: its root, and each of its polls.
_PIVOT_SECONDS = 2e-9  # For each nonzero.
_LIGHT: dict[str, Any] = {  # A core is itself a neighbourhood: these would only repeat that.
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pscost_minreliable": 2,
}


@atexit.register
def _wait_for_threads() -> None:
    """Python must not be torn down under a thread that is about to call back, nor wait for one that hangs."""
    deadline = time.monotonic() + _EXIT_SECONDS
    for thread in threading.enumerate():
        if thread.name == _THREAD_NAME:
            thread.join(max(deadline - time.monotonic(), 0))


def least_seconds(milp: Milp) -> float:
    """An estimate of what a search needs to get past its root."""
    return _SETUP_SECONDS + _NONZERO_SECONDS * milp.nonzeros


class Highs:
    """One call of HiGHS, on a thread of its own so that it can be left behind when it does not stop."""

    def __init__(self, milp: Milp) -> None:
        self.milp = milp
        self.finished = self.cut_short = False
        """Neither is set if HiGHS failed."""
        self.bound = -math.inf
        """On the points within the cutoff; stays -inf unless the model is within HiGHS' tolerances."""
        rows, sizes = milp.rows, np.abs(milp.rows.data)
        largest, smallest = (per_row(pick, sizes, rows.indptr, 1) for pick in (np.maximum, np.minimum))
        discrete = per_row(np.logical_and, is_whole(sizes) & (milp.kinds[rows.indices] == FREE), rows.indptr)
        plain = per_row(np.logical_and, is_whole(sizes), rows.indptr) & (largest <= _LARGEST_INTEGER)
        plain &= (np.nan_to_num(milp.lower) % 1 == 0) & (np.nan_to_num(milp.upper) % 1 == 0)
        self._row_scale = np.where(plain, 1.0, np.exp2(_ROW_SIZE - np.frexp(largest)[1]))
        self._row_slack = np.where(plain, 0.0, _ROW_SLACK)
        narrow = (largest <= _WIDEST_ROW * smallest) & ~(discrete & (largest > _LARGEST_INTEGER))
        self._trusted = bool((plain | narrow).all())
        costs = np.abs(milp.cost[milp.cost != 0])
        unit, dearest = unit_of(costs), costs.max(initial=0)
        if not dearest or (milp.is_binary and dearest <= _LARGEST_INTEGER * unit):
            self._scale, self._cost, self._slack = 1 / unit, np.rint(milp.cost / unit), _UNIT_SLACK
        else:
            self._scale = float(np.exp2(_COST_SIZE - np.frexp(dearest)[1]))
            self._cost = milp.cost * self._scale
            coarse = dearest > _LARGEST_INTEGER * costs.min() or (milp.is_binary and not (costs % 1).any())
            self._slack = 2.0**_COST_SIZE / _LARGEST_INTEGER if coarse else _COST_SLACK

    def relax(self, budget: Budget) -> Floats | None:
        """Multipliers from the linear relaxation, however far it got; a ray if it is infeasible."""
        pivot_seconds = _PIVOT_SECONDS * self.milp.nonzeros + 1e-5
        options: dict[str, Any] = {"presolve": "off"}
        if budget.reproducible:
            options["simplex_iteration_limit"] = min(max(int(budget.left / pivot_seconds), 1), 2**30)
        for solver in self._run(budget, options, integer=False):
            status = solver.getModelStatus().name
            budget.charge(_SETUP_SECONDS + solver.getInfo().simplex_iteration_count * pivot_seconds)
            self.finished = status in ("kOptimal", "kInfeasible")
            self.cut_short = status in ("kTimeLimit", "kIterationLimit")
            duals = np.array(solver.getSolution().row_dual)
            if status == "kInfeasible" and solver.getDualRayExist()[1]:
                duals = solver.getDualRay()[2] * 1e9 * (1 + np.abs(self._cost).sum())
            if len(duals) == len(self._row_scale):
                return -duals * self._row_scale / self._scale
        return None

    def search(
        self, ledger: Ledger, budget: Budget, start: Bits | None = None, light: bool = False
    ) -> Iterator[Finding]:
        """Look for points within the ledger's cutoff; then `finished` and `bound` are set."""
        milp = self.milp
        limit = (ledger.cutoff - milp.offset) * self._scale + 2 * self._slack
        options = {"mip_rel_gap": 0.0, "mip_abs_gap": 0.0, "objective_bound": limit} | (
            _LIGHT if light else {}
        )
        budget.charge(least_seconds(milp))
        for message in self._run(budget, options, integer=True, start=start):
            if isinstance(message, np.ndarray):
                yield from ledger.offer(milp.expand(message))
                continue
            status, info = message.getModelStatus().name, message.getInfo()
            if message.getSolution().value_valid:
                yield from ledger.offer(milp.expand(np.array(message.getSolution().col_value)))
            self.finished = status in ("kOptimal", "kInfeasible", "kObjectiveBound")
            self.cut_short = status in ("kTimeLimit", "kInterrupt")
            if self._trusted and (self.finished or self.cut_short):
                bound = math.inf if status == "kInfeasible" else info.mip_dual_bound
                if status == "kInfeasible" or math.isfinite(bound):
                    self.bound = milp.offset + (min(bound, limit) - self._slack) / self._scale

    def _run(
        self, budget: Budget, options: dict[str, Any], integer: bool, start: Bits | None = None
    ) -> Iterator[Any]:
        """Yield each improving solution, and last the solver itself, unless it failed or was left behind."""
        messages: queue.SimpleQueue[Any] = queue.SimpleQueue()
        cancelled = threading.Event()
        if not budget.reproducible:
            options = options | {"time_limit": max(budget.left, 1e-3)}

        def poll(event: Any) -> None:
            if integer and not cancelled.is_set():
                budget.charge(_POLL_SECONDS)
            ending = not threading.main_thread().is_alive()
            if cancelled.is_set() or ending or (integer and budget.left <= 0):
                event.interrupt()

        def work() -> None:
            try:
                solver = self._load(options, integer, start)
                (solver.cbMipInterrupt if integer else solver.cbSimplexInterrupt).subscribe(poll)
                solver.cbMipImprovingSolution.subscribe(
                    lambda e: messages.put(np.array(e.data_out.mip_solution))
                )
                solver.run()
                solver.clearCallbacks()  # highspy's own cycles would keep all that they refer to.
                messages.put(solver)
            except Exception:
                _log.debug("HiGHS failed; going on without its answer", exc_info=True)
            finally:
                messages.put(None)

        try:
            threading.Thread(target=work, name=_THREAD_NAME, daemon=True).start()
        except RuntimeError:  # No thread is to be had, or the interpreter is exiting.
            return
        try:
            while not budget.stop():
                try:
                    message = messages.get(timeout=_POLL)
                except queue.Empty:
                    continue
                if message is None:
                    return
                yield message
                if not isinstance(message, np.ndarray):
                    message.clear()
        finally:
            cancelled.set()

    def _load(self, options: dict[str, Any], integer: bool, start: Bits | None) -> Any:
        import highspy

        milp, rows, solver = self.milp, self.milp.rows, highspy.Highs()
        for name, value in ({"output_flag": False, "threads": 1} | options).items():
            solver.setOptionValue(name, value)
        slack = self._row_slack if integer else 0.0
        status = solver.passModel(
            *(milp.size, len(milp.lower), rows.nnz),
            *(int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), 0.0),
            *(self._cost, np.zeros(milp.size), np.ones(milp.size)),
            *(milp.lower * self._row_scale - slack, milp.upper * self._row_scale + slack),
            *(rows.indptr, rows.indices, rows.data * np.repeat(self._row_scale, np.diff(rows.indptr))),
            ((milp.kinds == FREE) & integer).astype(np.int32),
        )
        if status == highspy.HighsStatus.kError:
            raise ValueError("HiGHS refused the model")
        if start is not None:
            solver.setSolution(milp.size, np.arange(milp.size), start.astype(np.float64))
        return solver
