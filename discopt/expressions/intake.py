"""What `subject_to` is given, as closed constraints with their names and weights."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from discopt.errors import ModelError
from discopt.expressions import callers
from discopt.expressions.circuit import Circuit
from discopt.expressions.constraint import Constraint
from discopt.expressions.expression import Expression
from discopt.expressions.forms import Forms
from discopt.expressions.labels import is_instance
from discopt.expressions.logic import as_boolean
from discopt.expressions.operands import as_expression, is_data, line_up, values_of
from discopt.numerics.rows import Array, offsets


class _Given(NamedTuple):
    item: Constraint | Expression | bool
    keys: tuple[Any, ...]
    """Those of the dicts that it was in, and its place in a list inside one."""


def take_in(items: tuple[Any, ...], name: Any, weight: Any, before: int) -> list[Constraint]:
    """`before` constraints were added earlier."""
    given = list(_collect(items, ()))
    _warn_of_plain_truth([part.item for part in given if isinstance(part.item, bool)])
    if isinstance(weight, float) and weight == math.inf:
        weight = None
    closed = [_closed(part.item, soft=weight is not None) for part in given]
    names = _names(closed, given, name, before)
    weights = [c.weight for c in closed] if weight is None else _weights(closed, given, weight)
    return [
        Constraint(c.body, c.sense, own, cost) for c, own, cost in zip(closed, names, weights, strict=True)
    ]


def _collect(item: Any, keys: tuple[Any, ...]) -> Iterator[_Given]:
    if isinstance(item, Constraint | Expression):
        yield _Given(item, keys)
    elif isinstance(item, bool | np.bool_):
        yield _Given(bool(item), keys)
    elif isinstance(item, Mapping):
        for key, part in item.items():
            yield from _collect(part, (*keys, key))
    elif is_instance(item, "sympy", "Basic"):
        from discopt.expressions.sympy_in import constraints_from_sympy

        parts = constraints_from_sympy(item)
        yield from _collect(parts[0] if len(parts) == 1 else parts, keys)
    elif isinstance(item, Iterable) and not isinstance(item, str | bytes):
        for at, part in enumerate(item):
            yield from _collect(part, keys and (*keys, at))
    elif callable(item):
        raise ModelError(
            "subject_to takes comparisons, not a function. Call it on the variables, or if it cannot take "
            "them, write discopt.blackbox(f, x) <= limit"
        )
    else:
        raise ModelError(
            f'subject_to takes comparisons such as w @ x <= 10, not {item!r:.60}; name them with name="..."'
        )


def _warn_of_plain_truth(truths: list[bool]) -> None:
    if not all(truths):
        callers.warn(
            "a constraint is plain False, so the model is infeasible. If it compares SymPy expressions "
            "with ==, write sympy.Eq(left, right); for k in {1, 2} write np.isin(k, [1, 2])"
        )
    elif truths and not callers.explains_plain_true(callers.user_frame()[0].f_code):
        callers.warn(
            "a constraint is plain True, so it rules nothing out. For SymPy's != write "
            "sympy.Ne(left, right); for len(set(k)) == n write discopt.all_different(k)"
        )


def _closed(item: Constraint | Expression | bool, soft: bool) -> Constraint:
    if isinstance(item, Constraint):
        if item.sense == "!=":
            item = _with_self_comparisons_plain(item)
        return item.closed() if soft else item.tightened()
    try:
        return as_boolean(item) >= 1
    except ModelError:
        raise ModelError(
            "subject_to got an expression that is neither a comparison nor always 0 or 1; "
            "compare it with <=, >= or =="
        ) from None


def _with_self_comparisons_plain(unequal: Constraint) -> Constraint:
    """``e != e`` becomes ``0 * (e - e) != 0``, which the bounds alone refute."""
    body = unequal.body
    if body.shape:
        circuit = Circuit([body])
        differs = Forms(circuit, exact=not circuit.ranges.fits_float).of(circuit.outputs).lengths > 0
    else:
        same = body.op == "sum" and body.data == ((1, -1), 0) and body.operands[0] is body.operands[1]
        differs = np.array([not same])
    if differs.all():
        return unequal
    callers.warn(
        "a constraint asks that an expression differ from itself, which cannot hold. "
        "For entries that differ from one another, write discopt.all_different(k)"
    )
    return Constraint(body * differs.reshape(body.shape), "!=", unequal.name)


def _names(closed: list[Constraint], given: list[_Given], name: Any, before: int) -> Sequence[Any]:
    if name is None:
        return [
            _keyed(f"c{before}", part.keys, True) if part.keys else constraint.name or f"c{before + at}"
            for at, (constraint, part) in enumerate(zip(closed, given, strict=True))
        ]
    if isinstance(name, str):
        if len(given) == 1 and not given[0].keys:
            return [name]
        return [_keyed(name, part.keys or (at,), False) for at, part in enumerate(given)]
    starts = offsets([constraint.size for constraint in closed]).tolist()
    if is_instance(name, "pandas", "Series") and len(closed) == 1 and closed[0].body.ndim == 1:
        (labels,) = closed[0].body.axes or (None,)
        if labels is not None and labels.places.keys() == set(name.index) and name.index.is_unique:
            name = list(map(name.to_dict().get, labels.values))
    each = tuple(map(str, name)) if isinstance(name, Iterable) else None
    if each is None or len(each) != starts[-1]:
        raise ModelError(
            f"name must be text, or a name for each of the {starts[-1]} rows, but is {name!r:.60}"
        )
    return [each[starts[at] : starts[at + 1]] for at in range(len(closed))]


def _keyed(name: str, keys: tuple[Any, ...], text_replaces: bool) -> str:
    if text_replaces and isinstance(keys[0], str) and keys[0]:
        name, keys = keys[0], keys[1:]
    parts = [str(part) for key in keys for part in (key if isinstance(key, tuple) else (key,))]
    return f"{name}[{','.join(parts)}]" if parts else name


def _weights(closed: list[Constraint], given: list[_Given], weight: Any) -> list[Array]:
    """A weight for the rows of each constraint; or with several, one for each row or each key of a dict."""
    if isinstance(weight, Mapping) and all(part.keys and part.keys[0] in weight for part in given):
        return [_row_weights(c.body, weight[part.keys[0]]) for c, part in zip(closed, given, strict=True)]
    starts = offsets([constraint.size for constraint in closed])
    if len(closed) > 1 and isinstance(weight, list | tuple | np.ndarray) and len(weight) == starts[-1]:
        return np.split(_row_weights(as_expression(np.zeros(starts[-1])), weight), starts[1:-1])
    return [_row_weights(constraint.body, weight) for constraint in closed]


def _row_weights(body: Expression, weight: Any) -> Array:
    try:
        (_, each), shape, _ = line_up(body, weight)
    except ModelError as error:
        raise ModelError(f"weight: {error}") from None
    if not is_data(each):
        raise ModelError("a weight is a number, or a number for each row; it cannot depend on variables")
    if shape != body.shape:
        raise ModelError(f"the weights have shape {shape}, but the constraint has shape {body.shape}")
    values = values_of(each)
    if (values < 0).any():
        raise ModelError(
            f"a weight cannot be negative, but one is {values.min():g}. It is the cost of each unit of "
            "violation, whether the model is minimised or maximised"
        )
    return values
