"""The same model, with rows that keep a point at a distance from given ones."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from discopt.expressions.checking import Checker
from discopt.expressions.constraint import Constraint
from discopt.expressions.expression import Expression
from discopt.expressions.operands import as_expression
from discopt.lowering.lower import Lowered
from discopt.numerics.csr import per_row
from discopt.program.program import Floats, Mask, Program


@np.errstate(over="ignore", invalid="ignore")
def apart_from(lowered: Lowered, others: Floats, distance: int) -> Lowered:
    """`others` is [points, entries]; a point must differ from each in `distance` entries."""
    checker, circuit = lowered.checker, lowered.checker.circuit
    plain = lowered.encoding.plain and not any(variable.followers for variable in circuit.variables)
    counted = _counted(lowered.program) if plain else np.zeros(others.shape[1], dtype=bool)
    doubled: Expression = as_expression(
        np.zeros(len(others))
    )  # Twice the distance, which keeps a spin's whole.
    for variable, start in zip(circuit.variables, circuit.starts - 1, strict=False):
        own, entries = slice(start, start + variable.size), variable.reshape(variable.size)
        values, (low, high) = others[:, own], variable.bounds()
        decisions = variable.decisions()
        narrow = decisions & (high - low <= variable.step)
        # Where so many are 1 in any case, each 1 that is lost is gained elsewhere.
        weights = (
            np.where(values == low, 1, -1) * np.where(counted[own], 2 * values, narrow) * (2 // variable.step)
        )
        doubled = doubled + sparse.csr_array(weights) @ entries - (weights * values).sum(axis=1)
        if len(wide := np.flatnonzero(decisions & ~narrow)):
            changes = entries[wide].reshape(1, len(wide)) - values[:, wide]
            doubled = doubled + 2 * (abs(changes) if distance == 1 else changes != 0).sum(axis=1)
    rule = Constraint(doubled - 2 * distance, ">=", "distance")
    return Lowered(Checker(checker.objective, [*checker.written, rule]), lowered.sign)


def _counted(program: Program) -> Mask:
    """Bits in disjoint rows that fix how many of them are 1."""
    rows, counted = program.rows, np.zeros(program.size, dtype=bool)
    fixing = (program.lower == program.upper) & (program.tolerance == 0) & ~program.curved_rows
    fixing &= per_row(np.minimum, rows.data, rows.indptr) == per_row(np.maximum, rows.data, rows.indptr)
    if program.faithful and program.doubtful is None:
        for row in sorted(np.flatnonzero(fixing), key=lambda row: rows.indptr[row] - rows.indptr[row + 1]):
            members = rows.indices[rows.indptr[row] : rows.indptr[row + 1]]
            counted[members] |= not counted[members].any()
    return counted
