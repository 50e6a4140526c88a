"""One run of the default method: an opening, presolve, and then the portfolio."""

from __future__ import annotations

import logging
import math
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from discopt.backends.contract import Backend, Engine
from discopt.backends.jobs import Samples
from discopt.program.presolve import Presolved, presolve
from discopt.program.program import Program
from discopt.program.structure import find_structure
from discopt.runtime import compilers
from discopt.runtime.detaching import LARGE, detached
from discopt.search import roster
from discopt.search.clock import Clock
from discopt.search.dispatch import Dispatcher
from discopt.search.finding import Finding
from discopt.search.memory import Memory, merged
from discopt.search.operator import HOST, Operator
from discopt.search.portfolio import Portfolio
from discopt.search.settings import Conga
from discopt.search.situation import Situation
from discopt.search.tracker import Tracker

if TYPE_CHECKING:
    from discopt.search.conga.population import Population
    from discopt.search.conga.twin import Twin

_log = logging.getLogger("discopt")

_JOBS_PER_GENERATION = 4
_ALONE_SECONDS = 0.025
_PATIENCE = 0.005  # Times the root of the nonzeros: seconds of work without a gain that end an open run.
_LEAST_PATIENCE = 0.1
_PROVABLE_BITS, _PROOF_PATIENCE = 100, 1.0  # So small a linear program is likely to be proven in this time.
_UNMET_PATIENCE = 10  # Times as long, while nothing is feasible or a target or gap is still to be met.
_SPARE_SAMPLES = 4  # In case the model as written rejects the best ones.
_AGREEMENT = 1e-9  # Relative difference within which the program's value is the model's.


