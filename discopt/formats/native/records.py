"""Shapes, labels and variables in a .discopt file."""

from __future__ import annotations

import math
from datetime import date, datetime
from typing import Any

import numpy as np

from discopt import limits
from discopt.expressions.coefficients import EXACT_BELOW
from discopt.expressions.expression import Expression
from discopt.expressions.labels import Axes, Labels, Shape, tidy
from discopt.expressions.variables import Binary, Integer, OneHot, Permutation, Spin, Variable, check_bits
from discopt.formats.native.derived_record import dump_derived, load_derived
from discopt.formats.native.document import Field

_KINDS = {"integer": Integer, "spin": Spin, "one_hot": OneHot, "permutation": Permutation, "binary": Binary}
_MOST_AXES = 32  # NumPy's own limit for broadcasting.
_LABEL_DEPTH = 16  # Tuples within tuples.


def dump_shape(array: Expression) -> dict[str, Any]:
    if array.axes is None:
        return {"shape": list(map(int, array.shape))}
    labels = [None if axis is None else dump_labels(axis) for axis in array.axes]
    return {"shape": list(map(int, array.shape)), "labels": labels}


def load_shape(record: Field) -> tuple[Shape, Axes]:
    shape = tuple(record["shape"].integers(0, limits.variables).tolist())
    if len(shape) > _MOST_AXES or math.prod(max(length, 1) for length in shape) > limits.variables:
        raise record.source.error(f"{record.path.lstrip('.')} is larger than discopt.limits.variables")
    if (labels := record.get("labels")) is None:
        return shape, None
    axes = zip(labels.each(len(shape)), shape, strict=True)
    return shape, tidy(None if axis.value is None else _load_labels(axis, length) for axis, length in axes)


def dump_variable(variable: Variable) -> dict[str, Any]:
    kind = next((name for name, base in _KINDS.items() if isinstance(variable, base)), "binary")
    record = {"name": variable.name, "kind": kind, **dump_shape(variable)}
    for side, bound in zip(("lower", "upper"), variable.bounds(), strict=True) if kind == "integer" else ():
        record[side] = int(bound[0]) if len(bound) and (bound == bound[0]).all() else bound.tolist()
    if variable.derived:
        record["derived"] = dump_derived(variable.derived)
    return record | ({"bare": True} if variable.bare else {})


def load_variables(records: list[Field], *more_fields: str) -> list[Variable]:
    shapes = [load_shape(record) for record in records]
    check_bits(sum(math.prod(shape) for shape, _ in shapes), "the file")
    return [
        _load_variable(record, *shape, more_fields) for record, shape in zip(records, shapes, strict=True)
    ]


def _load_variable(record: Field, shape: Shape, axes: Axes, more_fields: tuple[str, ...]) -> Variable:
    kind, name = record["kind"].choice(_KINDS), record["name"].typed(str)
    sides = ("lower", "upper") if kind == "integer" else ()
    record.only("name", "kind", "shape", "labels", "bare", "derived", *sides, *more_fields)
    if kind == "permutation" and len(shape) != 2:
        raise record.error("must have two axes")
    bounds = [
        field.integers(-EXACT_BELOW, EXACT_BELOW, math.prod(shape)).reshape(shape)
        if isinstance(field.value, list)
        else field.integer(-EXACT_BELOW, EXACT_BELOW)
        for field in map(record.__getitem__, sides)
    ]
    lengths = zip(shape, axes or [None] * len(shape), strict=True)
    variable = _KINDS[kind](
        name, tuple(length if labels is None else labels for length, labels in lengths), *bounds
    )
    if (bare := record.get("bare")) and bare.typed(bool):
        if len(shape) != 1 or axes is None:
            raise bare.error("needs one labelled axis")
        variable.bare = True
    if derived := record.get("derived"):
        variable.derived = load_derived(derived, variable.size)
    return variable


def dump_labels(labels: Labels) -> list[Any]:
    """An axis with a label that JSON has no form for is kept as its labels' texts."""
    if set(map(type, labels.values)) <= {str, int}:
        return labels.values
    try:
        return [_dump_label(label, 0) for label in labels.values]
    except TypeError:
        return labels.texts


def _dump_label(label: Any, depth: int) -> Any:
    if isinstance(label, np.number | np.bool_):
        label = label.item()
    if label is None or isinstance(label, str | int) or (isinstance(label, float) and math.isfinite(label)):
        return label
    if isinstance(label, tuple) and depth < _LABEL_DEPTH:
        return [_dump_label(part, depth + 1) for part in label]
    if isinstance(label, date) and label == label and not getattr(label, "nanosecond", 0):
        return {"datetime" if isinstance(label, datetime) else "date": label.isoformat()}
    raise TypeError(label)


def _load_labels(field: Field, length: int) -> Labels:
    values = field.listed(length)
    try:
        return Labels(values if set(map(type, values)) <= {str, int} else [_load_label(v, 0) for v in values])
    except (TypeError, ValueError):
        raise field.error("holds something that is not a label") from None


def _load_label(label: Any, depth: int) -> Any:
    if depth > _LABEL_DEPTH:
        raise ValueError(label)
    if isinstance(label, list):
        return tuple(_load_label(part, depth + 1) for part in label)
    if isinstance(label, dict):
        ((kind, text),) = label.items()
        return (datetime if ("date", "datetime").index(kind) else date).fromisoformat(text)
    return label
