"""Logic on 0/1 values, written as products so that lowering meets only one kind of clause."""

from __future__ import annotations

from typing import Any

from discopt.errors import ModelError
from discopt.expressions.algebra import affine, multiply, power
from discopt.expressions.circuit import Circuit
from discopt.expressions.constraint import Constraint
from discopt.expressions.expression import Expression
from discopt.expressions.operands import as_expression
from discopt.expressions.shaping import pick


def as_boolean(value: Any, beside: Any = None) -> Expression:
    array = as_expression(value, beside if isinstance(beside, Expression) else None)
    if array.boolean:
        return array
    circuit = Circuit([array])
    if not circuit.ranges.boolean[circuit.outputs].all():
        raise ModelError(
            "a condition must be 0 or 1, and this expression may take other values. Compare it first, "
            "in brackets: (a + b >= 1) | c"
        )
    rely_on_bounds(circuit)
    return _known_boolean(pick(array, array.grid, array.axes))


def truth(value: Any) -> Expression:
    """1 where an entry is not zero."""
    array = as_expression(value)
    if array.boolean:
        return array
    circuit = Circuit([array])
    if not (array.whole and (circuit.ranges.low[circuit.outputs] >= 0).all()):
        return (array != 0).indicator()
    rely_on_bounds(circuit)
    return as_boolean(array) if circuit.ranges.boolean[circuit.outputs].all() else (array >= 1).indicator()


def rely_on_bounds(circuit: Circuit) -> None:
    """An expression is being built that is right only within the present bounds of these variables."""
    for variable in circuit.variables:
        variable.rely_on_bounds()


def _known_boolean(fresh: Expression) -> Expression:
    fresh.boolean = fresh.whole = True
    return fresh


def negation(value: Any, beside: Any = None) -> Expression:
    if isinstance(value, Constraint):
        return (~value).indicator()
    return affine(as_boolean(value, beside), -1, 1)


def both(a: Any, b: Any) -> Expression:
    return multiply(as_boolean(a, b), as_boolean(b, a))


def either(a: Any, b: Any) -> Expression:
    return negation(multiply(negation(as_boolean(a, b)), negation(as_boolean(b, a))))


def differ(a: Any, b: Any) -> Expression:
    return negation(_known_boolean(power(as_boolean(a, b) + as_boolean(b, a) - 1, 2)))
