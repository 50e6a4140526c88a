"""`Model.solve`: check the options, lower the model, and start a run."""

from __future__ import annotations

import math
import os
import secrets
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

from discopt.backends.registry import resolve
from discopt.costly import CostlyRun, is_costly
from discopt.errors import BackendError, NoSolutionError, SettingsError
from discopt.expressions import callers, graph, soft
from discopt.formats.outcome import within_presumed_bounds
from discopt.goals import Ranking, Task
from discopt.lowering.lower import Lowered, lower
from discopt.report.progress import show_progress
from discopt.result import Result, Status
from discopt.run import Run
from discopt.runtime import calls
from discopt.runtime.compiling import compile_seconds
from discopt.runtime.detaching import LARGE, Overdue, detached
from discopt.runtime.machine import usable_cores
from discopt.search.settings import Conga, PaperConga, check_count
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
    pool: int | None = None,
    distance: int | None = None,
) -> Result:
    started = time.perf_counter()
    goal = _goal(time_limit, target, gap).with_pool(pool, distance)
    check_count("seed", seed, least=0)
    check_count("threads", threads)
    method = Conga() if method is None else method
    if not isinstance(method, Conga):
        raise SettingsError(f"method must be Conga(...) or Conga.paper(...), not {method!r}")
    if callback is not None and not callable(callback):
        raise SettingsError(f"callback must be a function of the result so far, not {callback!r}")
    threads = None if threads is None else int(threads)
    seed = secrets.randbits(32) if seed is None else int(seed)
    if isinstance(method, PaperConga) and cluster is not None:
        raise SettingsError("Conga.paper() runs on one machine; leave out either method= or cluster=")
    if isinstance(method, PaperConga) and len(model.goals) > 1:
        raise SettingsError("Conga.paper() pursues one goal; leave out either method= or the later goals")
    if isinstance(method, PaperConga) and pool is not None:
        raise SettingsError("Conga.paper() looks for one solution; leave out either method= or pool=")
    if isinstance(backend, Real):
        raise BackendError(
            f"the first argument of solve is the backend. For a time limit, write solve(time_limit={backend})"
        )

    complete = _completer(model, goal.pool)
    on_best = None if callback is None else _watching(model, lambda result: callback(complete(result)))
    task = Task(goal, started, seed, _values_of(start), on_best, checkpoint)
    pursue = partial(_solve_plain, _Means(backend, device, threads, method, progress, cluster))
    plain = model.plain().copy()
    with calls.within(calls.Calls()):
        return complete(Ranking(plain, task, pursue).run() if len(plain.goals) > 1 else pursue(plain, task))


class _Means(NamedTuple):
    """How and where to search."""

    backend: str | Backend
    device: str | None
    threads: int | None
    method: Conga
    progress: bool | str
    cluster: Any


def _solve_plain(means: _Means, model: Statement, task: Task) -> Result:
    """Pursue the first goal of a model without soft constraints."""
    backend, device, threads, method, progress, cluster = means
    goal, started, seed, start, callback, checkpoint = task
    try:
        # A start or a checkpoint holds an answer, which is worth waiting for.
        lowered = _lower(model, started, goal.time_limit if start is None and checkpoint is None else None)
    except Overdue:
        seconds = time.perf_counter() - started
        return Result(
            status=Status.UNKNOWN, sense=model.sense, seconds=seconds, stop_reason="time_limit", seed=seed
        )
    given = None if start is None else lowered.encode(start)
    kind = CostlyRun if is_costly(lowered, method, goal.time_limit) else Run
    run = kind(lowered, model.sense, method, seed, Tracker(lowered.judge, lowered.sign, goal, started))
    if checkpoint is not None:
        run.resume(checkpoint)
    if callback is not None:
        run.tracker.on_best = lambda: callback(run.result())
    if cluster is None:
        began = time.perf_counter() - compile_seconds()
        chosen = resolve(backend, device, run.searched, isinstance(method, PaperConga))
        if chosen.name != "cpu":  # Importing torch or starting CUDA happens once, as compiling does.
            run.tracker.excused += time.perf_counter() - compile_seconds() - began
        search = partial(run.here, chosen, threads or usable_cores())
    else:
        search = partial(run.on_cluster, cluster, backend, None if device is None else str(device), threads)
    with show_progress(progress, run.tracker):
        run.guarded(search, given)
    return run.result()


def _completer(model: Statement, pool: int | None) -> Callable[[Result], Result]:
    """A function that adds to a result what the search knows nothing of."""
    breaches = soft.breach_finder(model._soft()) if model._soft() else lambda _: ()
    presumed = model._presumed

    def complete(result: Result) -> Result:
        result = within_presumed_bounds(result, presumed, pool)
        point = result.solution or result.closest
        if point is None:
            return result
        alone = () if result.sense is None or result.objective is None else (result.objective,)
        return replace(
            result, objectives=result.objectives or alone, violations=result.violations + breaches(point)
        )

    return complete


def _watching(model: Statement, callback: Callable[[Result], object]) -> Callable[[Result], object]:
    """The same callback, with a warning if it changes the model and lets the search go on."""

    def state() -> tuple[Any, ...]:
        return model._added, len(model._constraints), [(a.sense, a.objective.serial) for a in model.goals]

    def watched(result: Result) -> object:
        before, stop = state(), callback(result)
        if not stop and state() != before:
            callers.warn(
                "the callback changed the model, but a solve keeps the model that it began with. "
                "Return True to stop it, and solve again with start=result"
            )
        return stop

    return watched


def _lower(model: Statement, started: float, time_limit: float | None) -> Lowered:
    if time_limit is None or not graph.outweighs(model._roots(), LARGE):
        return lower(model)
    deadline = started + time_limit + _LOWERING_GRACE
    return detached(partial(lower, model), lambda: time.perf_counter() > deadline)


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
