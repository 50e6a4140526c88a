"""The default method's loop: presolve, then generations of descents, sweeps and exact steps."""

from __future__ import annotations

import itertools
import logging
import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from discopt.backends.contract import Backend
from discopt.backends.jobs import Samples
from discopt.program.presolve import Presolved, presolve
from discopt.program.program import Program
from discopt.program.structure import find_structure
from discopt.runtime.detaching import LARGE, detached
from discopt.runtime.workers import Task, Workers
from discopt.search.conga.pace import Pace
from discopt.search.conga.population import Population
from discopt.search.conga.sizing import jobs_that_fit
from discopt.search.exact.prover import Prover
from discopt.search.finding import Finding, Hints
from discopt.search.memory import Memory, merged
from discopt.search.settings import Conga
from discopt.search.tracker import Tracker

_log = logging.getLogger("discopt")

_JOBS_PER_GENERATION = 4
_POLL_SECONDS = 0.05  # Ctrl-C is noticed at least this often, also where a wait cannot be interrupted.
_INSTANT = 500  # Variables in one row that the dynamic program settles about as soon as presolve would end.
_ALONE_SECONDS = 0.025
_HEAD_START = 3  # Jobs before the first exact step, whose set-up takes longer than they do.
_SHORTEST_EXACT = 0.004
_EXACT_GROWTH = 0.5  # An exact step lasts this share of the run so far: HiGHS cannot resume one.
_PATIENCE = 0.005  # Times the root of the nonzeros: seconds of work without a gain that end an open run.
_LEAST_PATIENCE = 0.1
_UNMET_PATIENCE = 10  # Times as long, while nothing is feasible or a target or gap is still to be met.
_SPARE_SAMPLES = 4  # In case the model as written rejects the best ones.
_AGREEMENT = 1e-9  # Relative difference within which the program's value is the model's.


