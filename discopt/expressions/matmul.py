"""Matrix products and sums along axes."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from discopt.errors import ModelError
from discopt.expressions.algebra import multiply
from discopt.expressions.coefficients import as_rows, as_sparse, is_sparse
from discopt.expressions.expression import Expression
from discopt.expressions.labels import Axes, Shape, tidy
from discopt.expressions.operands import as_expression, is_data, match_axis, values_of
from discopt.expressions.shaping import axes_of, pick
from discopt.numerics.rounding import is_whole
from discopt.numerics.rows import Array, Rows, check_nonzeros


def linear_map(rows: Rows, array: Expression, shape: Shape, axes: Axes, whole: bool) -> Expression:
    """Entry k is row k times the flattened array; `whole` tells whether the coefficients are."""
    return Expression("map", (array,), rows, shape, axes, whole and array.whole, False, array.depth)


def sum_groups(array: Expression, groups: Array, shape: Shape, axes: Axes) -> Expression:
    """Entry k is the sum of the entries at the positions ``groups[k]``."""
    rows = Rows(np.arange(len(groups) + 1) * groups.shape[1], groups.ravel(), np.ones(groups.size))
    return linear_map(rows, array, shape, axes, True)


def matmul(left: Any, right: Any) -> Expression:
    if is_sparse(left):
        return _sparse_product(as_sparse(left), right, data_first=True)
    if is_sparse(right):
        return _sparse_product(as_sparse(right), left, data_first=False)
    beside = left if isinstance(left, Expression) else right
    pair = [as_expression(left, beside), as_expression(right, beside)]
    if pair[0].ndim and pair[1].ndim:
        match_axis(pair, [-1, -min(pair[1].ndim, 2)])
    a, b = pair
    shape = _product_shape(a.shape, b.shape)
    axes = _product_axes(axes_of(a), axes_of(b), shape)
    for data, array in ((a, b), (b, a)):
        if is_data(data) and data.ndim <= 2:
            table = values_of(data).reshape(data.shape)
            table = np.atleast_2d(table if data is a else table.T)
            # As in NumPy, zero times an undefined value is undefined; only functions can be undefined.
            owners, columns = (np.ones(table.shape) if array.depth else table).nonzero()
            rows = Rows.from_entries(len(table), owners, columns, table[owners, columns])
            return _apply(rows, array, data is a, shape, axes, data.whole)
    check_nonzeros(math.prod(shape) * a.shape[-1])
    first = a.grid[None] if a.ndim == 1 else a.grid
    second = b.grid[None] if b.ndim == 1 else b.grid.swapaxes(-1, -2)
    first, second = np.broadcast_arrays(first[..., :, None, :], second[..., None, :, :])
    terms = multiply(pick(a, first), pick(b, second))
    return sum_groups(terms, np.arange(terms.size).reshape(math.prod(shape), a.shape[-1]), shape, axes)


def _sparse_product(matrix: Any, array: Expression, data_first: bool) -> Expression:
    shapes, labels = [matrix.shape, array.shape], [(None,) * matrix.ndim, axes_of(array)]
    step = 1 if data_first else -1
    shape = _product_shape(*shapes[::step])
    first, second = labels[::step]
    rows = as_rows(matrix if data_first else matrix.T)
    whole = bool(is_whole(rows.data).all())
    return _apply(rows, array, data_first, shape, _product_axes(first, second, shape), whole)


def _apply(
    rows: Rows, array: Expression, data_first: bool, shape: Shape, axes: Axes, whole: bool
) -> Expression:
    """Multiply every vector along the contracted axis of `array` by the same rows."""
    if array.ndim == 1:
        return linear_map(rows, array, shape, axes, whole)
    vectors = array.grid.swapaxes(-1, -2) if data_first else array.grid
    outer = vectors.shape[:-1]
    count = math.prod(outer)
    check_nonzeros(count * max(len(rows.data), len(rows)))
    indptr = np.append(
        (np.arange(count)[:, None] * len(rows.data) + rows.indptr[:-1]), count * len(rows.data)
    )
    repeated = Rows(indptr, vectors[..., rows.columns].ravel(), np.tile(rows.data, count))
    result = linear_map(repeated, array, (*outer, len(rows)), None, whole)
    return pick(result, (result.grid.swapaxes(-1, -2) if data_first else result.grid).reshape(shape), axes)


def _product_shape(a: Shape, b: Shape) -> Shape:
    if not a or not b:
        raise ModelError(f"@ needs arrays, but got shapes {a} and {b}; use * to multiply by a scalar")
    inner = b[-min(len(b), 2)]
    if a[-1] != inner:
        raise ModelError(f"shapes {a} and {b} do not match for @: {a[-1]} is not {inner}")
    try:
        batch = np.broadcast_shapes(a[:-2], b[:-2]) if max(len(a), len(b)) > 2 else ()
    except ValueError:
        raise ModelError(f"shapes {a} and {b} do not match for @ in their leading axes") from None
    return (*batch, *a[-2:-1], *b[1:][-1:])


def _product_axes(a: tuple[Any, ...], b: tuple[Any, ...], shape: Shape) -> Axes:
    last = (*a[-2:-1], *b[1:][-1:])
    return tidy((None,) * (len(shape) - len(last)) + last)
