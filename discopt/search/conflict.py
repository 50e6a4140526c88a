"""Why a program is infeasible: a few of its rows that cannot hold together."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from discopt.program.presolve import presolve
from discopt.program.presolve.row_passes import keep_rows
from discopt.program.program import Indices, Program
from discopt.runtime.stopping import Stop
from discopt.search.serial import settle
from discopt.search.situation import Situation

_WORK = 3.0  # Estimated seconds for the whole search, so that it ends even with no time limit.
_SETTLING_SECONDS = 0.16  # A set of rows that is not settled in this many estimated seconds is kept.
_TRIAL_SECONDS, _NONZERO_SECONDS = 2e-3, 5e-8


def find_conflict(program: Program, stop: Stop) -> Indices:
    """Rows of a program known to be infeasible that are infeasible by themselves.

    Ever shorter runs of rows are left out, wherever the rest is still proven infeasible. So whenever the
    search ends, what it holds is a conflict; and if it ends by itself, usually one with no row to spare.
    """
    rows = np.arange(program.row_count)
    trials, run = _Trials(program, stop), len(rows)
    while run >= 1:
        start = 0
        while start < len(rows):
            if stop() or trials.seconds > _WORK:
                return rows
            rest = np.concatenate([rows[:start], rows[start + run :]])
            if trials.is_infeasible(rest):
                rows = rest
            else:
                start += run
        run = (min(run, len(rows)) + 1) // 2 if run > 1 else 0
    return rows


class _Trials:
    def __init__(self, program: Program, stop: Stop) -> None:
        empty = sparse.csr_array(program.quadratic.shape)
        self._program = replace(program, linear=np.zeros(program.size), quadratic=empty, offset=0.0)
        self._stop, self.seconds = stop, 0.0

    def is_infeasible(self, rows: Indices) -> bool:
        program = self._program
        kept = np.zeros(program.row_count, dtype=bool)
        kept[rows] = True
        linear = keep_rows(replace(program, network=None, digits=None), kept & ~program.curved_rows)
        used, columns = np.unique(linear.rows.indices, return_inverse=True)
        shape = linear.row_count, len(used)
        matrix = sparse.csr_array((linear.rows.data, columns, linear.rows.indptr), shape=shape)
        square = sparse.csr_array((len(used), len(used)))
        if self._proves(replace(linear, linear=np.zeros(len(used)), quadratic=square, rows=matrix)):
            return True
        # A network's sums are numbered by row, so here the other rows stay, without their sides.
        lower, upper = np.where(kept, program.lower, -math.inf), np.where(kept, program.upper, math.inf)
        return program.network is not None and self._proves(replace(program, lower=lower, upper=upper))

    def _proves(self, program: Program) -> bool:
        self.seconds += _TRIAL_SECONDS + _NONZERO_SECONDS * program.nonzeros
        presolved = presolve(program, self._stop)
        if presolved.infeasible:
            return True
        for finding in settle(Situation(presolved.program), _SETTLING_SECONDS, self._stop):
            if finding.point is not None or finding.bound == math.inf:
                return finding.point is None
        self.seconds += _SETTLING_SECONDS
        return False
