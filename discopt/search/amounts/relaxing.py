"""The bound from the linear relaxation of the face, which is far smaller than that of the bits."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from discopt.numerics.csr import with_data
from discopt.program.bounds import lagrangian
from discopt.program.face import Face, find_face
from discopt.program.milp import Milp
from discopt.program.presolve.propagation import CONTINUOUS
from discopt.program.program import Floats
from discopt.search.budget import Budget
from discopt.search.exact.highs import Highs, highs_library
from discopt.search.finding import Finding
from discopt.search.operator import Bid, Operator
from discopt.search.situation import Situation

_FIRST_SECONDS, _NONZERO_SECONDS = 0.03, 1e-5
_RETRY = 4  # The simplex method cannot be resumed, so each attempt is this many times longer.
_MOST_NONZEROS = 2_000_000


class FaceBound(Operator):
    """HiGHS only supplies multipliers, so the bound does not rest on its word."""

    name, weight, exact = "relaxation of rows", 40.0, True

    def __init__(self, situation: Situation) -> None:
        super().__init__(situation)
        program = situation.program
        is_plain = program.network is None and program.digits is None and program.squares is None
        self._suits = False if is_plain or program.nonzeros > _MOST_NONZEROS else None
        self._library = highs_library(situation)
        self._seconds, self._attempts = 0.0, 0

    def suits(self) -> bool:
        program, face = self.situation.program, self.situation.face
        if face is not None and face.quadratic.nnz and program.squares is not None:
            face = find_face(program, linear=True)
        if face is None or face.quadratic.nnz or not face.exact or not 0 < face.rows.nnz <= _MOST_NONZEROS:
            return False
        self._face, self._seconds = face, _FIRST_SECONDS + _NONZERO_SECONDS * face.nonzeros
        return True

    def bid(self) -> Bid | None:
        return Bid(self.weight / (1 + self._attempts), self._seconds) if self._seconds else None

    def run(self, budget: Budget) -> Iterator[Finding]:
        highs = Highs(self._face, self._library)
        multipliers = highs.relax(budget)
        self._seconds = _RETRY * budget.seconds * highs.cut_short
        self._attempts += 1
        if multipliers is not None:
            yield from self.situation.ledger.prove(priced(self._face, multipliers))


def priced(face: Face, multipliers: Floats) -> float:
    """A bound on the program from any multipliers for the face's rows."""
    rows, slack, size = face.rows, 2 * face.tolerance, face.size
    shares = Milp(
        face.cost * face.high,
        face.offset,
        with_data(rows, rows.data * face.high[rows.indices]),
        face.lower - slack,
        face.upper + slack,
        slack,
        np.full(size, CONTINUOUS, dtype=np.int8),
        np.arange(size),
        np.zeros(size, dtype=np.uint8),
    )
    with np.errstate(all="ignore"):
        bound = lagrangian(shares, multipliers).bound
    # No point at all is worth as much as this, so a bound beyond it leaves none.
    return math.inf if bound > 2 * (abs(face.offset) + np.abs(shares.cost).sum()) else bound - face.noise
