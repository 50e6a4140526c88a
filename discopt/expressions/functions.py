"""The functions of the modelling language. NumPy's spellings of them do the same."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, ValuesView
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from discopt.errors import ModelError
from discopt.expressions import logic, operands
from discopt.expressions.algebra import apply, is_difference_of_booleans, multiply, power
from discopt.expressions.expression import Expression
from discopt.expressions.grouping import sum_by
from discopt.expressions.labels import Axes, Labels, Shape, is_instance, preview, tidy
from discopt.expressions.matmul import sum_groups
from discopt.expressions.operands import as_expression, constant, line_up, match_axis
from discopt.expressions.shaping import axes_of, join, pick
from discopt.expressions.wrapped import TorchFunction
from discopt.numerics.rows import Array, offsets

_WIDEST_MAXIMUM = 16  # A wider maximum becomes a tree, so that a move re-reads only a few of its arguments.


def _as_array(values: Any) -> Expression:
    return as_expression(
        list(values) if isinstance(values, Iterator | ValuesView | set | frozenset) else values
    )


def reduction(values: Any, axis: Any, keepdims: bool) -> tuple[Expression, Array, Shape, Axes]:
    """The array, the positions that each entry of a reduction combines, and the result's shape and labels."""
    array = _as_array(values)
    if axis is None and not keepdims:
        return array, np.arange(array.size)[None], (), None
    try:
        gone = normalize_axis_tuple(range(array.ndim) if axis is None else axis, array.ndim)
    except (ValueError, TypeError):
        raise ModelError(f"an expression of shape {array.shape} has no axis {axis!r}") from None
    kept = [at for at in range(array.ndim) if at not in gone]
    counts = [math.prod(array.shape[at] for at in part) for part in (kept, gone)]
    shown = range(array.ndim) if keepdims else kept
    shape = tuple(1 if at in gone else array.shape[at] for at in shown)
    axes = tidy(None if at in gone else axes_of(array)[at] for at in shown)
    return array, array.grid.transpose(*kept, *gone).reshape(counts), shape, axes


def sum(values: Any, axis: Any = None, *, keepdims: bool = False, by: Any = None) -> Expression:
    """The sum of an array, a list or a generator, over all entries or along `axis`.

    With `by`, a key for each entry of the first axis, it is a sum for each group, labelled by the keys.
    """
    if by is not None:
        return sum_by(_as_array(values), by, axis)
    return sum_groups(*reduction(values, axis, keepdims))


def mean(values: Any, axis: Any = None, *, keepdims: bool = False) -> Expression:
    array, groups, shape, axes = reduction(values, axis, keepdims)
    return sum_groups(array, groups, shape, axes) / groups.shape[1]


def prod(values: Any, axis: Any = None, *, keepdims: bool = False) -> Expression:
    """The product of an array, a list or a generator, over all entries or along `axis`."""
    array, groups, shape, axes = reduction(values, axis, keepdims)
    if not groups.shape[1]:
        return constant(np.ones(shape), axes)
    return _reduce(array, groups, shape, axes, 2, multiply)


def largest(values: Any, axis: Any = None, *, keepdims: bool = False) -> Expression:
    array, groups, shape, axes = reduction(values, axis, keepdims)
    if not groups.shape[1]:
        raise ModelError("an empty array has no maximum or minimum")
    return _reduce(array, groups, shape, axes, _WIDEST_MAXIMUM, maximum)


def smallest(array: Expression, axis: Any = None, *, keepdims: bool = False) -> Expression:
    return _mirror(largest(_mirror(array, array.boolean), axis, keepdims=keepdims), array.boolean)


def _mirror(array: Expression, boolean: bool) -> Expression:
    """Reverse the order of values, in a way that keeps 0/1 values so."""
    return ~array if boolean else -array


def _reduce(
    array: Expression, groups: Array, shape: Shape, axes: Axes, width: int, combine: Callable[..., Expression]
) -> Expression:
    """Combine each group as a balanced tree, `width` entries at a time."""
    while groups.shape[1] > 1:
        arity = min(width, groups.shape[1])
        used = groups.shape[1] // arity * arity
        combined = combine(*(pick(array, groups[:, at:used:arity]) for at in range(arity)))
        rest = pick(array, groups[:, used:])
        array, groups = join([combined, rest]), np.hstack([combined.grid, rest.grid + combined.size])
    return pick(array, groups.reshape(shape), axes)


def _elementwise(op: str, value: Any) -> Expression:
    array = as_expression(value)
    return apply(op, (array,), array.axes, whole=op == "abs" and array.whole)


def abs(value: Any) -> Expression:
    """The absolute value of each entry."""
    array = as_expression(value)
    return power(array, 2) if is_difference_of_booleans(array) else _elementwise("abs", array)


def sqrt(value: Any) -> Expression:
    """The square root of each entry. A point that makes one negative is infeasible."""
    return power(as_expression(value), 0.5)


