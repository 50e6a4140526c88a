"""One run on a program whose calls are the cost."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from discopt.backends.contract import Backend
from discopt.program.program import Bits, Floats, Program
from discopt.search.blackbox.annealing import Annealing
from discopt.search.blackbox.guided import Guided
from discopt.search.blackbox.trying import Trials
from discopt.search.conga.starts import conform
from discopt.search.history import Effort
from discopt.search.search import Search
from discopt.search.settings import Conga
from discopt.search.tracker import Goal, Tracker

_LISTED_BITS, _LISTED_POINTS = 16, 4096  # A space so small is listed, and its best point proven.
_GUIDED_CALLS = 2000  # Beyond these, the surrogate goes on only while it costs less than the calls.
_GUIDED_SHARE = 0.08  # Of the time limit: what it may cost beyond the calls before that.
_BATCH_GROWTH = 100  # A step tries one more point for every so many tried before.
_WALK = 100  # The most random moves that scatter a point.
_PATIENCE, _LEAST_PATIENCE = 20, 200  # Points without a gain, for each variable, that end an open run.
_GENERATION = 64  # Points.
_FIRST_COOLING, _COOLING_GROWTH = 20, 3  # Points for each variable; each cooling is longer than the last.


class Sparing:
    """`width` calls can run at once."""

    def __init__(self, trials: Trials, backend: Backend, settings: Conga, threads: int, width: int) -> None:
        self._trials, self._tracker, self._space = trials, trials.tracker, trials.space
        self._backend, self._settings, self._threads, self._width = backend, settings, threads, width
        self._timed = self._tracker.goal.time_limit is not None and settings.generations is None
        self._guided, self._listed = Guided(trials, self._scatter), self._list()
        self._effort: dict[str, list[float]] = defaultdict(lambda: [0.0, 0, 0])
        self._idle = 0
        """Steps in a row that found nothing new to try."""

    def run(self, starts: Bits) -> None:
        trials, tracker, guided = self._trials, self._tracker, self._guided
        tracker.effort = partial(_effort, self._effort)
        starts = starts[trials.cheap.evaluate(starts).violations == 0]
        if len(starts):
            self._turn(guided.name, lambda: guided.learn(self._space.values(starts)))
        while not tracker.must_stop() and not (len(guided.points) and self._is_quick()):
            before = trials.count
            self._turn(guided.name, lambda: guided.step(max(self._width, 1 + trials.count // _BATCH_GROWTH)))
            self._idle = (self._idle + 1) * (trials.count == before)
            if self._listed is not None and (self._idle or len(guided.points) >= len(self._listed)):
                break
            if self._idle > 3:
                tracker.stop("stagnation")
        if self._listed is not None:
            self._turn("enumeration", self._exhaust)
        elif not tracker.must_stop():
            self._anneal()

    def _is_quick(self) -> bool:
        calls, limit = self._trials.calls, self._tracker.goal.time_limit or 0.0
        if not self._timed:
            return self._trials.count > _GUIDED_CALLS
        allowed = _GUIDED_SHARE * limit * (self._trials.count < _GUIDED_CALLS)
        return self._effort[self._guided.name][0] > 2 * calls.seconds + allowed

    def _anneal(self) -> None:
        trials, tracker = self._trials, self._tracker
        annealing, length = Annealing(trials, self._guided.best), float(_FIRST_COOLING * self._space.size)
        while not tracker.must_stop():
            first, began, left = trials.count, tracker.seconds_searched, tracker.seconds_left
            progress = 0.0
            while progress < 1 and not tracker.must_stop():
                self._turn(annealing.name, partial(annealing.step, progress))
                by_clock = (tracker.seconds_searched - began) / (0.98 * left) if self._timed else 0.0
                progress = max((trials.count - first) / length, by_clock)
            # A stub of a cooling at the end is worth less than a longer last one.
            last = self._timed and tracker.seconds_left < 10 * (tracker.seconds_searched - began)
            length = math.inf if last else _COOLING_GROWTH * length
            if not tracker.must_stop():
                annealing.restart(
                    self._space.values(tracker.pool[0].point[None])[0]
                    if tracker.pool
                    else self._scatter(1)[0]
                )

    def _turn(self, name: str, step: Callable[[], None]) -> None:
        trials, tracker, account = self._trials, self._tracker, self._effort[name]
        began, before = tracker.seconds_searched, tracker.progress
        try:
            step()
        finally:
            account[0] += tracker.seconds_searched - began
            account[1] += 1
            account[2] += tracker.progress < before
        tracker.on_pause()
        if trials.count // _GENERATION > tracker.generation:
            tracker.end_generation(0.0 if tracker.pool else tracker.least_violation, {})
        if self._settings.generations is not None:
            if tracker.generation >= self._settings.generations:
                tracker.stop("generations")
        elif not self._timed and self._listed is None:
            patience = max(_PATIENCE * self._space.size, _LEAST_PATIENCE)
            if trials.count - trials.last_gain > patience * (1 if tracker.goal.target is None else 10):
                tracker.stop("stagnation")

    def _list(self) -> Floats | None:
        """Every point that keeps the cheap constraints as written, if they are few."""
        trials, size = self._trials, self._trials.program.size
        if (
            not self._settings.exact
            or size > _LISTED_BITS
            or (not trials.is_exact and 2**size > _LISTED_POINTS)
        ):
            return None if size else np.zeros((1, 0))
        bits = ((np.arange(2**size)[:, None] >> np.arange(size)) & 1).astype(np.uint8)
        kept = (
            trials.cheap.evaluate(bits).violations == 0 if trials.is_exact else list(map(trials.admits, bits))
        )
        if np.sum(kept) > _LISTED_POINTS:
            return None
        points = self._space.values(bits[kept]) if np.any(kept) else np.zeros((0, self._space.size))
        return trials.rng.permutation(np.unique(points, axis=0))

    def _exhaust(self) -> None:
        """The proof rests on the model as written alone."""
        trials, tracker = self._trials, self._tracker
        assert self._listed is not None
        for first in range(0, len(self._listed), max(self._width, _GENERATION)):
            points = self._listed[first : first + max(self._width, _GENERATION)]
            trials.run(points)
            for bits in self._space.bits(points):
                with trials.calls.allowed(tracker.must_stop):
                    if tracker.must_stop():
                        return
                    tracker.offer_point(bits)
        if trials.calls.failure is not None:
            raise trials.calls.failure
        if not tracker.must_stop():
            tracker.raise_bound(math.inf)

    def _scatter(self, count: int) -> Floats:
        trials, known = self._trials, self._guided.points
        if self._listed is not None:
            return trials.rng.permutation(self._listed)[:count]
        starts = (
            known[trials.rng.integers(len(known), size=count)]
            if len(known) and not self._idle
            else self._solve()
        )
        points = []
        for at in range(count * bool(len(starts))):
            point = starts[at % len(starts)]
            for _ in range(min(2 * self._space.size, _WALK)):
                moved = trials.feasible(point, trials.moves(point, 8))[1]
                point = moved[trials.rng.integers(len(moved))] if len(moved) else point
            points.append(point)
        return np.array(points).reshape(-1, self._space.size)

    def _solve(self) -> Floats:
        """Points that keep the cheap rows: random ones if any do, or else the portfolio's."""
        trials, tracker, cheap = self._trials, self._tracker, self._trials.cheap
        rng, size = trials.rng, cheap.size
        guesses = (rng.random((_GENERATION, size)) < np.linspace(0.5, 0, _GENERATION)[:, None]).astype(
            np.uint8
        )
        guesses = np.array([conform(trials.structure, guess - rng.random(size)) for guess in guesses])
        if len(found := guesses[cheap.evaluate(guesses).violations == 0]):
            return self._space.values(found[:1])
        program = replace(
            cheap,
            error=0.0,
            linear=rng.integers(-9, 10, size).astype(float),
            quadratic=sparse.csr_array((size, size)),
        )
        inner = Tracker(
            partial(_judge, program, trials.admits), 1, Goal(tracker.goal.time_limit and tracker.seconds_left)
        )
        inner.on_best = lambda: True
        Search(
            program, replace(self._settings, generations=None), inner, int(rng.integers(2**63)), self._threads
        ).run(self._backend, None)
        if inner.pool:
            return self._space.values(inner.pool[0].point[None])
        if inner.closest is not None and tracker.closest is None:
            tracker.closest = inner.closest
        if inner.bound == math.inf and trials.is_exact:
            tracker.raise_bound(math.inf)
        elif not len(self._guided.points) and not tracker.must_stop():
            tracker.stop("stagnation")
        return np.zeros((0, self._space.size))


def _judge(program: Program, admits: Callable[[Bits], bool], bits: Bits) -> float | None:
    return float(program.evaluate(bits[None]).values[0]) if admits(bits) else None


def _effort(accounts: dict[str, list[float]]) -> list[Effort]:
    return [Effort(name, "cpu", own[0], int(own[1]), int(own[2])) for name, own in accounts.items() if own[1]]
