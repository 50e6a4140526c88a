"""Keeping the threads and the device busy with the portfolio's turns."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from discopt.runtime.workers import Task, Workers
from discopt.search.budget import Budget
from discopt.search.clock import Clock
from discopt.search.operator import HOST, Bid, Operator
from discopt.search.portfolio import Portfolio

_UNTIMED_TURNS = 4  # In flight, whatever the number of threads.
_POLL_SECONDS = 0.05  # Ctrl-C is noticed at least this often, also where a wait cannot be interrupted.
_SHORTEST_TURN, _LONGEST_TURN = 0.004, 0.25
_TURN_SHARE = 0.1  # Of the run so far.


class Dispatcher:
    """`take` gets all that turns yield. `before_turn` is told whether it may change what operators share,
    which in an untimed run they must not see happen.
    """

    def __init__(
        self,
        portfolio: Portfolio,
        clock: Clock,
        take: Callable[[Operator, Any], None],
        before_turn: Callable[[bool], None],
        after_turn: Callable[[Operator], None],
    ) -> None:
        self._portfolio, self._clock, self._tracker = portfolio, clock, clock.tracker
        self._take, self._before_turn, self._after_turn = take, before_turn, after_turn
        self._running: dict[Task, Operator] = {}
        self._lead = 0.0
        """By how much the self-contained turns' work exceeds that of the others, within one long turn."""

    def run(self, threads: int, alone_seconds: float) -> None:
        """Until the tracker says stop."""
        tracker = self._tracker
        self._width = threads if self._clock.timed else _UNTIMED_TURNS
        self._workers = workers = Workers(min(threads, self._width), tracker.must_stop, self._keep_busy)
        tracker.on_best = tracker.on_best and workers.on_caller(tracker.on_best)
        try:
            workers.start(alone_seconds)
            while not tracker.must_stop():
                tracker.on_pause()
                workers.attend(min(_POLL_SECONDS, tracker.seconds_left))
        except BaseException as error:
            tracker.on_best = None
            tracker.stop("out_of_memory" if isinstance(error, MemoryError) else "interrupted")
            raise
        finally:
            workers.close()
            for task, operator in self._running.copy().items():
                self._portfolio.spend(operator, task.elapsed)
            self._running = {}  # The tasks refer back to this, and the cycle would keep large arrays.

    def _keep_busy(self) -> None:
        tracker, workers, timed = self._tracker, self._workers, self._clock.timed
        if timed or tracker.stop_reason in ("interrupted", "time_limit"):
            for task in list(self._running):
                workers.deliver(task)
        while not tracker.must_stop():
            done = [task for task in (list(self._running) if timed else self._next_in_order()) if task.done]
            has_room = len(self._running) < (self._width if workers.started or not timed else 1)
            if has_room and not (timed and done) and self._start_turn():
                continue
            if done:
                workers.deliver(done[0])
                self._portfolio.spend(self._running.pop(done[0]), done[0].elapsed)
                if not tracker.must_stop():
                    done[0].on_end(done[0])
            elif self._running:
                return
            else:
                tracker.stop("stagnation")

    def _next_in_order(self) -> list[Task]:
        """An untimed run takes results in an order that the clock has no say in.

        Operators that share state run one at a time, so their turn goes first while they are behind.
        """
        sharing = [task for task, operator in self._running.items() if not operator.self_contained]
        return sharing if sharing and self._lead > 0 else list(self._running)[:1]

    def _choose(self) -> tuple[Operator, Bid] | None:
        """The device comes first if it is idle, and otherwise leaves the threads to the host."""
        clock, running = self._clock, self._running.values()
        # A second turn would only wait for the same kernel, when it could be asking for the next one.
        held = [operator for task, operator in self._running.items() if clock.timed and task.awaits_kernel]

        def choose(allowed: Callable[[Operator], bool], horizon: float) -> tuple[Operator, Bid] | None:
            return self._portfolio.choose(lambda one: allowed(one) and one not in held, horizon)

        quiet = clock.timed or all(operator.self_contained for operator in running)
        self._before_turn(quiet)
        horizon = self._tracker.seconds_left if clock.timed else math.inf
        if clock.timed and self._width > 1:
            idle = all(operator.place == HOST for operator in running)
            if chosen := choose(lambda operator: (operator.place != HOST) == idle, horizon):
                return chosen
        return choose(lambda operator: quiet or operator.self_contained, horizon)

    def _start_turn(self) -> bool:
        if (chosen := self._choose()) is None:
            return False
        (operator, bid), clock, tracker, portfolio = chosen, self._clock, self._tracker, self._portfolio
        horizon = tracker.seconds_left if clock.timed else math.inf
        seconds = max(bid.seconds, min(max(_TURN_SHARE * clock.elapsed, _SHORTEST_TURN), _LONGEST_TURN))
        turn = operator.plan(Budget(min(seconds, horizon), tracker.must_stop, not clock.timed, horizon))
        settle = portfolio.begin(operator, turn.seconds)

        def watched(step: Callable[[Any], Any], argument: Any) -> Any:
            before = tracker.progress
            outcome = step(argument)
            portfolio.credit(operator, before, tracker.progress)
            return outcome

        def end(task: Task) -> None:
            spent = watched(turn.end, task)
            clock.work += spent
            self._lead = min(self._lead + (spent if operator.self_contained else -spent), _LONGEST_TURN)
            settle(spent)
            self._after_turn(operator)

        task = Task(
            turn.work,
            lambda news: watched(partial(self._take, operator), news),
            end,
            not operator.self_contained,
        )
        self._running[task] = operator
        self._workers.submit(task)
        return True
