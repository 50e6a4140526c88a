"""Why a program is infeasible: a few of its rows that cannot hold together."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

import numpy as np
from scipy import sparse

from discopt.program.presolve import presolve
from discopt.program.presolve.row_passes import keep_rows
from discopt.program.presolve.whole_rows import is_provable
from discopt.program.program import Indices, Mask, Program
from discopt.runtime.stopping import Stop
from discopt.search.referee import Referee, Written
from discopt.search.serial import settle
from discopt.search.situation import Situation

_WORK = 3.0  # Estimated seconds for the whole search, so that it ends even with no time limit.
_SETTLING_SECONDS = 0.16  # A set of rows that is not settled in this many estimated seconds is kept.
_TRIAL_SECONDS, _NONZERO_SECONDS = 2e-3, 5e-8
_REMEMBERED = 32  # Feasible sets; each is compared with every later one.
_FEW_BITS = 20  # So many are enumerated, which settles even what fails by less than a row's tolerance.


class Rules(Protocol):
    """What a conflict is made of: the rows of a model as written, with the domains of their functions."""

    count: int
    origin: Indices
    """The rule for each row of the program; -1 for those that only spell out a variable."""

    def only(self, rules: Indices) -> tuple[Program, Written]:
        """A model with no others."""


def find_conflict(program: Program, stop: Stop, rules: Rules | None = None) -> Indices:
    """Rules, or else rows, of a program known to be infeasible that are infeasible by themselves.

    Ever shorter runs of them are left out, wherever the rest is still proven infeasible. So whenever the
    search ends, what it holds is a conflict; and if it ends by itself, usually one with none to spare.
    """
    trials = _Trials(program, stop, rules)
    kept, run = np.arange(trials.count), trials.count
    while run >= 1:
        start = 0
        while start < len(kept):
            if stop() or trials.seconds > _WORK:
                return kept
            rest = np.concatenate([kept[:start], kept[start + run :]])
            if trials.is_infeasible(rest):
                kept = rest
            else:
                start += run
        run = (min(run, len(kept)) + 1) // 2 if run > 1 else 0
    return kept


class _Feasible:
    """The latest sets that a point was found for. No part of one is worth a trial."""

    def __init__(self) -> None:
        self._sets: deque[Mask] = deque(maxlen=_REMEMBERED)

    def refutes(self, members: Mask, trial: Callable[[], bool | None]) -> bool:
        if not members.any() or any((members <= known).all() for known in self._sets):
            return False
        if (is_infeasible := trial()) is False:
            self._sets.append(members)
        return bool(is_infeasible)


class _Trials:
    def __init__(self, program: Program, stop: Stop, rules: Rules | None) -> None:
        self._program, self._stop, self._rules, self.seconds = program, stop, rules, 0.0
        self.count = program.row_count if rules is None else rules.count
        self._rows_met, self._rules_met = _Feasible(), _Feasible()

    def is_infeasible(self, kept: Indices) -> bool:
        program, rules = self._program, self._rules
        self.seconds += _NONZERO_SECONDS * program.row_count
        rows = np.isin(np.arange(program.row_count) if rules is None else rules.origin, np.append(kept, -1))
        rows &= ~program.curved_rows & (True if program.doubtful is None else ~program.doubtful)
        if self._rows_met.refutes(rows, lambda: self._proves(_linear_part(program, rows))):
            return True
        if rules is None or (program.network is None and (program.is_exact or program.size > _FEW_BITS)):
            return False
        chosen = np.isin(np.arange(self.count), kept)
        return self._rules_met.refutes(chosen, lambda: self._proves_as_written(rules, kept))

    def _proves_as_written(self, rules: Rules, kept: Indices) -> bool | None:
        self.seconds += _TRIAL_SECONDS + _NONZERO_SECONDS * self._program.nonzeros
        part, written = rules.only(kept)
        return self._proves(part, Referee(written, part))

    def _proves(self, program: Program, referee: Referee | None = None) -> bool | None:
        """Whether it is infeasible; `None` if that stays open."""
        self.seconds += _TRIAL_SECONDS + _NONZERO_SECONDS * program.nonzeros
        if referee is None and not is_provable(program):
            return None
        if referee is None or program.size > _FEW_BITS:
            presolved = presolve(program, self._stop)
            if presolved.infeasible:
                return True
            program, referee = presolved.program, referee and referee.through(presolved)
        for finding in settle(Situation(program, 0, referee), _SETTLING_SECONDS, self._stop):
            if finding.point is not None or finding.bound == math.inf:
                return finding.point is None
        self.seconds += _SETTLING_SECONDS
        return None


def _linear_part(program: Program, rows: Mask) -> Program:
    """Some rows that are linear and sure, in the variables that they use, with no objective."""
    bare = replace(program, network=None, digits=None, doubtful=None, squares=None, error=0.0)
    linear = keep_rows(bare, rows)
    used, columns = np.unique(linear.rows.indices, return_inverse=True)
    shape = linear.row_count, len(used)
    matrix = sparse.csr_array((linear.rows.data, columns, linear.rows.indptr), shape=shape)
    square = sparse.csr_array((len(used), len(used)))
    return replace(linear, linear=np.zeros(len(used)), quadratic=square, offset=0.0, rows=matrix)
