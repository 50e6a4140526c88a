"""`Operator`: one way to find points or bounds, as the portfolio sees it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from discopt.runtime.stopping import Stop
from discopt.runtime.workers import Task
from discopt.search.budget import Budget
from discopt.search.finding import Finding
from discopt.search.situation import Situation

HOST = "cpu"
_LEAST_CHARGE = 1e-3  # No turn counts for less, so that an idle operator cannot hold on to a thread.
_SETUP_SECONDS = 5e-8  # For each nonzero: a guess at what `suits` costs.


class Bid(NamedTuple):
    """A claim on the run's time."""

    weight: float
    """Time is shared in proportion to this, times what the operator has gained. CONGA's sweeps bid 8 in all.
    Infinite means at once."""
    seconds: float = 0.0
    """A shorter turn would be wasted, so the operator waits until it has earned this much."""


@dataclass(frozen=True)
class Turn:
    work: Callable[[], Iterator[Any]]
    """Runs on a worker thread. Yields findings or samples, or `None` to let the run stop it."""
    seconds: float
    """As planned."""
    end: Callable[[Task], float]
    """Called between turns, once the work is done; returns the seconds that it counts for."""


class Operator:
    """Write `run`, and `suits` and `bid` unless the operator always has something to do.

    A turn runs on a worker thread, beside those of other operators but never beside one of its own.
    """

    name = ""
    """As `result.effort` shows it."""
    weight = 1.0
    exact = False
    """Whether `Conga(exact=False)` leaves it out."""
    switch: str | None = None
    """Another setting of `Conga` that leaves it out when false."""
    place = HOST
    """The backend that does its work."""
    self_contained = False
    """Its turns read and write nothing that others share, so any number may run at once."""

    def __init__(self, situation: Situation) -> None:
        self.situation = situation
        self._suits: bool | None = None

    def suits(self) -> bool:
        """Whether it can ever help with this program. Asked once, in the first turn, so it may take long."""
        return True

    def bid(self) -> Bid | None:
        """`None` if it has nothing to do at present. Asked before every turn of anyone, so be quick."""
        return Bid(self.weight)

    def run(self, budget: Budget) -> Iterator[Finding]:
        """Work until the budget is over, yielding what the ledger makes of each point and bound."""
        raise NotImplementedError

    def opening(self, stop: Stop) -> Iterator[Finding]:
        """What is cheap and nearly sure to settle the program, before any search. It reads no clock."""
        return iter(())

    @property
    def is_unsuited(self) -> bool:
        return self._suits is False

    def claim(self) -> Bid | None:
        if self._suits is None:
            return Bid(self.weight, _LEAST_CHARGE + _SETUP_SECONDS * self.situation.program.nonzeros)
        return self.bid() if self._suits and not self.situation.ledger.closed else None

    def plan(self, budget: Budget) -> Turn:
        """Called between turns, where shared state stands still."""

        def work() -> Iterator[Finding]:
            budget.start()
            yield from self.situation.catch_up()
            if self._suits is None:
                self._suits = self.suits()
            if (bid := self.claim()) is not None and min(bid.seconds, budget.horizon) <= budget.seconds:
                yield from self.run(budget)

        def end(task: Task) -> float:
            measured = budget.spent if budget.reproducible else task.seconds
            return max(budget.seconds if measured is None else measured, _LEAST_CHARGE)

        return Turn(work, budget.seconds, end)
