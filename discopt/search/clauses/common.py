"""What the operators of this folder share within one search."""

from __future__ import annotations

import math
import threading
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from discopt.program.face import BLOWN_UP, Face, find_face, is_blown_up
from discopt.program.program import Bits
from discopt.runtime.machine import free_bytes
from discopt.runtime.remote import START_SECONDS, Library, Runner
from discopt.search.budget import Budget
from discopt.search.clauses.cp_sat_job import load_cp_sat
from discopt.search.clauses.explorer import Explorer
from discopt.search.clauses.scaling import Scaled
from discopt.search.clauses.tangles import is_tangled
from discopt.search.operator import Bid, Operator, Turn
from discopt.search.situation import Situation

_ENTRY_SECONDS = 0.15  # To be earned before the first turn, so that easy models end with no process started.
_LEAST_HORIZON = 3 * START_SECONDS
_UNTANGLED_WEIGHT = 2.0  # While there is no feasible point. Single moves nearly always find one first.
_LOADING_TURN, _LOADING_SHARE = 1.0, 0.2  # A turn waits this long for the library, or this share of the run.
_LOADING_PATIENCE = 60.0
_DISTRUST = 0.1  # Each failure of the library leaves this share of a bid.
_MOST_PRODUCTS = 30_000  # Each is a column and some rows; sweeps do far better on a dense objective.
_NONZERO_BYTES, _MEMORY_SHARE = 60, 0.25  # A lattice at its peak, and how much of what is free it may take.


class Common:
    def __init__(self) -> None:
        self.is_tangled = self.is_blown_up = self.is_blind = False
        """A blind lattice has only the rows of the program, so it serves only to find a first point."""
        self.explorer: Explorer | None = None
        """Around the best point."""
        self.followed = math.inf
        """The program's value at the explorer's centre."""
        self._face: Face | None = None
        self._scaled: Scaled | None = None
        self._lock, self._is_prepared = threading.Lock(), False

    def prepare(self, situation: Situation) -> bool:
        """Whether the program has a lattice."""
        with self._lock:
            if not self._is_prepared:
                self._face, self._is_prepared = self._find_face(situation), True
        return self._face is not None

    @property
    def nonzeros(self) -> int:
        return 0 if self._face is None else self._face.nonzeros

    @property
    def scaled(self) -> Scaled:
        with self._lock:
            assert self._face is not None
            self._scaled = self._scaled or Scaled(self._face)
            return self._scaled

    def _find_face(self, situation: Situation) -> Face | None:
        program = situation.program
        if not (program.row_count or program.network) or (face := situation.face) is None:
            return None
        if not face.rows.nnz or _NONZERO_BYTES * face.nonzeros > _MEMORY_SHARE * free_bytes():
            return None
        self.is_tangled = is_tangled(face, bool(program.row_count))
        if face.quadratic.nnz:
            worthwhile = self.is_tangled and face.quadratic.nnz <= 2 * _MOST_PRODUCTS
            linear = find_face(program, linear=True) if worthwhile else None
            self.is_blind, nothing = linear is None, sparse.csr_array(face.quadratic.shape)
            face = linear or replace(face, cost=np.zeros(face.size), quadratic=nothing)
        self.is_blown_up = is_blown_up(face, program)
        return face if Scaled.fits(face) else None


_COMMONS: WeakKeyDictionary[Situation, Common] = WeakKeyDictionary()


def common_of(situation: Situation) -> Common:
    return _COMMONS.setdefault(situation, Common())


class LatticeOperator(Operator):
    """Each has a process of its own, which is started in its first turn."""

    exact = True

    def __init__(self, situation: Situation) -> None:
        super().__init__(situation)
        self._common = common_of(situation)
        self._has_begun = self._is_retired = False
        self._loading: Runner | None = None
        self._starting = 0.0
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
        return self._common.scaled

    def _bid(self, finding: float, improving: float) -> Bid | None:
        """The weights are for a tangled program, before and after its first feasible point."""
        common, situation, library = self._common, self.situation, self._library
        if self._is_retired or not library.is_usable:
            return None
        if situation.ledger.point is None and not len(situation.hints.elite):
            weight = finding if common.is_tangled else _UNTANGLED_WEIGHT
        elif common.is_tangled and not common.is_blind:
            weight = improving / (BLOWN_UP if common.is_blown_up else 1)
        else:
            return None
        entry = 0.0 if self._has_begun else _ENTRY_SECONDS
        return Bid(weight * _DISTRUST**library.failures, entry) if weight else None

    def _is_ready(self, budget: Budget) -> bool:
        """Whether the library is loaded; the turn begins then. A slow start is spread over several turns."""
        library, is_first, self._has_begun = self._library, not self._has_begun, True
        if library.is_started:
            return True
        if budget.horizon < _LEAST_HORIZON:
            self._is_retired = True
            return False

        longest = math.inf if budget.reproducible else min(_LOADING_TURN, _LOADING_SHARE * budget.horizon)

        def enough() -> bool:
            return budget.stop() or budget.spent > longest

        with library.guarded():
            if self._loading is None or self._loading.closed or not self._loading.busy:
                self._loading = library.call(load_cp_sat, {})
            for _ in self._loading.replies(enough, _LOADING_PATIENCE):
                pass
        if library.is_started:
            self._loading = None
            if is_first and not budget.reproducible:
                self._starting = budget.spent
            budget.start()
        return library.is_started


def likely_point(situation: Situation, by_logits: bool) -> Bits | None:
    """What the descent, or else the relaxation, makes of each variable."""
    if by_logits:
        logits = situation.hints.logits
        return None if logits is None else (logits > 0).astype(np.uint8)
    duals = situation.duals
    return None if duals is None else (duals.reduced[: situation.program.size] < 1e-9).astype(np.uint8)
