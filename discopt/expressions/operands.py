"""Making expressions of whatever stands beside an operator, and lining them up by shape and label."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from discopt.errors import ModelError
from discopt.expressions.coefficients import as_array, is_sparse
from discopt.expressions.expression import Expression
from discopt.expressions.labels import Axes, Labels, Shape, is_instance, preview, tidy
from discopt.expressions.shaping import along, axes_of, broadcast, join, pick
from discopt.expressions.tracing import former_labels, warn_if_crossed
from discopt.numerics.rounding import is_whole
from discopt.numerics.rows import Array


def constant(values: Array, axes: Axes = None) -> Expression:
    flat = values.ravel()
    whole = bool(is_whole(flat).all())
    boolean = whole and flat.min(initial=0) >= 0 and flat.max(initial=0) <= 1
    return Expression("constant", (), flat, values.shape, axes, whole, bool(boolean), 0)


def as_expression(value: Any, beside: Expression | None = None) -> Expression:
    """`beside` is the other operand, which tells what the keys of a dict mean."""
    if isinstance(value, Expression):
        return value
    if hasattr(value, "indicator"):
        return value.indicator()
    if isinstance(value, Mapping) and not is_sparse(value):
        return _from_mapping(value, beside)
    if is_instance(value, "pandas", "Series", "DataFrame"):
        mixed = value.ndim == 2 and value.dtypes.nunique() > 1
        result = as_expression(value.to_numpy(dtype=object if mixed else None))
        return _labelled(result, tuple(map(Labels, value.axes)))
    if is_instance(value, "sympy", "Basic", "MatrixBase", "NDimArray"):
        return as_expression(Expression._from_sympy(value))
    if _holds_expressions(value):
        return as_expression(value.item()) if getattr(value, "ndim", 1) == 0 else stack(list(value), 0)
    return constant(as_array(value))


def _labelled(fresh: Expression, axes: Axes) -> Expression:
    fresh.axes = axes
    return fresh


def _holds_expressions(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype == object and _holds_expressions(value.ravel().tolist())
    if not isinstance(value, list | tuple):
        return False
    kinds = set(map(type, value))
    if any(issubclass(kind, Expression) or hasattr(kind, "indicator") for kind in kinds):
        return True
    if any(hasattr(kind, "free_symbols") for kind in kinds):
        return True
    return bool(kinds & {list, tuple, np.ndarray}) and any(map(_holds_expressions, value))


def _from_mapping(mapping: Mapping[Any, Any], beside: Expression | None) -> Expression:
    keys, values = Labels(mapping), list(mapping.values())
    if values and all(isinstance(value, Mapping) for value in values):
        rows = stack([_from_mapping(value, None) for value in values], 0)
        return _labelled(rows, (keys, *axes_of(rows)[1:]))
    entries = as_expression(values)
    if beside is not None and beside.ndim:
        axes = [
            Labels(range(length)) if labels is None else labels
            for length, labels in zip(beside.shape, axes_of(beside), strict=True)
        ]
        by_entry = all(isinstance(key, tuple) and len(key) == beside.ndim for key in mapping)
        if beside.ndim > 1 and by_entry and not any(keys.values[0] in axis.places for axis in axes):
            order = Labels(itertools.product(*(axis.values for axis in axes))).order_in(keys)
            return pick(entries, (entries.grid if order is None else order).reshape(beside.shape))
        if beside.axes is None:
            if keys.places.keys() != set(range(len(keys))):
                raise ModelError(
                    f"a dict with keys {preview(keys.values)} needs a variable with those labels, "
                    'as in Binary("x", list(the_dict))'
                )
            return along(entries, 0, np.argsort(keys.values))
    return _labelled(entries, (keys, *axes_of(entries)[1:]))


def is_data(array: Expression) -> bool:
    return array.op == "constant" or (array.op == "pick" and array.operands[0].op == "constant")


def values_of(data: Expression) -> Array:
    """The flat values of an expression for which `is_data` holds."""
    return data.data if data.op == "constant" else data.operands[0].data[np.atleast_1d(data.data)]


def match_axis(arrays: list[Expression], axes: Sequence[int]) -> Labels | None:
    """Reorder one axis of each array, in the list, so that their labels agree; return those labels.

    Data follows the variables. Selections such as ``x[1:]`` meet other expressions by position, and labels
    on data mean nothing beside variables that have none.
    """
    found = {at: axes_of(arrays[at])[axis] for at, axis in enumerate(axes) if -arrays[at].ndim <= axis}
    labelled = {at: labels for at, labels in found.items() if labels is not None}
    if not labelled:
        return None
    lead = min(labelled, key=lambda at: (is_data(arrays[at]), not labelled[at].firm))
    leader = labelled[lead]
    for at in found.keys() - labelled.keys():
        paired = 1 < len(leader) == arrays[at].shape[axes[at]] and not is_data(arrays[at])
        if paired and (former := former_labels(arrays[at], axes[at])) is not None:
            warn_if_crossed(leader, former)
    if is_data(arrays[lead]) and any(
        not is_data(arrays[at]) and arrays[at].shape[axes[at]] == len(leader) for at in found
    ):
        return None
    agreed = True
    for at, labels in labelled.items():
        if labels.firm and (leader.firm or is_data(arrays[at])):
            order = leader.order_in(labels)
            if order is not None:
                arrays[at] = along(arrays[at], axes[at] % arrays[at].ndim, order, leader)
        elif labels is not leader:
            warn_if_crossed(leader, labels)
            agreed &= leader.firm or labels.values == leader.values
    return leader if agreed else None


def line_up(*values: Any) -> tuple[list[Expression], Shape, Axes]:
    """Operands of an elementwise operation, aligned by label and broadcast to one shape."""
    beside = max((v for v in values if isinstance(v, Expression)), key=lambda v: len(v.shape), default=None)
    arrays = [as_expression(value, beside) for value in values]
    shape = arrays[0].shape
    if all(array.shape == shape and array.axes is None for array in arrays):
        return arrays, shape, None
    ndim = max(array.ndim for array in arrays)
    axes = [match_axis(arrays, [axis] * len(arrays)) for axis in range(-ndim, 0)]
    try:
        shape = np.broadcast_shapes(*{array.shape for array in arrays})
    except ValueError:
        shapes = " and ".join(map(str, dict.fromkeys(array.shape for array in arrays)))
        raise ModelError(
            f"shapes {shapes} do not match: from the last axis back, lengths must be equal or 1"
        ) from None
    kept = (labels if labels and len(labels) == n else None for labels, n in zip(axes, shape, strict=True))
    return [broadcast(array, shape) for array in arrays], shape, tidy(kept)


def stack(values: Sequence[Any], axis: int) -> Expression:
    arrays = [as_expression(value) for value in values]
    shapes = list(dict.fromkeys(array.shape for array in arrays))
    if len(shapes) != 1:
        raise ModelError(f"stack needs one or more arrays of one shape, but got shapes {preview(shapes)}")
    if not -len(shapes[0]) - 1 <= axis <= len(shapes[0]):
        raise ModelError(f"arrays of shape {shapes[0]} cannot be stacked along axis {axis}")
    arrays, shape, axes = line_up(*arrays)
    joined = join(arrays)
    labels = list(axes or (None,) * len(shape))
    labels.insert(axis % (len(shape) + 1), None)
    return pick(joined, np.moveaxis(joined.grid.reshape(len(arrays), *shape), 0, axis), tidy(labels))
