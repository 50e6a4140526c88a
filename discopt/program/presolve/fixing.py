"""Passes that fix variables by their cost. Each keeps at least one optimal point."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from discopt.numerics.csr import activity_range, per_row
from discopt.numerics.rounding import ROUNDING
from discopt.program.presolve.propagation import FREE, Domain
from discopt.program.presolve.row_passes import binding_sides
from discopt.program.program import Digits, Mask, Program


def substitute(program: Program, domain: Domain) -> Program:
    """The program in its free variables alone."""
    free, ones = np.flatnonzero(domain == FREE), (domain == 1).astype(np.float64)
    pull, activity = program.quadratic @ ones, program.rows @ ones
    return replace(
        program,
        linear=(program.linear + pull)[free],
        quadratic=program.quadratic[free][:, free],
        offset=program.offset + float(np.sum((program.linear + pull / 2) * ones)),
        rows=program.rows[:, free],
        lower=program.lower - activity,
        upper=program.upper - activity,
        squares=program.squares and program.squares.given(free, ones),
        digits=program.digits and Digits(*(part[free] for part in program.digits)),
    )


def fix_dominated(program: Program, hidden: Mask) -> Domain:
    """Fix a variable where one value is never worse, for the objective or for any row. The `hidden` stay."""
    rows = program.rows
    sides = binding_sides(program)
    below, above = (np.repeat(side, np.diff(rows.indptr)) for side in sides)
    positive = rows.data > 0
    may_rise = ~hidden & ~_touched(program, np.where(positive, above, below))
    may_fall = ~hidden & ~_touched(program, np.where(positive, below, above))
    least, most = activity_range(program.quadratic)
    domain = np.full(program.size, FREE, dtype=np.int8)
    domain[may_rise & (program.linear + most <= 0)] = 1
    domain[may_fall & (program.linear + least >= 0)] = 0
    if (domain == FREE).all() and program.is_linear and may_rise.any():
        domain[~hidden & _dearer_than_cover(program, may_rise, sides[0] & ~sides[1])] = 0
    return domain


def _touched(program: Program, entries: Mask) -> Mask:
    touched = np.zeros(program.size, dtype=bool)
    touched[program.rows.indices[entries]] = True
    return touched


def _dearer_than_cover(program: Program, may_rise: Mask, floors: Mask) -> Mask:
    """Variables found only in covering rows, which cost more than those rows' cheapest members together."""
    rows = program.rows
    covering = floors & (per_row(np.minimum, rows.data, rows.indptr) >= np.maximum(program.lower, 0))
    price = np.where(may_rise, np.maximum(program.linear, 0), np.inf)
    cheapest = np.where(covering, per_row(np.minimum, price[rows.indices], rows.indptr, np.inf), np.inf)
    replacement = np.bincount(rows.indices, np.repeat(cheapest, np.diff(rows.indptr)), program.size)
    return program.linear > replacement * (1 + ROUNDING)
