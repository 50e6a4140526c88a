"""`Model.solve`: check the options, lower the model, and start a run."""

from __future__ import annotations

import math
import os
import secrets
import time
from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any

from discopt.backends.registry import resolve
from discopt.errors import NoSolutionError, SettingsError
from discopt.expressions import graph
from discopt.lowering.lower import Lowered, lower
from discopt.report.progress import show_progress
from discopt.result import Result, Status
from discopt.run import Run
from discopt.runtime.detaching import LARGE, Overdue, detached
from discopt.runtime.machine import usable_cores
from discopt.search.paper_settings import PaperConga
from discopt.search.settings import Conga, check_count
from discopt.search.tracker import Goal, Tracker

if TYPE_CHECKING:
    from discopt.backends.contract import Backend
    from discopt.expressions.statement import Statement

_LOWERING_GRACE = 0.1  # Seconds: a lowered model has at least a point to show.


def solve(
    model: Statement,
    *,
    backend: str | Backend = "auto",
    device: str | None = None,
    time_limit: float | None = None,
    target: float | None = None,
    gap: float | None = None,
    seed: int | None = None,
    threads: int | None = None,
    start: Any = None,
    method: Conga | None = None,
    callback: Callable[[Result], object] | None = None,
    progress: bool | str = "auto",
    checkpoint: str | os.PathLike[str] | None = None,
    cluster: Any = None,
) -> Result:
    started = time.perf_counter()
    goal = _goal(time_limit, target, gap)
    check_count("seed", seed, least=0)
    check_count("threads", threads)
    method = Conga() if method is None else method
    if not isinstance(method, Conga):
        raise SettingsError(f"method must be Conga(...) or Conga.paper(...), not {method!r}")
    if callback is not None and not callable(callback):
        raise SettingsError(f"callback must be a function of the result so far, not {callback!r}")
    threads = None if threads is None else int(threads)
    seed = secrets.randbits(32) if seed is None else int(seed)
    paper = isinstance(method, PaperConga)
    if paper and cluster is not None:
        raise SettingsError("Conga.paper() runs on one machine; leave out either method= or cluster=")

    try:
        # A start or a checkpoint holds an answer, which is worth waiting for.
        lowered = _lower(model, started, goal.time_limit if start is None and checkpoint is None else None)
    except Overdue:
        seconds = time.perf_counter() - started
        return Result(
            status=Status.UNKNOWN, sense=model.sense, seconds=seconds, stop_reason="time_limit", seed=seed
        )
    given = None if start is None else lowered.encode(_values_of(start))
    run = Run(lowered, model.sense, method, seed, Tracker(lowered.judge, lowered.sign, goal, started))
    if checkpoint is not None:
        run.resume(checkpoint)
    if callback is not None:
        run.tracker.on_best = lambda: callback(run.result())
    if cluster is None:
        search = partial(
            run.here, resolve(backend, device, lowered.program, paper), threads or usable_cores()
        )
    else:
        search = partial(run.on_cluster, cluster, backend, None if device is None else str(device), threads)
    with show_progress(progress, run.tracker):
        run.guarded(search, given)
    return run.result()


def _lower(model: Statement, started: float, time_limit: float | None) -> Lowered:
    if time_limit is None or not graph.outweighs(model._roots(), LARGE):
        return lower(model)
    deadline = started + time_limit + _LOWERING_GRACE
    return detached(partial(lower, model.copy()), lambda: time.perf_counter() > deadline)


def _goal(time_limit: Any, target: Any, gap: Any) -> Goal:
    for name, value in (("time_limit", time_limit), ("target", target), ("gap", gap)):
        if value is not None and (isinstance(value, bool) or not isinstance(value, Real) or value != value):
            raise SettingsError(f"{name} must be a number, not {value!r}")
        if value is not None and name != "target" and value < 0:
            raise SettingsError(f"{name} must not be negative, but is {value!r}")
    return Goal(None if time_limit in (None, math.inf) else float(time_limit), target, gap)


def _values_of(start: Any) -> Any:
    if not isinstance(start, Result):
        return start
    if start.solution is None and start.closest is None:
        raise NoSolutionError("the result given as `start` holds no point")
    return start.closest if start.solution is None else start.solution