class Search:
    """Whatever it finds goes to the tracker."""

    def __init__(self, program: Program, settings: Conga, tracker: Tracker, seed: int, threads: int) -> None:
        self.settings, self.tracker, self.threads = settings, tracker, threads
        self.rng = np.random.default_rng(seed)
        # Only a run that the clock alone ends may let the clock steer it; any other repeats exactly.
        self.timed = tracker.goal.time_limit is not None and settings.generations is None
        self._large = program.nonzeros > LARGE
        self.reduced = Presolved.untouched(program)
        self.population: Population | None = None
        self._twin: Twin | None = None
        self._arrivals: deque[Memory] = deque()
        self._jobs, self._last_gain = 0, (math.inf, 0.0)

    def open(self) -> bool:
        """Try what settles easy models at once, before presolve and after; return whether more is needed."""
        tracker, program = self.tracker, self.reduced.program
        self._open()
        if self.settings.presolve and not tracker.must_stop():
            reduced = self._in_time(presolve, program, tracker.must_stop)
            arrivals = deque(replace(one, points=reduced.project(one.points)) for one in self._arrivals)
            self.reduced, self._arrivals = reduced, arrivals
            if reduced.infeasible:
                self.take(Finding(bound=math.inf))
            elif reduced.program is not program:
                self._open()
        if not self.reduced.program.size:
            tracker.stop("stagnation")
        return not tracker.must_stop()

    def _open(self) -> None:
        tracker = self.tracker
        seed, referee = (
            int(self.rng.integers(2**63)),
            tracker.referee and tracker.referee.through(self.reduced),
        )
        self._situation = self._in_time(Situation, self.reduced.program, seed, referee)
        self._portfolio = portfolio = Portfolio(roster.enlist(roster.OPENERS, self._situation, self.settings))
        tracker.effort = portfolio.effort
        for operator in portfolio.operators:
            if self._situation.ledger.closed or tracker.must_stop():
                return
            began, before = time.perf_counter(), tracker.progress
            findings = self._in_time(list, operator.opening(tracker.must_stop))
            for finding in findings:
                self.take(finding)
            portfolio.spend(operator, (time.perf_counter() - began) * bool(findings))
            portfolio.credit(operator, before, tracker.progress)

    def run(self, backend: Backend, start: NDArray[np.int8] | None) -> None:
        with compilers.at_hand():
            if self.open():
                self._share_time(backend, start)

    def _share_time(self, backend: Backend, start: NDArray[np.int8] | None) -> None:
        from discopt.search.conga.operators import operators_of
        from discopt.search.conga.population import Population
        from discopt.search.conga.sizing import jobs_that_fit
        from discopt.search.conga.twin import Twin

        program, situation, settings = self.reduced.program, self._situation, self.settings
        engine = self._in_time(_loaded, backend, self.threads, program)
        threads = jobs_that_fit(program, settings.agents, self.threads)
        self._clock = clock = Clock(self.tracker, self.timed)
        device = HOST if backend.name == HOST else f"{backend.name} on {backend.device}"
        population = self._in_time(Population, engine, device, settings, clock, self.rng, self.report)
        if start is not None:
            given = self.reduced.project(start)
            population.start_from((given == 1).astype(np.uint8), given < 0)
        self._portfolio.add(self._in_time(operators_of, population, situation))
        self._twin = Twin(situation, population, partial(_loaded, backend, self.threads))
        self._portfolio.add([self._twin] * (program.network is not None))
        self._portfolio.add(roster.enlist(roster.others(), situation, settings))
        self.population = population
        dispatcher = Dispatcher(self._portfolio, clock, self._hear, self._before_turn, self._after_turn)
        # The caller would compile a network's large kernels one by one; threads ask for them all at once.
        is_heavy = self._large or program.network is not None or compilers.are_summoned()
        alone = 0.0 if is_heavy else _ALONE_SECONDS
        try:  # A thread that drives a separate device mostly waits.
            dispatcher.run(threads + (backend.device != HOST), alone)
        finally:  # The population reports to this search, and the cycle would keep the engine alive.
            self._arrivals.append(population.memory())
            self.tracker.effort = self._portfolio.effort().copy
            self.population, self._twin, self._portfolio = None, None, Portfolio()
            self._situation.cleanup.close()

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

    def _hear(self, operator: Any, news: Finding | Samples) -> None:
        self.take(news) if isinstance(news, Finding) else operator.population.report(news)

    def _before_turn(self, may_share: bool) -> None:
        if (population := self.population) is None:
            return
        while self._arrivals:
            population.recall(self._arrivals[0])
            self._arrivals.popleft()  # Not before, or a checkpoint might miss it.
        if may_share:
            self._situation.hints = population.hints()

    def _after_turn(self, operator: Operator) -> None:
        tracker, work, population = self.tracker, self._clock.work, self.population
        self._jobs += operator.self_contained
        if (twin := self._twin) is not None:
            self._portfolio.add(twin.offspring() if operator is twin else ())
            twin.exchange()
        if population is None or self._jobs < max(_JOBS_PER_GENERATION, self.threads * self.timed):
            return
        self._jobs = 0
        tracker.end_generation(*population.summary())
        if self.settings.generations is not None:
            if tracker.generation >= self.settings.generations:
                tracker.stop("generations")
        elif not self.timed:
            if tracker.best < self._last_gain[0]:
                self._last_gain = tracker.best, work
            program = population.program
            patience = max(_LEAST_PATIENCE, _PATIENCE * math.sqrt(program.nonzeros))
            if self.settings.exact and program.is_linear and program.size <= _PROVABLE_BITS:
                patience += _PROOF_PATIENCE
            if not tracker.pool or tracker.goal.target is not None or tracker.goal.gap is not None:
                patience *= _UNMET_PATIENCE
            if work - self._last_gain[1] > patience:
                tracker.stop("stagnation")

    def report(self, samples: Samples, runners_up: int = 0) -> None:
        """Have the best sample checked, and so many in all for the pool."""
        ranked = np.lexsort((samples.values, samples.violations))[: max(runners_up, _SPARE_SAMPLES)]
        points = self.reduced.restore(samples.points[ranked])
        self.tracker.offer(points, samples.values[ranked], samples.violations[ranked], runners_up)

    def take(self, finding: Finding) -> None:
        """Accept a proof only as far as the model as written bears it out."""
        tracker, bound = self.tracker, finding.bound
        if finding.closest is not None:
            self.report(Samples(finding.closest[None], *self.reduced.program.evaluate(finding.closest[None])))
            self._arrivals.append(Memory(finding.closest[None]))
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


def _loaded(backend: Backend, threads: int, program: Program) -> Engine:
    return backend.load(program, find_structure(program), threads)


def _agree(exact: float, estimate: float) -> bool:
    if isinstance(exact, int):
        return abs(exact - estimate) < 0.5
    return math.isfinite(exact) and math.isclose(exact, estimate, rel_tol=_AGREEMENT, abs_tol=0.0)
