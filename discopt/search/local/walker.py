"""What the local searches have in common: a walk that goes on from turn to turn, and tells the ledger."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from discopt.program.face import Face
from discopt.program.program import Floats
from discopt.search.budget import Budget
from discopt.search.finding import Finding
from discopt.search.operator import Operator
from discopt.search.situation import Situation

WORK_SECONDS = 4e-9  # Kernels count work in entries visited.
_SLICE = 1_000_000
_SETUP_SECONDS, _SETUP_WORK = 3e-4, 20  # To build a walk: once, and for each nonzero.
_LONGEST_STINT = 50_000  # Nonzeros beyond which the first walk is no more patient.
_CHECK_WORK = 150  # For each nonzero between two offers, so that checking them takes a small share.


class Walk(Protocol):
    """One trajectory. Values include the face's offset."""

    def advance(self, work: int) -> None: ...

    def vary(self) -> None:
        """Go on in another manner, since this one has long found nothing."""

    @property
    def standing(self) -> tuple[float, float]:
        """The best point's number of broken rows, and its value if there are none."""

    def best(self) -> Floats:
        """In the face's columns."""


class Walker(Operator):
    """Write `suits` and `begin`. A walk that long fails to better its own best varies, and then ends."""

    switch = "sweeps"
    patience = 300.0
    """Work for each nonzero that the first walk may spend without a gain."""
    growth = 1.5
    """Each walk is this much more patient than the one before."""
    variations = 1
    """How often in a row a walk may run out of patience."""
    is_renewed = True
    """Whether a gain renews its patience."""

    def __init__(self, situation: Situation) -> None:
        super().__init__(situation)
        self.walks = 0
        self._random: np.random.Generator | None = None
        self._walk: Walk | None = None
        self._told = self._seen = (math.inf, math.inf)
        self._work = self._gained_at = self._told_at = self._varied = 0

    @property
    def has_face(self) -> bool:
        return self.situation.face is not None

    @property
    def face(self) -> Face:
        face = self.situation.face
        assert face is not None
        return face

    def seed(self) -> int:
        if self._random is None:
            self._random = np.random.default_rng(self.situation.random.integers(2**63))
        return int(self._random.integers(2**63))

    @property
    def stint(self) -> float:
        """The work that this walk may spend in one manner without a gain."""
        first = min(self.patience * self.face.nonzeros, _LONGEST_STINT * self.patience)
        return float(first * self.growth ** min(self.walks, 100))

    def begin(self) -> Walk:
        raise NotImplementedError

    def follow(self, walk: Walk) -> None:
        """Called before each slice: to note how the walk does, or hand it what other operators found."""

    def is_outdated(self) -> bool:
        """Whether the walk should end, however it does."""
        return False

    def known_point(self) -> Floats | None:
        """The best point, or else the closest."""
        point = self.situation.ledger.point
        point = self.situation.hints.closest if point is None else point
        return None if point is None else self.face.lift(point)

    def run(self, budget: Budget) -> Iterator[Finding]:
        nonzeros = self.face.nonzeros
        work = min(_SLICE, int(self.patience * nonzeros / 8) + 1)
        while not (budget.over or self.situation.ledger.closed):
            if self._walk is None:
                self._walk = self.begin()
                self._told = self._seen = (math.inf, math.inf)
                self._work = self._gained_at = self._told_at = self._varied = 0
                budget.charge(_SETUP_SECONDS + _SETUP_WORK * nonzeros * WORK_SECONDS)
            walk = self._walk
            self.follow(walk)
            walk.advance(work)
            budget.charge(work * WORK_SECONDS)
            self._work += work
            if walk.standing < self._seen:
                self._seen, self._gained_at, self._varied = walk.standing, self._work * self.is_renewed, 0
            patience = max(self.stint, self._gained_at / self.variations)
            if self._work - self._gained_at >= (self._varied + 1) * patience:
                self._varied += 1
                walk.vary()
            if self._varied == self.variations or self.is_outdated():
                self._walk, self.walks = None, self.walks + 1
            if self._walk is None or budget.over or self._work - self._told_at > _CHECK_WORK * nonzeros:
                yield from self._tell(walk)

    def _tell(self, walk: Walk) -> Iterator[Finding]:
        ledger, (broken, value) = self.situation.ledger, walk.standing
        if walk.standing < self._told and (ledger.point is None or (not broken and value < ledger.best)):
            self._told, self._told_at = walk.standing, self._work
            yield from ledger.approach(self.face.bits(walk.best()))
