"""The call of CP-SAT itself: a `Job`, so it imports nothing of this package."""

from __future__ import annotations

import importlib
import threading
import time
from collections.abc import Callable
from typing import Any

import numpy as np

_LINEAR, _CLAUSE, _AT_MOST_ONE, _EXACTLY_ONE = range(4)
_RELAY_SECONDS = 0.06


def load_cp_sat(task: dict[str, Any], report: Callable[[Any], None], cancelled: Callable[[], bool]) -> None:
    importlib.import_module("ortools.sat.python.cp_model_helper")


def run_cp_sat(task: dict[str, Any], report: Callable[[Any], None], cancelled: Callable[[], bool]) -> None:
    """The last report has the `status`. Those before it, if the task is `talkative`, a point or a bound.

    With a `stall`, the search ends once it has gone so many seconds of processor time without a point.
    """
    # `cp_model` itself would import pandas, which takes several times as long.
    from ortools.sat.python import cp_model_helper as sat

    began = time.perf_counter()
    model, parameters, solver = sat.CpModelProto(), sat.SatParameters(), sat.SolveWrapper()
    _describe(model, task)
    if not parameters.parse_text_format(task["parameters"]):
        raise ValueError("CP-SAT refused its parameters")
    solver.set_parameters(parameters)
    relay = _Relay(report, task["stall"], solver.stop_search)

    class Listener(sat.SolutionCallback):
        def OnSolutionCallback(self) -> None:
            relay.hear("point", self.Response())

    listener = Listener()
    if task["talkative"]:
        solver.add_solution_callback(listener)
        solver.add_best_bound_callback(lambda bound: relay.hear("bound", bound))
    with relay:
        response = solver.solve(model)
    if response.status.name == "MODEL_INVALID":
        raise ValueError(f"CP-SAT refused the model: {response.solution_info}")
    reply = {"status": response.status.name, "work": response.deterministic_time}
    if reply["status"] in ("OPTIMAL", "FEASIBLE"):
        reply |= {"point": _point(response), "bound": response.best_objective_bound}
    report(reply | {"seconds": time.perf_counter() - began})


class _Relay:
    """Points come in bursts and each is dear to check, so a search on the clock passes on only the latest."""

    def __init__(self, report: Callable[[Any], None], stall: float | None, stop: Callable[[], None]) -> None:
        self._report, self._stall, self._stop = report, stall, stop
        self._news: dict[str, Any] = {}
        self._last_point = time.process_time()  # It stands still while the process is paused.
        self._ended, self._thread = threading.Event(), threading.Thread(target=self._watch, daemon=True)

    def __enter__(self) -> None:
        if self._stall is not None:
            self._thread.start()

    def __exit__(self, *error: object) -> None:
        if self._stall is not None:
            self._ended.set()
            self._thread.join()
        self._pass_on()

    def hear(self, kind: str, content: Any) -> None:
        self._news[kind] = content
        if kind == "point":
            self._last_point = time.process_time()
        if self._stall is None:
            self._pass_on()

    def _watch(self) -> None:
        assert self._stall is not None
        while not self._ended.wait(_RELAY_SECONDS):
            self._pass_on()
            if time.process_time() > self._last_point + self._stall:
                self._stop()

    def _pass_on(self) -> None:
        if "point" in self._news:
            self._report({"point": _point(self._news.pop("point"))})
        if "bound" in self._news:
            self._report({"bound": self._news.pop("bound")})


def _point(response: Any) -> np.ndarray:
    return np.array(list(response.solution), dtype=np.int64)


def _describe(model: Any, task: dict[str, Any]) -> None:
    new_variable, new_row = model.variables.add, model.constraints.add
    for domain in np.column_stack([task["low"], task["high"]]).tolist():
        new_variable().domain.extend(domain)
    kinds, entries = _classify(task)
    starts, data = task["starts"].tolist(), task["data"].tolist()
    sides = np.column_stack([task["lower"], task["upper"]]).tolist()
    for kind, start, end, domain in zip(kinds, starts, starts[1:], sides, strict=False):
        if kind == _CLAUSE:
            new_row().bool_or.literals.extend(entries[start:end])
        elif kind == _AT_MOST_ONE:
            new_row().at_most_one.literals.extend(entries[start:end])
        elif kind == _EXACTLY_ONE:
            new_row().exactly_one.literals.extend(entries[start:end])
        elif domain[0] > domain[1]:
            new_row().bool_or.literals.extend([])
        else:
            row = new_row().linear
            row.vars.extend(entries[start:end])
            row.coeffs.extend(data[start:end])
            row.domain.extend(domain)
    if len(paid := np.flatnonzero(task["cost"])):
        model.objective.vars.extend(paid.tolist())
        model.objective.coeffs.extend(task["cost"][paid].tolist())
        if task["limit"] is not None:
            model.objective.domain.extend([-(2**60), task["limit"]])
    if task["hint"] is not None:
        model.solution_hint.vars.extend(list(range(len(task["hint"]))))
        model.solution_hint.values.extend(task["hint"].tolist())


def _classify(task: dict[str, Any]) -> tuple[list[int], list[int]]:
    """Each row's kind, and each entry's literal or column. Clauses load more quickly as such."""
    starts, columns, data = task["starts"], task["indices"], task["data"]
    lengths = np.diff(starts)

    def count(marked: np.ndarray) -> np.ndarray:
        return np.diff(np.append(0, np.cumsum(marked))[starts])

    logical = count((np.abs(data) == 1) & ((task["low"] == 0) & (task["high"] == 1))[columns]) == lengths
    negative = count(data < 0)
    least, most = np.maximum(task["lower"] + negative, 0), np.minimum(task["upper"] + negative, lengths)
    kinds, negated = np.full(len(lengths), _LINEAR), np.zeros(len(lengths), dtype=bool)
    for flipped, (fewest, greatest) in ((True, (lengths - most, lengths - least)), (False, (least, most))):
        for kind, fits in (
            (_AT_MOST_ONE, (fewest == 0) & (greatest == 1)),
            (_EXACTLY_ONE, (fewest == 1) & (greatest == 1)),
            (_CLAUSE, (fewest == 1) & (greatest == lengths)),
        ):
            kinds[logical & fits], negated[logical & fits] = kind, flipped
    turned = np.repeat(kinds != _LINEAR, lengths) & ((data < 0) != np.repeat(negated, lengths))
    return kinds.tolist(), np.where(turned, -1 - columns, columns).tolist()