class Search:
    """One run of the default method. Whatever it finds goes to the tracker."""

    def __init__(self, program: Program, settings: Conga, tracker: Tracker, seed: int, threads: int) -> None:
        self.settings, self.tracker, self.threads = settings, tracker, threads
        self.rng = np.random.default_rng(seed)
        # Only a run that the clock alone ends may let the clock steer it; any other repeats exactly.
        self.timed = tracker.goal.time_limit is not None and settings.generations is None
        self._large = program.nonzeros > LARGE
        self.reduced = Presolved(program, np.full(program.size, -1, dtype=np.int8))
        instant = settings.exact and program.is_linear and program.row_count == 1 and program.size <= _INSTANT
        if settings.presolve and not instant:
            self.reduced = self._in_time(presolve, program, tracker.must_stop)
        self.prover = self._in_time(Prover, self.reduced.program, settings.exact, not self.timed)
        self.population: Population | None = None
        self._arrivals: deque[Memory] = deque()
        self._exact_work, self._proving = 0.0, False
        self._last_gain = (math.inf, 0.0)

    def open(self) -> bool:
        """Try what settles easy models at once; return whether a search is still needed."""
        tracker = self.tracker
        if self.reduced.infeasible:
            self.take(Finding(bound=math.inf))
        if not tracker.must_stop():
            for finding in self._in_time(list, self.prover.opening(tracker.must_stop)):
                self.take(finding)
        if not self.reduced.program.size:
            tracker.stop("stagnation")
        return not tracker.must_stop()

    def run(self, backend: Backend, start: NDArray[np.int8] | None) -> None:
        if not self.open():
            return
        program = self.reduced.program
        engine = self._in_time(backend.load, program, self._in_time(find_structure, program), self.threads)
        self.threads = jobs_that_fit(program, self.settings.agents, self.threads)
        pace = self._in_time(Pace, engine, self.tracker, self.timed)
        population = self._in_time(Population, engine, self.settings, pace, self.rng, self.report)
        if start is not None:
            given = self.reduced.project(start)
            population.start_from((given == 1).astype(np.uint8), given < 0)
        self.population = population
        try:
            self._generations(population)
        finally:  # The population reports to this search, and the cycle would keep the engine alive.
            self._arrivals.append(population.memory())
            self.population = None

    def memory(self) -> Memory:
        """In the variables of the program that was given. Any thread may call this and `recall`."""
        population = self.population
        parts = [*self._arrivals.copy(), *([] if population is None else [population.memory()])]
        own = merged(parts, self.reduced.program.size)
        return replace(own, points=self.reduced.restore(own.points))

    def recall(self, memory: Memory) -> None:
        """Go on from what another search has learnt."""
        self._arrivals.append(replace(memory, points=self.reduced.project(memory.points)))

    def _in_time(self, step: Callable[..., Any], *arguments: object) -> Any:
        """Raises `Overdue` if the run must stop first."""
        return (
            detached(partial(step, *arguments), self.tracker.must_stop) if self._large else step(*arguments)
        )

    def _generations(self, population: Population) -> None:
        tracker, running = self.tracker, list[Task]()
        width = self.threads if self.timed else _JOBS_PER_GENERATION
        finished = itertools.count(1)

        def turn() -> None:
            """Keep the threads busy. An untimed run takes results in the order that it planned the jobs."""
            if self.timed or tracker.stop_reason in ("interrupted", "time_limit"):
                for task in running:
                    workers.deliver(task)
            while not tracker.must_stop():
                if self._arrivals:
                    population.recall(self._arrivals[0])
                    self._arrivals.popleft()  # Not before, or a checkpoint might miss it.
                elif len(running) < (width if workers.started or not self.timed else 1):
                    running.append(self._exact_task(population) or population.next_task())
                    workers.submit(running[-1])
                elif done := [task for task in running[: None if self.timed else 1] if task.done]:
                    running.remove(ended := done[0])
                    workers.deliver(ended)
                    if not tracker.must_stop():
                        ended.on_end(ended)
                        if next(finished) % max(_JOBS_PER_GENERATION, width) == 0:
                            self._end_generation(population)
                else:
                    return

        workers = Workers(min(self.threads, width), tracker.must_stop, turn)
        tracker.on_best = tracker.on_best and workers.on_caller(tracker.on_best)
        try:
            workers.start(0.0 if self._large else _ALONE_SECONDS)
            while not tracker.must_stop():
                tracker.on_pause()
                workers.attend(min(_POLL_SECONDS, tracker.seconds_left))
        except BaseException as error:
            tracker.on_best = None
            tracker.stop("out_of_memory" if isinstance(error, MemoryError) else "interrupted")
            raise
        finally:
            workers.close()

    def _end_generation(self, population: Population) -> None:
        tracker, work = self.tracker, population.pace.work
        tracker.end_generation(*population.summary())
        if self.settings.generations is not None:
            if tracker.generation >= self.settings.generations:
                tracker.stop("generations")
        elif not self.timed:
            if tracker.best < self._last_gain[0]:
                self._last_gain = tracker.best, work
            patience = max(_LEAST_PATIENCE, _PATIENCE * math.sqrt(population.program.nonzeros))
            if not tracker.pool or tracker.goal.target is not None or tracker.goal.gap is not None:
                patience *= _UNMET_PATIENCE
            if work - self._last_gain[1] > patience:
                tracker.stop("stagnation")

    def _exact_task(self, population: Population) -> Task | None:
        """The prover's next step, if it is its turn."""
        pace, guide = population.pace, population.guide
        if self._proving or (population.started < (1 if self._large else _HEAD_START)):
            return None
        hints = Hints(
            population.elite.points,
            None if len(population.elite) else population.closest,
            guide.logits if guide.informed else None,
            guide.multipliers if guide.informed else None,
        )
        share = self.prover.promise / max(2, self.threads if self.timed else 2)
        seconds = max(_SHORTEST_EXACT, min(_EXACT_GROWTH * pace.elapsed, pace.longest))
        if share <= 0 or self._exact_work > share * pace.work:
            if not self.prover.is_eager(hints):
                return None
            seconds = _SHORTEST_EXACT / 10
        self._proving = True

        def end(task: Task) -> None:
            self._exact_work += pace.finish("exact", seconds, task.seconds)
            self._proving = False

        step = partial(
            self.prover.step, hints, seconds, int(self.rng.integers(2**31)), self.tracker.must_stop
        )
        return Task(step, self.take, end, keeps_all=True)

    def report(self, samples: Samples, runners_up: int = 0) -> None:
        """Have the best sample checked, and so many in all for the pool."""
        ranked = np.lexsort((samples.values, samples.violations))[: max(runners_up, _SPARE_SAMPLES)]
        points = self.reduced.restore(samples.points[ranked])
        self.tracker.offer(points, samples.values[ranked], samples.violations[ranked], runners_up)

    def take(self, finding: Finding) -> None:
        """Accept a proof only as far as the model as written bears it out."""
        tracker, bound = self.tracker, finding.bound
        if finding.point is not None:
            point = finding.point[None]
            tracker.offer_point(self.reduced.restore(point)[0])
            self._arrivals.append(Memory(point))
            if finding.optimal and _agree(tracker.best, self.reduced.program.evaluate(point).values[0]):
                bound = tracker.best
        if bound > tracker.best and not _agree(tracker.best, bound):
            _log.warning("a bound of %s is beaten by a checked point, and is ignored", tracker.sign * bound)
        else:
            tracker.raise_bound(bound)


def _agree(exact: float, estimate: float) -> bool:
    if isinstance(exact, int):
        return abs(exact - estimate) < 0.5
    return math.isfinite(exact) and math.isclose(exact, estimate, rel_tol=_AGREEMENT, abs_tol=0.0)
