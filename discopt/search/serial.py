"""The portfolio without a population: on the caller's thread, by counted work, so that it repeats."""

from __future__ import annotations

import math
from collections.abc import Iterator

from discopt.runtime.stopping import Stop
from discopt.runtime.workers import Task
from discopt.search import roster
from discopt.search.budget import Budget
from discopt.search.finding import Finding
from discopt.search.operator import Operator
from discopt.search.portfolio import Portfolio
from discopt.search.situation import Situation

_TURNS = 8  # A turn lasts the seconds allowed over this.


def open_with(operators: list[Operator], stop: Stop) -> Iterator[Finding]:
    for operator in operators:
        if not (operator.situation.ledger.closed or stop()):
            yield from operator.opening(stop)


def settle(situation: Situation, seconds: float, stop: Stop, exact: bool = True) -> Iterator[Finding]:
    """What the operators find in about so many estimated seconds."""
    portfolio, left = Portfolio(roster.enlist(roster.OPENERS, situation, exact)), seconds
    yield from open_with(portfolio.operators, stop)
    if situation.ledger.closed:
        return
    portfolio.add(roster.enlist(roster.others(), situation, exact))
    while left > 0 and not (situation.ledger.closed or stop()):
        if (chosen := portfolio.choose(lambda _: True, math.inf)) is None:
            return
        operator, bid = chosen
        turn = operator.plan(Budget(max(bid.seconds, seconds / _TURNS), stop, True))
        end = portfolio.begin(operator, turn.seconds)
        yield from filter(None, turn.work())
        end(spent := turn.end(Task(turn.work)))
        left -= spent
