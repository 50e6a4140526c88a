"""What the operators of this folder share within one search."""

from __future__ import annotations

import math
import threading
from dataclasses import replace

import numpy as np

from discopt.numerics.csr import per_row
from discopt.program.face import find_face
from discopt.program.program import Bits
from discopt.runtime.remote import Library
from discopt.search.budget import Budget
from discopt.search.clauses.cp_sat_job import load_cp_sat
from discopt.search.clauses.explorer import Explorer
from discopt.search.clauses.lattice import Lattice
from discopt.search.clauses.scaling import Scaled
from discopt.search.operator import Bid, Operator, Turn
from discopt.search.situation import Situation

_ENTRY_SECONDS = 0.12  # To be earned before the first turn.
_LOADING_PATIENCE = 60.0
_TANGLED_SHARE = 0.02
_MOST_PRODUCTS = 30_000  # Each is a column and some rows; sweeps do far better on a dense objective.


class Common:
    def __init__(self) -> None:
        self.scaled: Scaled | None = None
        self.is_tangled = False
        """Whether its rows tie columns together in ways that single moves seldom get through."""
        self.explorer: Explorer | None = None
        """Around the best point."""
        self.followed = math.inf
        """The program's value at the explorer's centre."""
        self._lock, self._is_prepared = threading.Lock(), False

    def prepare(self, situation: Situation) -> bool:
        """Whether the program has a lattice."""
        with self._lock:
            if not self._is_prepared:
                self.scaled, self._is_prepared = _scale(situation), True
                self.is_tangled = self.scaled is not None and _is_tangled(self.scaled.lattice)
        return self.scaled is not None


class LatticeOperator(Operator):
    exact = True

    def __init__(self, situation: Situation) -> None:
        super().__init__(situation)
        self._common: Common = vars(situation).setdefault("_clauses", Common())
        self._has_begun, self._starting = False, 0.0
        self._library = Library("CP-SAT (pip install ortools)")
        situation.cleanup.callback(self._library.close)

    def suits(self) -> bool:
        return self._common.prepare(self.situation)

    def plan(self, budget: Budget) -> Turn:
        """Starting a process says nothing of the operator's worth, so it does not count against its share."""
        turn, self._starting = super().plan(budget), 0.0
        return replace(
            turn,
            end=lambda task: max(turn.end(task) - self._starting, turn.seconds / 2 * bool(self._starting)),
        )

    @property
    def _scaled(self) -> Scaled:
        assert self._common.scaled is not None
        return self._common.scaled

    def _bid(self, tangled: float, otherwise: float) -> Bid | None:
        """Only a run that goes on for a while pays for a process."""
        if not self._library.is_usable:
            return None
        return Bid(
            tangled if self._common.is_tangled else otherwise, 0.0 if self._has_begun else _ENTRY_SECONDS
        )

    def _start_library(self, budget: Budget) -> None:
        """The turn begins once the library is loaded."""
        self._has_begun = True
        if not self._library.is_started:
            with self._library.guarded():
                for _ in self._library.call(load_cp_sat, {}).replies(budget.stop, _LOADING_PATIENCE):
                    pass
            self._starting = 0.0 if budget.reproducible else budget.spent
            budget.start()


def _is_tangled(model: Lattice) -> bool:
    """Not so a packing or a covering, even over one-hot groups."""
    rows, (least, most) = model.rows, model.extremes
    rising, falling = (per_row(np.logical_or, sign * rows.data > 0, rows.indptr) for sign in (1, -1))
    two_sided = (model.lower > least) & (model.upper < most)
    crossed = np.bincount(rows[np.flatnonzero(two_sided)].indices, minlength=model.size) > 2
    capped = np.where(rising, model.upper < most, model.lower > least) & ~two_sided
    opposed = min(capped.mean(), (~capped & ~two_sided).mean())
    shares = (rising & falling).mean(), crossed.mean(), (~model.two_valued).mean(), opposed
    return bool(max(shares) > _TANGLED_SHARE)


def _scale(situation: Situation) -> Scaled | None:
    program = situation.program
    if program.quadratic.nnz > 2 * _MOST_PRODUCTS or not (program.row_count or program.network):
        return None
    face = find_face(program, linear=True) if program.quadratic.nnz else situation.face
    return Scaled(face) if face is not None and face.rows.nnz and Scaled.fits(face) else None


def likely_point(situation: Situation, by_logits: bool) -> Bits | None:
    """What the descent, or else the relaxation, makes of each variable."""
    if by_logits:
        logits = situation.hints.logits
        return None if logits is None else (logits > 0).astype(np.uint8)
    duals = situation.duals
    return None if duals is None else (duals.reduced[: situation.program.size] < 1e-9).astype(np.uint8)