def exp(value: Any) -> Expression:
    """e to the power of each entry."""
    return _elementwise("exp", value)


def log(value: Any) -> Expression:
    """The natural logarithm of each entry. A point that makes one zero or negative is infeasible."""
    return _elementwise("log", value)


def sin(value: Any) -> Expression:
    """The sine of each entry, in radians."""
    return _elementwise("sin", value)


def cos(value: Any) -> Expression:
    """The cosine of each entry, in radians."""
    return _elementwise("cos", value)


def tanh(value: Any) -> Expression:
    """The hyperbolic tangent of each entry."""
    return _elementwise("tanh", value)


def _compared(values: Sequence[Any]) -> tuple[list[Expression], Shape, Axes]:
    if len(values) < 2:
        raise ModelError(
            "maximum and minimum compare two or more arrays; within one, write e.max() or e.min()"
        )
    return line_up(*values)


def _maximum(arrays: Sequence[Expression], axes: Axes) -> Expression:
    if len(arrays) > _WIDEST_MAXIMUM:
        result = largest(operands.stack(arrays, 0), 0)
        return pick(result, result.grid, axes)
    if all(array.boolean for array in arrays):
        result = ~functools.reduce(multiply, (~pick(array, array.grid) for array in arrays))
        return pick(result, result.grid, axes)
    return apply("max", arrays, axes, whole=all(array.whole for array in arrays))


def maximum(*values: Any) -> Expression:
    """The largest of two or more arrays, entry by entry. For the largest entry of one, use ``e.max()``."""
    arrays, _, axes = _compared(values)
    return _maximum(arrays, axes)


def minimum(*values: Any) -> Expression:
    """The smallest of two or more arrays, entry by entry. For the smallest entry of one, use ``e.min()``."""
    arrays, _, axes = _compared(values)
    boolean = all(array.boolean for array in arrays)
    return _mirror(_maximum([_mirror(array, boolean) for array in arrays], axes), boolean)


def where(condition: Any, then: Any, otherwise: Any) -> Expression:
    """`then` where a 0/1 expression or a constraint holds, else `otherwise`, which alone need be defined."""
    (test, a, b), _, axes = line_up(logic.as_boolean(condition, then), then, otherwise)
    if operands.is_data(test):
        chosen = np.where(operands.values_of(test).reshape(test.shape) == 1, a.grid, a.grid + a.size)
        return pick(join([a, b]), chosen, axes)
    whole, boolean = a.whole and b.whole, a.boolean and b.boolean
    if a.depth or b.depth:
        return apply("where", (test, a, b), axes, whole=whole, boolean=boolean)
    # Linear branches are always defined, and as products they can stay in a linear or quadratic model.
    test, a, b = (pick(array, array.grid) for array in (test, a, b))
    result = test * a + (1 - test) * b
    result.axes, result.boolean = axes, boolean
    return result


def implies(condition: Any, consequence: Any) -> Expression:
    """1 unless `condition` holds and `consequence` does not; each is a 0/1 expression or a constraint."""
    return logic.either(logic.negation(condition, consequence), consequence)


def stack(arrays: Iterable[Any], axis: int = 0) -> Expression:
    """Join arrays of one shape along a new axis. That of a Series or a dict has its labels."""
    if isinstance(arrays, Mapping) or is_instance(arrays, "pandas", "Series"):
        held: Any = arrays
        result = operands.stack([part for _, part in held.items()], axis)
        axes = list(axes_of(result))
        axes[axis] = Labels(held.keys())
        return pick(result, result.grid, tuple(axes))
    return operands.stack(list(arrays), axis)


def concatenate(arrays: Iterable[Any], axis: int | None = 0) -> Expression:
    """Join arrays along an existing axis."""
    parts = [as_expression(array) for array in arrays]
    starts = offsets([part.size for part in parts])
    axes: list[Labels | None] = []
    if axis is not None and len({part.ndim for part in parts}) == 1 and parts[0].ndim:
        ndim = parts[0].ndim
        axes = [None if at == axis % ndim else match_axis(parts, [at] * len(parts)) for at in range(ndim)]
    try:
        positions = np.concatenate([part.grid + starts[at] for at, part in enumerate(parts)], axis)
    except (ValueError, TypeError) as error:
        raise ModelError(
            f"cannot concatenate shapes {preview([part.shape for part in parts])}: {error}"
        ) from None
    return pick(join(parts), positions, tidy(axes))


def function(f: Callable[[Any], Any], x: Any) -> Expression:
    """A scalar computed by torch: `f` maps a batch ``(agents, *x.shape)`` to ``(agents,)``, differentiably.

    A point at which `f` is not finite is infeasible.
    """
    array = as_expression(x)
    result = apply("call", (array,), None, TorchFunction.probe(f, array.shape))
    result.shape = ()
    return result
