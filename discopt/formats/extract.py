"""From a `Statement` to a `Problem`. Integers stay whole columns; they are not written as their bits."""

from __future__ import annotations

import numpy as np

from discopt.expressions.checking import Checker
from discopt.expressions.forms import Forms
from discopt.expressions.operands import as_expression
from discopt.expressions.statement import Statement
from discopt.formats.names import element_names, row_names
from discopt.formats.polynomials import Polynomials
from discopt.formats.problem import OBJECTIVE, Columns, Problem, Rows, Terms, by_degree
from discopt.formats.text import CannotHold
from discopt.formats.writing import strings
from discopt.lowering.disguised import linearise
from discopt.numerics.rows import Rows as SparseRows
from discopt.program.program import Floats, Mask


def extract(model: Statement, soft_rows: bool = False) -> Problem:
    """Soft constraints go into the objective; or with `soft_rows` they are the last rows, as they stand."""
    if len(model.goals) > 1:
        raise CannotHold("ranked goals")
    model = model if soft_rows else model.plain()
    checker = Checker(as_expression(0) if model.objective is None else model.objective, model.constraints)
    circuit = checker.circuit
    spin = np.repeat([v.step == 2 for v in circuit.variables], np.diff(circuit.starts)).astype(bool)
    lower, upper = (side[1 : circuit.inputs] for side in (circuit.ranges.low, circuit.ranges.high))
    columns = Columns(element_names(circuit.variables), np.where(spin, 0, lower), upper)
    binary = (columns.lower >= 0) & (upper <= 1)

    weighted = [constraint.weight is not None for constraint in checker.constraints]
    is_soft = np.repeat(weighted, np.array([c.size for c in checker.constraints], int)).astype(bool)
    hard, soft = np.flatnonzero(~is_soft), np.flatnonzero(is_soft)
    forms, sides, origin = SparseRows.single(circuit.outputs[hard]), checker.sides[hard], np.arange(len(hard))
    if circuit.ranges.fits_float:
        # Logic, implications and bounds on maxima become linear rows, which every solver reads.
        forms, sides, _, origin = linearise(Forms(circuit), circuit.outputs[hard], sides)
    forms = SparseRows.stack([forms, SparseRows.single(circuit.outputs[soft])])
    sides, origin = np.append(sides, checker.sides[soft]), np.append(hard[origin], soft)
    names = strings(row_names(checker.constraints))[origin].tolist()
    rows = Rows(names, np.where(sides > 0, -np.inf, 0), np.where(sides < 0, np.inf, 0))

    with np.errstate(over="ignore", invalid="ignore"):
        polynomials = Polynomials(circuit, binary, spin)
        sums = polynomials.of(SparseRows.stack([SparseRows.single(circuit.outputs[-1:]), forms]))
    products = polynomials.factors.take(sums.columns)
    terms = by_degree(sums.owners + OBJECTIVE, _doubles(sums), products.lengths, products.columns)
    return Problem(
        model.sense, columns, rows, [part for group in terms for part in _without_repeats(group, binary)]
    )


def _doubles(sums: SparseRows) -> Floats:
    for number in sums.data.tolist() if sums.data.dtype == object else ():
        if abs(number) > float(np.finfo(float).max) or float(number) != number:
            raise CannotHold("an integer that needs more than the 53 bits of a double")
    if not np.isfinite(sums.floats.data).all():
        raise CannotHold("a coefficient beyond 1e308")
    return sums.floats.data


def _without_repeats(terms: Terms, binary: Mask) -> list[Terms]:
    """For binaries, x x is x and x (1 - x) is 0."""
    if terms.degree < 2:
        return [terms]
    columns = np.maximum(terms.factors, ~terms.factors)
    order = np.argsort(columns, axis=1)
    columns, factors = (np.take_along_axis(array, order, axis=1) for array in (columns, terms.factors))
    again = (columns[:, 1:] == columns[:, :-1]) & binary[columns[:, 1:]]
    alive = ~(again & (factors[:, 1:] != factors[:, :-1])).any(axis=1)
    keep = np.column_stack([alive, alive[:, None] & ~again])
    return by_degree(terms.rows[alive], terms.weights[alive], keep.sum(axis=1)[alive], factors[keep])
