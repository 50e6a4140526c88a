"""The one scheduler: whose turn it is, by what each operator bids and by what it has gained."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from discopt.search.history import Effort
from discopt.search.operator import Bid, Operator

_FORGETTING = 0.5  # A gain or a second counts for (work then / work now) to this power.
_DOUBT = 0.3  # Gains that every operator is credited with, and expected to make, before it has run.
_SHARPNESS = 1.5
_LEAST, _MOST = 0.1, 6.0  # The range of the factor that gains put on a bid.
_VIOLATION_CREDIT = 0.25  # Coming closer says less than a better value: clause learning never does it.


@dataclass
class _Account:
    due: float = 0.0
    """On the portfolio's virtual clock, the time up to which its turns are paid for."""
    recent_seconds: float = 0.0
    recent_gains: float = 0.0
    pending: float = 0.0
    """What its running turns have gained."""
    seconds: float = 0.0
    turns: int = 0
    gains: int = 0
    running: int = 0


class Portfolio:
    """Weighted fair queueing. A weight is the bid, times the gains made over those due for the time spent."""

    def __init__(self, operators: Iterable[Operator] = ()) -> None:
        self._accounts = {operator: _Account() for operator in operators}
        self._now = self._work = 0.0
        self._typical_gain: float | None = None
        self._feasible = False
        self._weights: dict[Operator, float] = {}

    @property
    def operators(self) -> list[Operator]:
        return list(self._accounts)

    def add(self, operators: Iterable[Operator]) -> None:
        self._accounts |= {operator: _Account(self._now) for operator in operators}

    def choose(self, allowed: Callable[[Operator], bool], horizon: float) -> tuple[Operator, Bid] | None:
        """The operator whose shortest useful turn is paid for soonest, if half of it fits in `horizon`."""
        accounts, chosen, soonest = self._accounts, None, math.inf
        seconds = sum(account.recent_seconds for account in accounts.values())
        rate = sum(account.recent_gains for account in accounts.values()) / (seconds or 1.0)
        for operator, account in accounts.items():
            if not allowed(operator):
                continue
            bid = operator.claim() if operator.self_contained or not account.running else None
            if bid is None or bid.weight <= 0 or bid.seconds > 2 * horizon:
                account.due = max(account.due, self._now)  # Idle time is not saved up.
                self._weights.pop(operator, None)
                continue
            merit = ((_DOUBT + account.recent_gains) / (_DOUBT + rate * account.recent_seconds)) ** _SHARPNESS
            weight = self._weights[operator] = bid.weight * min(max(merit, _LEAST), _MOST)
            paid = account.due + bid.seconds / weight if weight < math.inf else -math.inf
            if paid < soonest:
                chosen, soonest = (operator, bid), paid
        return chosen

    def begin(self, operator: Operator, planned: float) -> Callable[[float], None]:
        """Charge the chosen operator; the function returned settles the account at the seconds it took."""
        account, weight = self._accounts[operator], self._weights[operator]
        self._now = max(self._now, min(self._accounts[bidder].due for bidder in self._weights))
        account.due += planned / weight
        account.running += 1
        account.turns += 1

        def end(seconds: float) -> None:
            account.due += (seconds - planned) / weight
            account.running -= 1
            self._forget((self._work / (self._work + seconds)) ** _FORGETTING if seconds else 1.0)
            self._work += seconds
            account.recent_seconds += seconds
            self._reward(account)

        return end

    def spend(self, operator: Operator, seconds: float) -> None:
        """Note seconds on the clock, for `effort` alone."""
        self._accounts[operator].seconds += seconds

    def credit(self, operator: Operator, before: tuple[float, float], after: tuple[float, float]) -> None:
        """Note a change in the run's (violation, value)."""
        if not after < before:
            return
        account = self._accounts[operator]
        account.gains += 1
        if after[0] == 0 < before[0]:  # What brought a point closer says little about what improves it.
            self._forget(0.0)
            for other in self._accounts.values():
                other.pending = 0.0
            self._typical_gain, self._feasible, account.recent_gains = None, True, 0.5
        elif math.isfinite(gain := float(before[0] - after[0] or before[1] - after[1])):
            self._feasible = not after[0]
            account.pending += gain

    def effort(self) -> list[Effort]:
        return [
            Effort(operator.name, operator.place, account.seconds, account.turns, account.gains)
            for operator, account in self._accounts.items()
            if account.gains or (account.seconds and not operator.is_unsuited)
        ]

    def _reward(self, account: _Account) -> None:
        """Gains shrink by orders of magnitude in a run, so a turn's is weighed against the latest few."""
        gain, account.pending = account.pending, 0.0
        if gain:
            typical = self._typical_gain or gain
            self._typical_gain = typical**0.7 * gain**0.3
            account.recent_gains += gain / (gain + typical) * (1.0 if self._feasible else _VIOLATION_CREDIT)

    def _forget(self, kept: float) -> None:
        for account in self._accounts.values():
            account.recent_seconds *= kept
            account.recent_gains *= kept
