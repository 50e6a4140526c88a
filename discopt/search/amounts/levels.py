"""Least greatest load, by bisection: with the peak held at a level, the loads are bins to be packed.

A maximum is flat in all but its largest argument. At a fixed level, the total load is a slope everywhere.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from discopt.program.face import Face
from discopt.program.program import Program
from discopt.search.budget import Budget
from discopt.search.columns.repacking import Repack
from discopt.search.exact.whole import Relax
from discopt.search.finding import Finding
from discopt.search.operator import Bid, Operator
from discopt.search.situation import Situation

_MOST_NONZEROS = 500_000
_PATIENCE, _NONZERO_PATIENCE = 0.1, 2e-5  # Seconds for a level. They double whenever all levels have failed.
_SLICE = 0.02
_DEPTH = 0.6  # How far a level lies from the best point towards the lowest that has not failed.


class Levels(Operator):
    name, weight, exact = "levels", 30.0, True

    def __init__(self, situation: Situation) -> None:
        super().__init__(situation)
        program = situation.program
        is_plausible = program.network is not None or program.digits is not None
        self._suits = None if is_plausible and program.nonzeros <= _MOST_NONZEROS else False
        self._trial: _Trial | None = None
        self._failed, self._rounds = -1, 0
        situation.cleanup.callback(self._end_trial)

    def suits(self) -> bool:
        face = self.situation.face
        if face is None or face.quadratic.nnz or np.count_nonzero(face.cost) != 1:
            return False
        self._face, self._peak = face, int(np.abs(face.cost).argmax())
        if not (face.cost[self._peak] > 0 and face.integral.all() and (~face.binary).sum() == 1):
            return False
        # An infeasible level rules out the lower ones only if a higher peak loosens every row.
        presses = face.columns[[self._peak]].toarray()[0]
        if np.isfinite(face.lower[presses < 0]).any() or np.isfinite(face.upper[presses > 0]).any():
            return False
        return face.high[self._peak] > 1 and _Trial(face, self._peak, face.high[self._peak] // 2, 0).suits()

    def bid(self) -> Bid | None:
        has_room = self.situation.ledger.point is not None and self._lowest() < self._best()
        return Bid(self.weight / (1 + self._rounds)) if has_room else None

    def run(self, budget: Budget) -> Iterator[Finding]:
        ledger, face = self.situation.ledger, self._face
        while not (budget.over or ledger.closed) and self.bid():
            if self._trial is None or self._trial.level >= self._best():
                self._begin_trial()
            trial = self._trial
            assert trial is not None
            trial.advance(budget)
            found = trial.situation.ledger
            patience = (_PATIENCE + _NONZERO_PATIENCE * face.nonzeros) * 2**self._rounds
            if found.point is not None:
                yield from ledger.offer(face.bits(np.insert(found.point * 1.0, self._peak, trial.level)))
            elif found.closed and face.exact:
                yield from ledger.prove(face.offset + face.cost[self._peak] * (trial.level + 1) - face.noise)
            if found.point is not None or found.closed or trial.spent > patience:
                self._failed = trial.level if trial.level < self._best() else self._failed
                self._end_trial()

    def _begin_trial(self) -> None:
        self._end_trial()
        best = self._best()
        if self._failed + 1 >= best:
            self._failed, self._rounds = -1, self._rounds + 1
        level = best - math.ceil(_DEPTH * (best - max(self._failed + 1, self._lowest())))
        self._trial = _Trial(self._face, self._peak, level, int(self.situation.random.integers(2**63)))

    def _end_trial(self) -> None:
        if self._trial is not None:
            self._trial.situation.cleanup.close()
        self._trial = None

    def _best(self) -> int:
        return self._level(self.situation.ledger.best)

    def _lowest(self) -> int:
        return self._level(max(self.situation.ledger.bound, self._face.offset))

    def _level(self, value: float) -> int:
        level = (value - self._face.offset) / self._face.cost[self._peak]
        return round(min(level, self._face.high[self._peak]))


class _Trial:
    """The search for a point at one level."""

    def __init__(self, face: Face, peak: int, level: float, seed: int) -> None:
        self.level, self.spent = int(level), 0.0
        presses = face.columns[[peak]].toarray()[0]
        rows = face.rows[:, np.delete(np.arange(face.size), peak)]
        program = Program(
            -np.sign(presses) @ rows,
            sparse.csr_array((face.size - 1, face.size - 1)),
            0.0,
            rows,
            face.lower - level * presses,
            face.upper - level * presses,
            face.tolerance,
        )
        self.situation = Situation(program, seed)
        self._relax, self._repack = Relax(self.situation), Repack(self.situation)
        self._suits: bool | None = None

    def suits(self) -> bool:
        if self._suits is None:
            self._suits = self._repack.suits()
        return self._suits

    def advance(self, budget: Budget) -> None:
        """Packing starts from the relaxation's prices."""
        operator = self._relax if self.situation.multipliers is None else self._repack
        bid = operator.bid() if self.suits() else None
        turn = Budget(max(_SLICE, bid.seconds if bid else 0.0), budget.stop, budget.reproducible)
        for _ in operator.run(turn) if bid else ():
            if self.situation.ledger.point is not None:
                break
        self.spent += max(turn.spent, _SLICE / 10) if bid else math.inf
        budget.charge(max(turn.spent, _SLICE / 10))
