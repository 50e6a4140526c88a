"""The undecided variables as a program of their own, on which an epoch costs far less."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from discopt.backends.contract import Engine
from discopt.backends.jobs import Samples
from discopt.program.presolve.fixing import substitute
from discopt.program.presolve.propagation import FREE
from discopt.program.presolve.row_passes import keep_rows
from discopt.program.program import Bits, Indices
from discopt.program.structure import find_structure
from discopt.search.conga.guide import Guide
from discopt.search.conga.starts import movable

_SMALLEST, _PER_ROW = 80, 3.0  # A relaxation leaves one variable undecided for each row; a few times as many.
_WORTHWHILE = 0.6  # Of the variables.
_MOST_NONZEROS = 3_000_000  # A larger one would hold up the planning of turns.


class Core(NamedTuple):
    engine: Engine
    variables: Indices | slice = slice(None)
    rows: Indices | slice = slice(None)
    base: Bits | None = None
    """The values of the variables outside; absent if the core is the whole program."""

    def restore(self, samples: Samples) -> Samples:
        if self.base is None:
            return samples
        points = np.tile(self.base, (len(samples.points), 1))
        points[:, self.variables] = samples.points
        return replace(samples, points=points)


def core_around(engine: Engine, guide: Guide, elite: Bits, widening: float) -> Core:
    """It holds every point of `elite`. Only for linear programs do reduced costs say what is decided."""
    program = engine.program
    size = int(widening * max(_SMALLEST, _PER_ROW * program.row_count))
    is_priced = program.is_linear and guide.informed and len(elite) and program.nonzeros <= _MOST_NONZEROS
    if not is_priced or size > _WORTHWHILE * program.size:
        return Core(engine)
    free = (elite != (guide.logits > 0)).any(axis=0)
    free[np.lexsort((np.abs(guide.logits), guide.certainty))[:size]] = True
    variables = movable(engine.structure, free, elite)
    if len(variables) > _WORTHWHILE * program.size:
        return Core(engine)
    domain = elite[0].astype(np.int8)
    domain[variables] = FREE
    smaller = substitute(program, domain)
    touched = np.diff(smaller.rows.indptr) > 0
    smaller = keep_rows(smaller, touched)
    other = engine.load_beside(smaller, find_structure(smaller))
    return Core(engine) if other is None else Core(other, variables, np.flatnonzero(touched), elite[0])
