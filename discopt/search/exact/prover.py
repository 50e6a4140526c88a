"""`Prover`: the exact side of a solve. It shares its time among the methods that suit the program."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from discopt.program.program import Program
from discopt.search.budget import Budget
from discopt.search.exact.cores import Cores
from discopt.search.exact.dives import Dive, Greedy
from discopt.search.exact.methods import Enumerate, OneRow, Relax, WholeHighs, WholeTree
from discopt.search.exact.repacking import Repack
from discopt.search.finding import Finding, Hints, Stop
from discopt.search.situation import Bid, Method, Situation

_INSTANT = 1e-4  # Seconds of enumeration that beat even the dynamic program.
_OPENING = 0.04  # Seconds that the opening may give to one method.
_TURN = 0.05  # Seconds after which a method that can pause makes way.
_LEAST_CHARGE = 1e-3  # No turn counts for less, so that an idle method cannot hold on to the thread.
_PATIENCE_LINEAR, _PATIENCE_OTHER = 1.0, 0.2  # Seconds without a better point before the promise fades.
_LEAST_PROMISE = 0.1
_DIVE_PROMISE = 0.2  # Dives alone are a long shot.


class Prover:
    """Bounds, proofs and better points for one program. Its methods must not run at the same time.

    Without `use_highs_core` there are only cheap bounds and dives. A `reproducible` prover counts work
    instead of reading the clock.
    """

    def __init__(self, program: Program, use_highs_core: bool, reproducible: bool = False) -> None:
        self._situation = situation = Situation(program)
        self._exact, self._reproducible = use_highs_core, reproducible
        self._enumerate, self._one_row = Enumerate(situation), OneRow(situation)
        self._greedy = Greedy(situation)
        methods: list[Method] = [self._greedy, Dive(situation)]
        if use_highs_core:
            methods += [self._enumerate, self._one_row]
            methods += [kind(situation) for kind in (Relax, WholeTree, Repack, Cores, WholeHighs)]
        self._spent = dict.fromkeys(methods, 0.0)
        self._fruitless = 0.0
        self.promise = 1.0 if use_highs_core and program.is_linear else _DIVE_PROMISE
        """The share of one thread that further steps deserve; 0 when nothing more can be done."""

    def opening(self, stop: Stop) -> Iterator[Finding]:
        """What is cheap and nearly sure to settle the program. It never depends on the clock."""
        yield from self._open(stop)
        if self._situation.ledger.closed:
            self.promise = 0.0

    def step(self, hints: Hints, seconds: float, seed: int, stop: Stop) -> Iterator[Finding]:
        """Work for about `seconds`. A method that cannot pause runs longer, once it has earned the time."""
        situation, ledger = self._situation, self._situation.ledger
        situation.hints, situation.random = hints, np.random.default_rng(seed)
        if len(hints.elite):
            yield from ledger.offer(hints.elite[0], news=False)
        if not stop() and hints.multipliers is not None and len(hints.multipliers):
            for relaxation in situation.relaxations:
                yield from situation.price(relaxation, np.asarray(hints.multipliers, dtype=np.float64))
        while seconds > 0 and not stop() and (bids := self._bids()):
            method = min(bids, key=lambda one: (self._spent[one] + bids[one].seconds) / bids[one].weight)
            budget = Budget(max(bids[method].seconds, min(seconds, _TURN)), stop, self._reproducible)
            best = ledger.best
            yield from method.run(budget)
            spent = max(budget.spent, _LEAST_CHARGE)
            self._spent[method] += spent
            self._fruitless = 0.0 if ledger.best < best else self._fruitless + spent
            seconds -= spent
        if not stop():
            self.promise = self._promise()

    def is_eager(self, hints: Hints) -> bool:
        """Whether a quick step would turn these hints into a good point."""
        return not self._situation.ledger.closed and self._greedy.wants(hints.logits)

    def _open(self, stop: Stop) -> Iterator[Finding]:
        situation, enumeration = self._situation, self._enumerate
        program, ledger = situation.program, situation.ledger
        if program.size == 0 or (self._exact and enumeration.seconds_needed <= _INSTANT):
            yield from enumeration.run(Budget(math.inf, stop, True))
        if not ledger.closed and not stop() and self._exact and self._one_row.bid():
            yield from self._one_row.run(Budget(_OPENING, stop, True))
        if not ledger.closed and self._exact and enumeration.seconds_needed <= _OPENING:
            yield from enumeration.run(Budget(math.inf, stop, True))
        if not ledger.closed and not stop():
            for relaxation in situation.relaxations:
                yield from situation.price(relaxation, np.zeros(program.row_count))
            if program.network is not None and situation.relaxations[0].propagator(stop).infeasible:
                yield from ledger.prove(math.inf)

    def _bids(self) -> dict[Method, Bid]:
        if self._situation.ledger.closed:
            return {}
        return {method: bid for method in self._spent if (bid := method.bid()) is not None}

    def _promise(self) -> float:
        situation, bids = self._situation, self._bids().keys() - {self._greedy}
        if all(isinstance(method, Dive) for method in bids):
            return _DIVE_PROMISE if bids else 0.0
        linear = situation.program.is_linear
        if self._enumerate in bids or situation.ledger.point is None or (linear and situation.is_tight):
            return 1.0
        patience = _PATIENCE_LINEAR if linear else _PATIENCE_OTHER
        return max(_LEAST_PROMISE, patience / max(self._fruitless, patience))
