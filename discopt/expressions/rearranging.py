"""NumPy's functions that only move entries, and the labels that move with them."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from discopt.expressions.expression import Expression
from discopt.expressions.labels import Axes, Labels, tidy
from discopt.expressions.operands import is_data
from discopt.expressions.shaping import axes_of, join, pick, rearrange
from discopt.expressions.tracing import UNLABELLED, warn_if_crossed
from discopt.numerics.rows import Array


def move(function: Callable[..., Any], array: Expression, *arguments: Any, **options: Any) -> Expression:
    """An axis that comes through whole keeps its labels; some or all in another order are a selection."""
    places = Expression("join", (array,), None, array.shape, None, array.whole, array.boolean, array.depth)
    moved = rearrange(function, places, *arguments, **options)
    positions = np.reshape(moved.data, moved.shape)
    return pick(array, positions, _carried(array, positions))


def ravel(array: Expression) -> Expression:
    """Only an axis that stands alone can keep its labels."""
    return move(np.ravel, array) if array.size in array.shape else rearrange(np.ravel, array)


def diagonal(array: Expression, offset: int = 0, axis1: int = 0, axis2: int = 1) -> Expression:
    result = move(np.diagonal, array, offset, axis1, axis2)
    rows, columns = (axes_of(array)[axis] for axis in (axis1, axis2))
    if rows is not None and columns is not None:
        warn_if_crossed(rows, columns)
    return result


def roll(array: Expression, shift: Any, axis: Any = None) -> Expression:
    """The values move and the labels stay, as in pandas' `shift`."""
    result = rearrange(np.roll, array, shift, axis)
    result.axes = array.axes
    return result


def unlabelled(array: Expression) -> Expression:
    if is_data(array):
        return pick(array, array.grid)
    marked = join([array])
    marked.data = UNLABELLED
    return pick(marked, array.grid)


def _carried(array: Expression, positions: Array) -> Axes:
    if array.axes is None or not positions.size or not positions.ndim:
        return None
    feeding: list[list[Labels | None]] = [[] for _ in positions.shape]
    for axis, labels in enumerate(axes_of(array)):
        places = positions // math.prod(array.shape[axis + 1 :]) % array.shape[axis]
        varying = [at for at in range(places.ndim) if (places != places.take([0], at)).any()]
        for at in varying:
            line = np.moveaxis(places, at, 0).reshape(places.shape[at], -1)[:, 0]
            feeding[at].append(None if labels is None or len(varying) > 1 else _at(labels, line))
    return tidy(
        found[0] if found and all(own and own.values == (found[0] or own).values for own in found) else None
        for found in feeding
    )


def _at(labels: Labels, places: Array) -> Labels | None:
    if np.array_equal(places, np.arange(len(labels))):
        return labels
    return labels.selection(places) if len(np.unique(places)) == len(places) else None
