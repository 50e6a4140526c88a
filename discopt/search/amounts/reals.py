"""Integers with many values, such as lot sizes or megawatts, taken as real numbers and rounded afterwards.

HiGHS then branches on the switches alone, and its cuts for flows apply. What it proves holds for the integers
too, and the amounts at a vertex are mostly whole already. So are most switches, so a first search leaves only
the others open, as in Berthold's RENS.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace

import numpy as np

from discopt.program.face import Face
from discopt.program.program import Bits, Floats, Mask
from discopt.search.amounts.totals import with_running_totals
from discopt.search.budget import Budget
from discopt.search.exact.highs import Highs, highs_library, least_seconds
from discopt.search.finding import Finding
from discopt.search.operator import Bid, Operator
from discopt.search.orders.precedences import find_precedences
from discopt.search.situation import Situation

_WIDE = 16  # With fewer values, rounding an integer costs too large a share of it.
_LEAST_SHARE = 0.1  # Of the face's bits. With fewer in amounts, a search of the whole does the same work.
_MOST_NONZEROS = 500_000
_TINY = 1500  # Nonzeros up to which a first, brief search is likely to end.
_BRIEF, _LONG = 0.05, 0.35  # Seconds. A long search gets a process, where it can be paused.
_RETRY = 3
_SCOUTING, _SCOUTING_RATE, _MOST_SCOUTED = 0.3, 1e-5, 200_000  # Least seconds; for each nonzero; nonzeros.
# HiGHS finds nothing while it works on its root, so at first it cannot earn its time by gains.
_EAGER_WEIGHT, _WEIGHT = 400.0, 6.0
_TRIAL_SECONDS = 0.7  # By then its bound says whether the relaxation is a good guide, if scouting has not.
_CLOSE = 0.3  # The relative gap at which it is.
_ROOT_SECONDS, _ROOT_SHARE = 3.0, 0.6  # It stays eager for so long, and at most this share of the time limit.
_REACHES = 1, 3, 9  # How far from the real amounts whole ones are sought, in turn.
_WHOLE = 1e-6


class Amounts(Operator):
    name, weight, exact = "real amounts", _EAGER_WEIGHT, True

    def __init__(self, situation: Situation) -> None:
        super().__init__(situation)
        self._suits = (
            False if situation.program.digits is None and situation.program.network is None else None
        )
        self._searching, self._rounding = highs_library(situation), highs_library(situation)
        self._highs: Highs | None = None
        self._is_open, self._spent, self._eager_for = True, 0.0, _ROOT_SECONDS
        self._trial, self._scouting = _TRIAL_SECONDS, 0.0
        self._seconds = 0.0
        """For the next search that starts afresh."""
        self._is_whole = False
        """On a tiny face, a search of the integers themselves follows that of the reals."""
        self._real: Floats | None = None
        """The best point with real amounts."""
        self._reaches: list[int] = []
        """Those that are still to be tried on it."""

    def suits(self) -> bool:
        face = self.situation.face
        if face is None or face.quadratic.nnz or not face.rows.nnz or face.nonzeros > _MOST_NONZEROS:
            return False
        self._face, self._wide = face, face.integral & (face.high >= _WIDE)
        bits = np.log2(1 + face.high)
        least = _LEAST_SHARE * bits.sum()
        # Where only maxima are wide, the other searches are the stronger, and this one is for its bound.
        self._eager_for = _ROOT_SECONDS * (bits[self._wide & ~face.auxiliary].sum() >= least)
        is_brief = face.nonzeros <= _TINY or not (face.integral & ~self._wide).any()
        self._seconds = _BRIEF + least_seconds(face) if is_brief else _LONG
        if not is_brief and find_precedences(face) is not None:
            self._eager_for = 0.0  # Half of each order of two tasks lets both run at once.
        elif not is_brief and face.nonzeros <= _MOST_SCOUTED:
            self._scouting = max(_SCOUTING, _SCOUTING_RATE * face.nonzeros)
        return bool(bits[self._wide].sum() >= least)

    def bid(self) -> Bid | None:
        if self._wants_rounding():
            return Bid(_EAGER_WEIGHT if self._reaches[0] == _REACHES[0] else _WEIGHT, self._effort)
        if not self._is_open:
            return None
        if self._scouting:
            return Bid(_EAGER_WEIGHT, _BRIEF)
        ledger = self.situation.ledger
        is_close = ledger.best - ledger.bound <= _CLOSE * abs(ledger.best) < math.inf
        is_eager = self._spent < min(self._eager_for, math.inf if is_close else self._trial)
        is_paused = self._highs is not None and self._highs.is_paused
        return Bid(_EAGER_WEIGHT if is_eager else _WEIGHT, 0.0 if is_paused else self._seconds)

    def run(self, budget: Budget) -> Iterator[Finding]:
        if self._scouting:
            yield from self._scout(budget)
        elif not self._wants_rounding():
            yield from self._search(budget)
        if self._wants_rounding() and not budget.stop():
            effort = Budget(min(self._effort, budget.horizon), budget.stop, budget.reproducible)
            yield from self._round(self._reaches.pop(0), effort)
            budget.charge(effort.spent)

    @property
    def _effort(self) -> float:
        return _BRIEF + least_seconds(self._face)

    def _relaxed(self, integral: Mask, bits: Callable[[Floats], Bits]) -> Face:
        integral[self._wide.argmax()] = not integral.any()  # HiGHS gives a bound only if it may branch.
        return with_running_totals(replace(self._face, integral=integral, bits=bits))

    def _scout(self, budget: Budget) -> Iterator[Finding]:
        """Solve the linear relaxation, and then search among the roundings of its switches."""
        ledger, face, vertices = self.situation.ledger, self._face, []
        seconds, self._scouting = min(self._scouting, _ROOT_SHARE * budget.horizon), 0.0
        seconds += budget.reproducible * least_seconds(face)  # Counted time charges this in advance.
        self._eager_for = min(self._eager_for, _ROOT_SHARE * budget.horizon)

        def keeping(real: Floats) -> Bits:
            vertices.append(real)
            return face.bits(real)

        def search(model: Face) -> Generator[Finding, None, float]:
            highs, effort = Highs(model, self._rounding), Budget(seconds, budget.stop, budget.reproducible)
            yield from highs.search(ledger, effort, light=True)
            budget.charge(effort.spent)
            return highs.bound

        bound = yield from search(self._relaxed(np.zeros(face.size, dtype=bool), keeping))
        yield from ledger.prove(bound)
        if vertices and not (ledger.closed or budget.stop()):
            model = self._relaxed(switches := face.integral & ~self._wide, self._noting)
            low, high = model.low.copy(), model.high.copy()
            held = np.flatnonzero(switches)
            low[held], high[held] = (
                np.floor(vertices[-1][held] + _WHOLE),
                np.ceil(vertices[-1][held] - _WHOLE),
            )
            yield from search(replace(model, low=low, high=high))
            self._trial *= self._real is not None or ledger.point is None

    def _search(self, budget: Budget) -> Iterator[Finding]:
        ledger, face = self.situation.ledger, self._face
        if self._highs is not None and self._highs.is_paused:
            yield from self._highs.resume(ledger, budget)
        else:
            self._eager_for = min(self._eager_for, _ROOT_SHARE * budget.horizon)
            self._seconds = max(_RETRY * budget.seconds, _LONG)
            relaxed = self._relaxed(face.integral & ~self._wide, self._noting)
            self._highs = Highs(face if self._is_whole else relaxed, self._searching)
            yield from self._highs.search(ledger, budget)
        self._spent += budget.spent
        self._is_open = self._highs.cut_short
        if not (self._is_open or self._is_whole) and face.nonzeros <= _TINY:
            self._is_open = self._is_whole = True
            self._seconds, self._reaches = _BRIEF + least_seconds(face), self._reaches[:1]
        if not self._is_open:
            self._searching.release()
        yield from ledger.prove(self._highs.bound)

    def _noting(self, real: Floats) -> Bits:
        """The ledger gets the nearest whole point at once; a search for a better one may follow."""
        if self._real is None or self._face.cost @ real < self._face.cost @ self._real:
            is_whole = (np.abs(real - np.rint(real))[self._wide] <= _WHOLE).all()
            self._real, self._reaches = real, [] if is_whole else list(_REACHES)
        return self._face.bits(real)

    def _wants_rounding(self) -> bool:
        if self._real is None or not self._reaches:
            return False
        return bool(self._face.offset + self._face.cost @ self._real <= self.situation.ledger.cutoff + _WHOLE)

    def _round(self, reach: int, budget: Budget) -> Iterator[Finding]:
        """The switches stay as they are, so the bound of this search says nothing of the program."""
        face, real = self._face, self._real
        assert real is not None
        yield from Highs(_around(face, real, self._wide * reach), self._rounding).search(
            self.situation.ledger, budget, light=True
        )


def _around(face: Face, point: Floats, reach: np.ndarray) -> Face:
    """With each decision within `reach` of the point's. Auxiliary columns are left to follow."""
    held, nearest = ~face.auxiliary, np.rint(point)
    return replace(
        face,
        low=np.where(held, np.maximum(face.low, nearest - reach), face.low),
        high=np.where(held, np.minimum(face.high, nearest + reach), face.high),
    )
