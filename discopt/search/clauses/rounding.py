"""Row weighting from the linear relaxation's point, for programs on which nothing is feasible yet.

Wide integers tied by rows, such as times and positions, must all be near their places before a move of one
can help. No walk from a corner of their ranges gets there, and the relaxation does at once.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from discopt.search.budget import Budget
from discopt.search.clauses.common import common_of
from discopt.search.exact.highs import Highs, highs_library
from discopt.search.finding import Finding
from discopt.search.local.charts import has_layout, layout_of
from discopt.search.local.walker import Walk, Walker
from discopt.search.local.weighting import MANNERS, WeightingWalk
from discopt.search.operator import Bid
from discopt.search.situation import Situation

_FIRST_SECONDS, _NONZERO_SECONDS = 0.1, 1e-5  # For the relaxation. Easy programs have a point before that.
_RETRY = 4  # The simplex method cannot be resumed, so each attempt is this many times longer.
_MOST_NONZEROS = 1_000_000  # On more, it seldom ends within minutes.
_FIRST_MANNER = max(range(len(MANNERS)), key=lambda one: MANNERS[one].growth)  # Gets to a point soonest.


class Rounding(Walker):
    name, weight, exact = "rounding", 24.0, True
    patience = 3000.0

    def __init__(self, situation: Situation) -> None:
        super().__init__(situation)
        self._common, self._library = common_of(situation), highs_library(situation)
        self._seconds = 0.0
        """For the next attempt at the relaxation; 0 if there is none to make."""

    def suits(self) -> bool:
        common, face = self._common, self.situation.face
        if face is None or face.quadratic.nnz or face.nonzeros > _MOST_NONZEROS:
            return False
        self._seconds = _FIRST_SECONDS + _NONZERO_SECONDS * face.nonzeros
        return common.prepare(self.situation) and common.is_tangled and has_layout(face)

    def bid(self) -> Bid | None:
        situation = self.situation
        if situation.ledger.point is not None or len(situation.hints.elite):
            return None
        return Bid(self.weight, self._seconds) if self._seconds or self._common.relaxed is not None else None

    def run(self, budget: Budget) -> Iterator[Finding]:
        if self._seconds:
            highs = Highs(self.face, self._library)
            highs.relax(budget)
            self._seconds, self._common.relaxed = _RETRY * budget.seconds * highs.cut_short, highs.levels
        if self._common.relaxed is not None:
            yield from super().run(budget)

    def begin(self) -> Walk:
        face, layout, levels = self.face, layout_of(self.face), self._common.relaxed
        assert levels is not None
        start = layout.start(np.where(face.integral, np.rint(levels), levels))
        return WeightingWalk(layout, start, _FIRST_MANNER, self.seed())
