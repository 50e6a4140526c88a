"""The solutions chosen for a pool so far, and the candidates for the next place."""

from __future__ import annotations

from bisect import insort
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from discopt.program.program import Bits, Floats, Mask
from discopt.search.tracker import Solved


class Candidate(NamedTuple):
    solved: Solved
    entries: Floats
    """The values of the user's variables."""


class Selection:
    def __init__(self, size: int, distance: int, entries: Callable[[Bits], Floats], decisions: Mask) -> None:
        """`entries` maps [points, bits] to [entries, points]; only the `decisions` count in a distance."""
        self.size, self.distance, self.entries = size, distance, entries
        self._counted = slice(None) if decisions.all() else decisions
        self._spaced = distance > 1 or not decisions.all()
        """Whether two different points can be too near."""
        self.chosen: list[Candidate] = []
        self.spare: list[Candidate] = []
        """Best first; each keeps its distance from all that are chosen."""
        self.proven = 0
        """So many of the chosen are each proven the best that keeps its distance from those before."""
        self.exhausted = False
        """No other point keeps its distance from the chosen."""
        self._seen: set[bytes] = set()

    @property
    def is_full(self) -> bool:
        return self.exhausted or len(self.chosen) == self.size

    @property
    def is_proven(self) -> bool:
        return self.is_full and self.proven == len(self.chosen)

    def far(self, entries: Floats, others: list[Candidate]) -> Mask:
        """Which of [entries, points] keep their distance from `others`, equality aside."""
        far = np.ones(entries.shape[1], dtype=bool)
        for other in others if self._spaced else ():
            far &= (entries != other.entries[:, None])[self._counted].sum(axis=0) >= self.distance
        return far

    def is_new(self, entries: Floats) -> bool:
        return entries.tobytes() not in self._seen

    def add(self, solved: Solved) -> None:
        entries = self.entries(solved.point[None])
        if self.is_new(entries) and self.far(entries, self.chosen)[0]:
            self._seen.add(entries.tobytes())
            insort(self.spare, Candidate(solved, entries[:, 0]), key=lambda one: one.solved.value)

    def trim(self, count: int) -> None:
        """Forget all but so many spares."""
        self._seen.difference_update(one.entries.tobytes() for one in self.spare[count:])
        del self.spare[count:]

    def choose(self, proven: bool) -> None:
        """Give the best spare the next place."""
        best = self.spare.pop(0)
        if proven and self.proven == len(self.chosen):
            self.proven += 1
        elif (
            proven and not self._spaced and all(one.solved.value <= best.solved.value for one in self.chosen)
        ):
            self.proven = len(self.chosen) + 1  # Nothing else is better than this, so nor than those.
        self.chosen.append(best)
        if self._spaced:
            self.spare.sort(key=lambda one: not self._keeps_from(one, [best]))
            self.trim(sum(self._keeps_from(one, [best]) for one in self.spare))

    def exhaust(self) -> None:
        self.exhausted = True
        if not self._spaced:
            self.proven = len(self.chosen)

    def reopen(self) -> None:
        """Give up the places that are not proven."""
        self.spare = sorted(self.chosen[self.proven :] + self.spare, key=lambda one: one.solved.value)
        self.chosen, self.exhausted = self.chosen[: self.proven], False

    def pool(self, spares: int | None = None) -> list[Solved]:
        """Best first: the chosen, with the open places filled from so many spares."""
        taken: list[Candidate] = []
        for one in self.spare[:spares]:
            if len(self.chosen) + len(taken) < self.size and self._keeps_from(one, taken):
                taken.append(one)
        return sorted((one.solved for one in self.chosen + taken), key=lambda solved: solved.value)

    def _keeps_from(self, one: Candidate, others: list[Candidate]) -> bool:
        return bool(self.far(one.entries[:, None], others)[0])
