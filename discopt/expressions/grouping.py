"""Sums by group."""

from __future__ import annotations

import contextlib
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np

from discopt.errors import ModelError
from discopt.expressions.expression import Expression
from discopt.expressions.labels import Labels, is_instance, preview
from discopt.expressions.matmul import linear_map
from discopt.expressions.shaping import axes_of
from discopt.numerics.rows import Rows


def sum_by(array: Expression, by: Any, axis: Any = None) -> Expression:
    """Along `axis`, the first by default, which is then labelled by the keys."""
    axis = 0 if axis is None else axis
    if not isinstance(axis, int | np.integer) or not -array.ndim <= axis < array.ndim:
        raise ModelError(
            f"by= groups along one axis, and an expression of shape {array.shape} has no axis {axis!r}"
        )
    axis, axes = int(axis) % array.ndim, list(axes_of(array))
    keys, names = _keys(by, axes[axis], array.shape[axis])
    groups = axes[axis] = _groups(keys, names, by)
    shape = (*array.shape[:axis], len(groups), *array.shape[axis + 1 :])
    places = np.array([groups.places[key] for key in keys], dtype=np.int64)
    owners = np.arange(np.prod(shape)).reshape(shape).take(places, axis).ravel()
    rows = Rows.from_entries(int(np.prod(shape)), owners, np.arange(array.size), np.ones(array.size))
    return linear_map(rows, array, shape, tuple(axes), True)


def _keys(by: Any, labels: Labels | None, length: int) -> tuple[list[Any], list[Hashable]]:
    """The key of each entry, and what pandas calls the parts of a key."""
    own: list[Any] = list(range(length)) if labels is None else labels.values
    levels = list(getattr(getattr(labels, "index", None), "names", ()))
    if isinstance(by, str) and by in levels:
        return [label[levels.index(by)] for label in own] if len(levels) > 1 else own, [by]
    if isinstance(by, list | tuple) and by and all(is_instance(part, "pandas", "Series") for part in by):
        parts = [_keys(part, labels, length)[0] for part in by]
        return list(zip(*parts, strict=True)) if parts[1:] else parts[0], [part.name for part in by]
    names = [getattr(by, "name", None)]
    if is_instance(by, "pandas", "Series", "DataFrame"):
        names = list(by.columns) if by.ndim == 2 else names
        rows = by.tolist() if by.ndim == 1 else [r if r[1:] else r[0] for r in by.itertuples(False, None)]
        if labels is None or by.index.tolist() == own:
            by = rows
        else:
            Labels(by.index).check_distinct("the keys")
            by = dict(zip(by.index, rows, strict=True))
    if isinstance(by, Mapping):
        if missing := [label for label in own if label not in by]:
            raise ModelError(f"by= has no key for the labels {preview(missing)}")
        return [by[label] for label in own], names
    if callable(by):
        return list(map(by, own)), names
    if isinstance(by, str | bytes | Expression | set | frozenset) or not isinstance(by, Iterable):
        raise ModelError(
            "by= takes data with a key for each entry: a list, a Series, a dict, a function of the label, or "
            f"the name of a level of a MultiIndex; not {by!r:.60}"
        )
    keys = Labels(by).values
    if len(keys) != length:
        raise ModelError(f"by= has {len(keys)} keys, but the axis has {length} entries")
    return keys, list(getattr(by, "names", names))


def _groups(keys: list[Any], names: list[Hashable], by: Any) -> Labels:
    """Sorted where they can be. Every category is a group, even an empty one."""
    try:
        distinct = list(dict.fromkeys(keys))
    except TypeError:
        raise ModelError("the keys of by= must be hashable, such as text or tuples") from None
    for key in distinct:
        if any(part is None or (part == part) is not True for part in map(_plain, _parts(key))):
            raise ModelError(f"by= has the key {key!r} at position {_place(keys, key)}; fill in the data")
    with contextlib.suppress(TypeError):
        distinct = sorted(distinct)
    if is_instance(getattr(by, "dtype", None), "pandas", "CategoricalDtype"):
        distinct = by.dtype.categories.tolist()
    if not distinct or not any(name for name in names):
        return Labels(distinct)
    import pandas

    if len(names) > 1:
        return Labels(pandas.MultiIndex.from_tuples(distinct, names=names))
    return Labels(pandas.Index(distinct, name=names[0], tupleize_cols=False))


def _parts(key: Any) -> tuple[Any, ...]:
    return key if isinstance(key, tuple) else (key,)


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _place(keys: list[Any], key: Any) -> int:
    return next(at for at, own in enumerate(keys) if own is key)
