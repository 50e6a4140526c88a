"""Quadratic assignments: anneals by swaps, each from a cross of two good points that earlier ones found."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from discopt.program.program import Bits, Floats, Indices
from discopt.search.orders.matrices import matrices_of
from discopt.search.orders.specialist import Specialist
from discopt.search.orders.tours import tour_of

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


class Swaps(Specialist):
    name = "swaps"

    def suits(self) -> bool:
        program = self.situation.program
        matrices = matrices_of(program)
        if matrices is None or tour_of(program) is not None:
            return False
        # Where items only meet in the same place, as in a colouring, the sweeps update far fewer costs.
        sparse = np.count_nonzero(matrices.distances.any(axis=0)) <= matrices.grid.cells.shape[1]
        return matrices.grid.exclusive or not sparse or program.network is not None

    def steps(self) -> Iterator[tuple[float, Bits | None]]:
        from discopt.search.orders.annealer import Annealer

        ledger, matrices = self.situation.ledger, matrices_of(self.situation.program)
        assert matrices is not None
        annealer, random = Annealer(ledger.program, matrices, self.random), self.random
        annealer.begin(annealer.scattered(), _LADDER)
        members: list[_Member] = []
        least, sweeps, heats = np.inf, 0, None
        while True:
            while not annealer.finished:
                seconds, best = annealer.advance(), annealer.best
                yield seconds, None if best is None or annealer.value >= least else matrices.grid.point(best)
                least = min(least, annealer.value)
            if annealer.best is not None:
                members = _admit(members, _Member(annealer.value, annealer.best))
            if (point := ledger.point) is not None:
                places = matrices.grid.places(point)
                if (value := matrices.value(places)) < least:
                    members, least = _admit(members, _Member(value, places)), value
            heats = heats or _heats(annealer)
            count = _SHORTEST + int(_SHARE * sweeps)
            sweeps += count
            fresh = random.random() * _MEMBERS >= len(members)
            start = annealer.scattered() if fresh else _cross(members, matrices.grid.exclusive, random)
            annealer.begin(start, _schedule(*heats, count, random))


def _heats(annealer: Annealer) -> tuple[float, float]:
    """After the ladder: the temperatures between which annealing is of use."""
    uphill = np.convolve(annealer.uphill, np.full(4, 0.25), "same")
    hot = int(np.argmax(uphill[2:] <= _MOLTEN * annealer.trials))
    cold = hot + int(np.count_nonzero(uphill[hot:] > _FROZEN * annealer.items))
    return _LADDER[hot], _LADDER[min(cold + 2, len(_LADDER) - 1)]


def _schedule(hot: float, cold: float, count: int, random: np.random.Generator) -> Floats:
    """From a random heat, which decides how much of the start survives. Hot sweeps are slow, so few."""
    heat = random.random() ** 0.5 * np.linspace(1, 0, count) ** 1.5
    return np.append(cold * (hot / cold) ** heat, _QUENCH)


def _admit(members: list[_Member], new: _Member) -> list[_Member]:
    kin = [np.mean(member.places != new.places) < _KIN for member in members]
    if any(near and member.value <= new.value for member, near in zip(members, kin, strict=True)):
        return members
    others = [member for member, near in zip(members, kin, strict=True) if not near]
    return sorted([*others, new], key=lambda member: member.value)[:_MEMBERS]


def _cross(members: list[_Member], exclusive: bool, random: np.random.Generator) -> Indices:
    """One member, with up to half its items where another has them."""
    child, donor = (members[at].places.copy() for at in random.integers(len(members), size=2))
    for item in np.flatnonzero(random.random(len(child)) < 0.5 * random.random()):
        if exclusive:
            child[child == donor[item]] = child[item]
        child[item] = donor[item]
    return child
