"""Quadratic assignments: anneals by swaps, each from a cross of two good points that earlier ones found."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from discopt.program.program import Floats, Indices
from discopt.search.budget import Budget
from discopt.search.finding import Finding
from discopt.search.operator import Operator
from discopt.search.orders.matrices import matrices_of
from discopt.search.orders.tours import tour_of
from discopt.search.situation import Situation

if TYPE_CHECKING:
    from discopt.search.orders.annealer import Annealer

_LADDER = np.geomspace(0.5, 1e-6, 60).repeat(4)  # The first anneal, which shows where this program freezes.
_MOLTEN, _FROZEN = 0.1, 0.01  # Uphill moves in a sweep: for each move tried, and for each item.
_MEMBERS = 8
_KIN = 0.2  # Points that differ in less than this share of their items compete for one seat.
_SHORTEST, _SHARE = 30, 0.01  # An anneal's sweeps: at least so many, and this share of all before it.
_QUENCH = np.zeros(3)


class _Member(NamedTuple):
    value: float
    places: Indices


class Swaps(Operator):
    name, weight, switch = "swaps", 24.0, "sweeps"

    def __init__(self, situation: Situation) -> None:
        super().__init__(situation)
        self._random = situation.random.spawn(1)[0]
        self._annealer: Annealer | None = None
        self._members: list[_Member] = []
        self._ladder: Floats | None = None
        self._sweeps, self._seen = 0, np.inf

    def suits(self) -> bool:
        program = self.situation.program
        matrices = matrices_of(program)
        if matrices is None or tour_of(program) is not None:
            return False
        # Where items only meet in the same place, as in a colouring, the sweeps update far fewer costs.
        sparse = np.count_nonzero(matrices.distances.any(axis=0)) <= matrices.grid.cells.shape[1]
        return matrices.grid.exclusive or not sparse or program.network is not None

    def run(self, budget: Budget) -> Iterator[Finding]:
        ledger = self.situation.ledger
        annealer = self._annealer or self._start()
        while not budget.over:
            if annealer.finished:
                self._learn(annealer)
                annealer.begin(self._offspring(annealer), self._schedule())
            budget.charge(annealer.advance())
            if annealer.best is not None and annealer.value < self._seen:
                self._seen = annealer.value
                yield from ledger.offer(annealer.matrices.grid.point(annealer.best))

    def _start(self) -> Annealer:
        from discopt.search.orders.annealer import Annealer

        matrices = matrices_of(self.situation.program)
        assert matrices is not None
        self._annealer = Annealer(self.situation.program, matrices, self._random)
        self._annealer.begin(self._annealer.scattered(), _LADDER)
        return self._annealer

    def _learn(self, annealer: Annealer) -> None:
        if self._ladder is None:
            uphill = np.convolve(annealer.uphill, np.full(4, 0.25), "same")
            hot = int(np.argmax(uphill[2:] <= _MOLTEN * annealer.trials))
            cold = hot + np.count_nonzero(uphill[hot:] > _FROZEN * annealer.items)
            self._ladder = np.log(_LADDER[[hot, min(cold + 2, len(_LADDER) - 1)]])
        if annealer.best is not None:
            self._admit(_Member(annealer.value, annealer.best))
        if (point := self.situation.ledger.point) is not None:
            places = annealer.matrices.grid.places(point)
            if (value := annealer.matrices.value(places)) < self._seen:
                self._seen = value
                self._admit(_Member(value, places))

    def _admit(self, new: _Member) -> None:
        kin = [np.mean(member.places != new.places) < _KIN for member in self._members]
        if all(new.value < member.value for member, near in zip(self._members, kin, strict=True) if near):
            others = [member for member, near in zip(self._members, kin, strict=True) if not near]
            self._members = sorted([*others, new], key=lambda member: member.value)[:_MEMBERS]

    def _offspring(self, annealer: Annealer) -> Indices:
        random, members = self._random, self._members
        if random.random() * _MEMBERS >= len(members):
            return annealer.scattered()
        child, donor = (members[at].places for at in random.integers(len(members), size=2))
        child, exclusive = child.copy(), annealer.matrices.grid.exclusive
        for item in np.flatnonzero(random.random(len(child)) < 0.5 * random.random()):
            if exclusive:
                child[child == donor[item]] = child[item]
            child[item] = donor[item]
        return child

    def _schedule(self) -> Floats:
        """From a random heat, which decides how much of the start survives."""
        assert self._ladder is not None
        hot, cold = self._ladder
        count = _SHORTEST + int(_SHARE * self._sweeps)
        self._sweeps += count
        # A hot sweep makes more moves and so takes longer: there are fewer of those.
        heat = self._random.random() ** 0.5 * np.linspace(1, 0, count) ** 1.5
        return np.append(np.exp(cold + (hot - cold) * heat), _QUENCH)
