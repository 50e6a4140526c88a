"""Row weighting from the linear relaxation's point, for programs on which nothing is feasible yet.

Wide integers tied by rows, such as times and positions, must all be near their places before a move of one
can help. No walk from a corner of their ranges gets there, and the relaxation does at once.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from discopt.program.program import Floats
from discopt.search.budget import Budget
from discopt.search.clauses.common import common_of
from discopt.search.exact.highs import Highs, highs_library
from discopt.search.finding import Finding
from discopt.search.local.charts import has_layout, layout_of
from discopt.search.local.walker import Walk, Walker
from discopt.search.local.weighting import Manner, WeightingWalk
from discopt.search.operator import Bid
from discopt.search.situation import Situation

_FIRST_SECONDS, _NONZERO_SECONDS = 0.1, 1e-5  # For the relaxation. Easy programs have a point before that.
_RETRY = 4  # The simplex method cannot be resumed, so each attempt is this many times longer.
_MOST_NONZEROS = 1_000_000  # On more, it seldom ends within minutes.
_IMPROVING_WEIGHT = 8.0  # It goes on only if it has found a point itself.
_WIDE = 8  # Among columns with fewer values, a walk does as well from any start.
_MANNER = Manner(tenure=3, growth=1.001)  # Weights that stay as they were seldom mend the last few rows.


class Rounding(Walker):
    name, weight, exact = "rounding", 24.0, True
    patience = 3000.0  # The last few rows take long, and a new walk has to mend all the others again.

    def __init__(self, situation: Situation) -> None:
        super().__init__(situation)
        self._common, self._library = common_of(situation), highs_library(situation)
        self._seconds = 0.0
        """For the next attempt at the relaxation; 0 if there is none to make."""
        self._levels: Floats | None = None
        self._has_helped = False

    def suits(self) -> bool:
        common, face = self._common, self.situation.face
        if face is None or face.quadratic.nnz or face.nonzeros > _MOST_NONZEROS:
            return False
        if not (face.high - face.low >= _WIDE).any():
            return False
        self._seconds = _FIRST_SECONDS + _NONZERO_SECONDS * face.nonzeros
        return common.prepare(self.situation) and common.is_tangled and has_layout(face)

    def bid(self) -> Bid | None:
        situation = self.situation
        if situation.ledger.point is not None or len(situation.hints.elite):
            return Bid(_IMPROVING_WEIGHT) if self._has_helped else None
        if self._seconds:
            return Bid(self.weight, self._seconds)
        return None if self._levels is None else Bid(self.weight / (1 + self.walks))

    def run(self, budget: Budget) -> Iterator[Finding]:
        if self._seconds:
            highs = Highs(self.face, self._library)
            highs.relax(budget)
            self._seconds, self._levels = _RETRY * budget.seconds * highs.cut_short, highs.levels
        if self._levels is not None:
            for finding in super().run(budget):
                self._has_helped |= finding.point is not None
                yield finding

    def begin(self) -> Walk:
        face, layout, levels = self.face, layout_of(self.face), self._levels
        assert levels is not None
        start = layout.start(np.where(face.integral, np.rint(levels), levels))
        return WeightingWalk(layout, start, [_MANNER], self.seed())
