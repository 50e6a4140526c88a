"""Elementwise arithmetic. Each operation adds one node to the graph, so long sums take linear time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from discopt import limits
from discopt.errors import ModelError
from discopt.expressions.coefficients import EXACT_BELOW, Number, as_number
from discopt.expressions.expression import Expression
from discopt.expressions.labels import Axes, Shape
from discopt.expressions.operands import as_expression, constant, is_data, line_up, values_of
from discopt.expressions.operations import compute


def affine(array: Expression, weight: Number, shift: Number) -> Expression:
    """``weight * array + shift``"""
    if weight == 1 and shift == 0:
        return array
    whole = array.whole and type(weight) is int and type(shift) is int
    boolean = array.boolean and weight == -1 and shift == 1
    return Expression(
        "sum", (array,), ((weight,), shift), array.shape, array.axes, whole, boolean, array.depth
    )


def _pair(left: Expression, right: Any) -> tuple[Sequence[Expression], Shape, Axes]:
    if isinstance(right, Expression) and left.shape == right.shape and left.axes is right.axes:
        return (left, right), left.shape, left.axes
    return line_up(left, right)


def add(left: Expression, right: Any, sign: int = 1) -> Expression:
    number = None if isinstance(right, Expression) else as_number(right)
    if number is not None:
        return affine(left, 1, sign * number)
    operands, shape, axes = _pair(left, right)
    a, b = operands
    terms = ((1, 1), 0) if sign == 1 else ((1, -1), 0)
    return Expression(
        "sum", tuple(operands), terms, shape, axes, a.whole and b.whole, False, max(a.depth, b.depth)
    )


def is_difference_of_booleans(array: Expression) -> bool:
    return array.op == "sum" and array.data == ((1, -1), 0) and all(side.boolean for side in array.operands)


def subtract_from(left: Any, right: Expression) -> Expression:
    number = as_number(left)
    return add(-right, left) if number is None else affine(right, -1, number)


def multiply(left: Expression, right: Any) -> Expression:
    number = None if isinstance(right, Expression) else as_number(right)
    if number is not None:
        return affine(left, number, 0)
    (a, b), shape, axes = _pair(left, right)
    if is_data(a):
        a, b = b, a
    if is_data(b):
        whole, boolean = a.whole and b.whole, a.boolean and b.boolean
        return Expression("scale", (a,), values_of(b), shape, axes, whole, boolean, a.depth)
    if a is b:
        return power(a, 2)
    # Factors move outwards, so that 3 * a * b * c is seen to be a product of 0/1 values.
    factors = [array for array in (a, b) if _is_multiple(array)]
    a, b = (array.operands[0] if _is_multiple(array) else array for array in (a, b))
    result = apply("mul", (a, b), axes, whole=a.whole and b.whole, boolean=a.boolean and b.boolean)
    for factor in factors:
        whole = result.whole and factor.whole
        result = Expression(factor.op, (result,), factor.data, shape, axes, whole, False, result.depth)
    return result


def _is_multiple(array: Expression) -> bool:
    if array.op == "sum":
        return len(array.operands) == 1 and array.data[1] == 0 and not array.boolean
    return array.op == "scale" and not array.boolean


def divide(left: Any, right: Any) -> Expression:
    number = as_number(right)
    if number:
        return affine(left, as_number(1 / number) or 1 / number, 0)
    divisor = as_expression(right, left if isinstance(left, Expression) else None)
    if not is_data(divisor):
        return multiply(power(divisor, -1), left)
    values = values_of(divisor).astype(np.float64)
    if not values.all():
        place = f" at position {int(np.argmin(values != 0))}" if divisor.shape else ""
        raise ModelError(f"division by zero{place}")
    return multiply(as_expression(left), constant((1 / values).reshape(divisor.shape), divisor.axes))


def power(base: Any, exponent: Any) -> Expression:
    number = as_number(exponent)
    if number is None:
        (a, b), _, axes = line_up(base, exponent)
        values = values_of(b) if is_data(b) else None
        if values is None or a.axes is not axes or len(np.unique(values)) != 1:
            natural = b.boolean or (values is not None and b.whole and bool((values >= 0).all()))
            return apply("power", (a, b), axes, whole=a.whole and natural)
        base, number = a, as_number(values[0]) or 0
    if number == 1 or (base.boolean and number > 0):
        return base
    if number == -1 and base.op == "pow" and base.data == 0.5:
        base, number = base.operands[0], -0.5
    return apply("pow", (base,), base.axes, number, whole=base.whole and type(number) is int and number >= 0)


def _folded(array: Expression) -> Expression:
    """A sum of data alone as data, so that a function of it is data too."""
    if array.op != "sum" or not all(map(is_data, array.operands)):
        return array
    weights, shift = array.data
    terms = np.array([values_of(operand) for operand in array.operands], dtype=np.float64)
    with np.errstate(all="ignore"):
        sizes = [abs(shift), *map(abs, weights)]
        if max(sizes) >= EXACT_BELOW or not (sizes[1:] @ np.abs(terms) + sizes[0] < EXACT_BELOW).all():
            return array
    return constant((weights @ terms + shift).reshape(array.shape), array.axes)


def apply(
    op: str,
    operands: Sequence[Expression],
    axes: Axes,
    parameter: Any = None,
    *,
    whole: bool = False,
    boolean: bool = False,
) -> Expression:
    """A function from operations.py, entry by entry, of operands of one shape."""
    shape, operands = operands[0].shape, [_folded(operand) for operand in operands]
    if op not in ("step", "call") and all(map(is_data, operands)):
        with np.errstate(all="ignore"):
            values = compute(
                op, parameter, np.array([values_of(data) for data in operands], dtype=np.float64)
            )
        if (np.abs(values) < EXACT_BELOW).all():
            return constant(values.reshape(shape), axes)
    depth = max(operand.depth for operand in operands)
    # However they are nested, products of 0/1 values lower to one clause.
    depth = max(depth, 1) if op == "mul" and boolean else depth + 1
    if depth > limits.depth:
        raise ModelError(
            f"non-linear operations are nested more than {limits.depth} deep. Write discopt.prod(array) or "
            "array.max() in place of a loop, or raise discopt.limits.depth"
        )
    return Expression(op, tuple(operands), parameter, shape, axes, whole, boolean, depth)
