"""Expressions as SymPy's, with one symbol for each entry of a variable."""

from __future__ import annotations

from typing import Any

import numpy as np
import sympy

from discopt.errors import ModelError
from discopt.expressions.circuit import Circuit
from discopt.expressions.constraint import Constraint
from discopt.expressions.expression import Expression
from discopt.expressions.forms import Forms
from discopt.expressions.variables import by_name
from discopt.numerics.rows import Array

FUNCTIONS = {
    "mul": sympy.Mul,
    "pow": sympy.Pow,
    "power": sympy.Pow,
    "max": sympy.Max,
    "abs": sympy.Abs,
    **{name: getattr(sympy, name) for name in ("exp", "log", "sin", "cos", "tanh")},
}


class NonBinarySymbol(sympy.Symbol):
    """An entry of a `Spin` or `Integer`, which must not come back in as a binary variable."""


def number(value: float) -> Any:
    """Halves stay exact too, so that SymPy knows a square root."""
    if isinstance(value, int) or (2 * value % 1 == 0 and abs(value) < 2**53):
        return sympy.Rational(value)
    return sympy.Float(value)


def to_sympy(array: Expression) -> Any:
    entries = _entries(array)
    return sympy.ImmutableDenseNDimArray(entries, array.shape) if array.shape else entries[0]


def to_relations(constraint: Constraint) -> Any:
    relations = []
    for entry in _entries(constraint.body):
        constant, rest = entry.as_coeff_Add()
        relations.append(sympy.Rel(rest, -constant, constraint.sense))
    return relations if constraint.shape else relations[0]


def _entries(array: Expression) -> list[Any]:
    circuit = Circuit([array])
    forms = Forms(circuit, exact=not circuit.ranges.fits_float)
    reached, names = circuit.reached(), list(by_name(circuit.variables))
    known: dict[int, Any] = {0: sympy.S.One}

    def sums(slots: Array) -> list[Any]:
        rows = forms.of(slots)
        terms = [
            number(w) * known[slot] for w, slot in zip(rows.data.tolist(), rows.columns.tolist(), strict=True)
        ]
        return [sympy.Add(*terms[rows.indptr[at] : rows.indptr[at + 1]]) for at in range(len(rows))]

    for slot in (1 + np.flatnonzero(reached[1 : circuit.inputs])).tolist():
        at, position = circuit.variable_at(slot)
        variable = circuit.variables[at]
        if isinstance(variable.key, sympy.Basic):
            known[slot] = (
                variable.key[divmod(position, variable.shape[1])] if variable.shape else variable.key
            )
        else:
            kind = sympy.Symbol if variable.boolean else NonBinarySymbol
            known[slot] = kind(variable.entry_name(position, names[at]))
    for stage in circuit.stages:
        slots = stage.start + np.flatnonzero(reached[stage.slots])
        if stage.op != "linear" and len(slots):
            for slot, *parts in zip(slots.tolist(), *map(sums, forms.arguments(slots)), strict=True):
                known[slot] = _apply(stage.op, stage.parameter, parts)
    return sums(circuit.outputs)


def _apply(op: str, parameter: Any, parts: list[Any]) -> Any:
    if op == "call":
        raise ModelError(f"the torch function {parameter.__name__} has no SymPy form")
    if op == "step":
        return sympy.Piecewise((1, parts[0] <= 0), (0, True))
    if op == "where":
        return sympy.Piecewise((parts[1], sympy.Eq(parts[0], 1)), (parts[2], True))
    return FUNCTIONS[op](*parts, *[number(parameter)] if op == "pow" else [])
