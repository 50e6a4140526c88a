"""Indexing, reshaping and joining: operations that move entries and compute nothing."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from discopt.errors import ModelError
from discopt.expressions.expression import Expression
from discopt.expressions.labels import Axes, Labels, MissingEntry, Shape, is_instance, tidy
from discopt.numerics.rows import Array, check_nonzeros


def pick(source: Expression, positions: Any, axes: Axes = None) -> Expression:
    """The entries at these flat positions, in their shape."""
    shape = () if type(positions) is int else positions.shape
    flat = positions.ravel() if shape else int(positions)
    if source.op == "pick":
        flat = source.data[flat] if source.shape else source.data + 0 * flat
        source, flat = source.operands[0], flat if shape else int(flat)
    return Expression("pick", (source,), flat, shape, axes, source.whole, source.boolean, source.depth)


def entry(array: Expression, place: int) -> Expression:
    """One entry. That of a variable is always the same object, so that sets and dicts know it again."""
    source, place = (array.operands[0], int(array.data[place])) if array.op == "pick" else (array, place)
    if source.op != "variable":
        return pick(source, place)
    entries = source._entries  # type: ignore[attr-defined]
    known = entries.get(place)
    if known is None:
        known = entries[place] = pick(source, place)
    return known


def join(parts: Sequence[Expression]) -> Expression:
    """The flattened parts, one after another."""
    size = sum(part.size for part in parts)
    check_nonzeros(size)
    whole, boolean = all(part.whole for part in parts), all(part.boolean for part in parts)
    depth = max((part.depth for part in parts), default=0)
    return Expression("join", tuple(parts), None, (size,), None, whole, boolean, depth)


def axes_of(array: Expression) -> tuple[Labels | None, ...]:
    return array.axes or (None,) * array.ndim


def broadcast(array: Expression, shape: Shape) -> Expression:
    if array.shape == shape:
        return array
    check_nonzeros(math.prod(shape))
    return pick(array, np.broadcast_to(array.grid, shape))


def rearrange(function: Callable[..., Any], array: Expression, *arguments: Any, **options: Any) -> Expression:
    """Apply a NumPy function that only moves entries. Labels are dropped; see moves.py."""
    try:
        positions = np.asarray(function(array.grid, *arguments, **options))
    except (ValueError, TypeError, IndexError) as error:
        raise ModelError(f"{function.__name__} of an expression of shape {array.shape}: {error}") from None
    check_nonzeros(positions.size)
    return pick(array, positions)


def reshape(array: Expression, shape: Any) -> Expression:
    result = rearrange(np.reshape, array, shape)
    return array if result.shape == array.shape else result


def transpose(array: Expression, axes: Sequence[int] | None = None) -> Expression:
    result = rearrange(np.transpose, array, axes)
    result.axes = tidy(axes_of(array)[axis] for axis in (range(array.ndim)[::-1] if axes is None else axes))
    return result


def along(array: Expression, axis: int, places: int | Array, labels: Labels | None = None) -> Expression:
    """Select by position along one axis; with an array of places, the axis gets `labels`."""
    if isinstance(places, int) and len(array.shape) == 1:
        return entry(array, places)
    axes = list(axes_of(array))
    axes[axis : axis + 1] = [] if isinstance(places, int) else [labels]
    return pick(array, array.grid.take(places, axis), tidy(axes))


def index(array: Expression, key: Any) -> Expression:
    shape = array.shape
    if array.axes is None and len(shape) == 1 and type(key) is int and 0 <= key < shape[0]:
        return entry(array, key)
    keys = key if type(key) is tuple and len(shape) > 1 else (key,)
    if (place := _one_place(array, keys)) is not None:
        return entry(array, place)
    if is_instance(key, "pandas", "DataFrame"):
        key = _mask_by_label(array, key)
    keys = key if isinstance(key, tuple) and not _is_label(array, key) else (key,)
    try:
        if array.axes is not None:
            return _index_labelled(array, _with_whole_labels(array, keys))
        return _picked(array, array.grid[tuple(map(_plain, keys))])
    except MissingEntry:
        raise
    except (IndexError, TypeError, ValueError) as error:
        raise MissingEntry(f"cannot take [{key!r:.60}] from an array of shape {shape}: {error}") from None


def _one_place(array: Expression, keys: tuple[Any, ...]) -> int | None:
    """The short way for a plain label or position on each axis, as loops give them."""
    if not keys or len(keys) != len(array.shape):
        return None
    flat = 0
    for key, length, labels in zip(keys, array.shape, axes_of(array), strict=True):
        if type(key) is not int and (type(key) is not str or not labels):
            return None
        by_label = type(key) is str or (labels is not None and labels.has_integers)
        place = labels.places.get(key, -1) if labels and by_label else int(key)
        if not 0 <= place < length:
            return None
        flat = flat * length + place
    return None if len(keys) > 1 and _is_label(array, keys) else flat


def _mask_by_label(array: Expression, frame: Any) -> Array:
    mask = frame.to_numpy()
    if mask.dtype == bool and array.ndim > 1:
        for axis, (ours, theirs) in enumerate(zip(axes_of(array), frame.axes, strict=False)):
            if ours is not None and (order := ours.order_in(Labels(theirs))) is not None:
                mask = mask.take(order, axis)
    return mask


def _picked(array: Expression, positions: Any, axes: Axes = None) -> Expression:
    return pick(array, positions, axes) if positions.ndim or not array.shape else entry(array, int(positions))


def _with_whole_labels(array: Expression, keys: tuple[Any, ...]) -> tuple[Any, ...]:
    """``arc[0, :]`` for an axis of tuples: the keys that spell one of its labels, as one key."""
    extra = sum(key is not None and key is not Ellipsis for key in keys) - array.ndim
    if extra > 0 and not any(key is None or key is Ellipsis for key in keys):
        for at, labels in enumerate(axes_of(array)):
            if labels is not None and extra < len(labels.levels):
                return (*keys[:at], keys[at : at + extra + 1], *keys[at + extra + 1 :])
    return keys


def _is_partial(labels: Labels, key: Any) -> bool:
    """Whether a key is the beginning of a label that is a tuple, or has a list or a slice as a part."""
    if isinstance(key, str):
        return key not in labels.places and bool(labels.levels)
    if not isinstance(key, tuple) or not 0 < len(key) <= len(labels.levels):
        return False
    return len(key) < len(labels.levels) or any(
        isinstance(part, slice) or np.ndim(part) for part in key if not isinstance(part, tuple)
    )


def _plain(key: Any) -> Any:
    if is_instance(key, "polars", "Series"):
        return key.to_list()
    return key.cpu().numpy() if is_instance(key, "torch", "Tensor") else key


def _is_label(array: Expression, key: tuple[Any, ...]) -> bool:
    """Whether a tuple is one label of the first axis, rather than an index for each axis."""
    labels = array.axes and array.axes[0]
    try:
        return isinstance(labels, Labels) and key in labels.places
    except TypeError:
        return False


def _index_labelled(array: Expression, keys: tuple[Any, ...]) -> Expression:
    used = sum(key is not None and key is not Ellipsis for key in keys)
    if any(isinstance(key, np.ndarray) and key.dtype == bool and key.ndim > 1 for key in keys):
        return pick(array, array.grid[keys])
    if used > array.ndim:
        raise IndexError("too many indices, or no such label")
    gap = next((at for at, key in enumerate(keys) if key is Ellipsis), len(keys))
    keys = (*keys[:gap], *[slice(None)] * (array.ndim - used), *keys[gap + 1 :])
    remaining = iter(axes_of(array))
    places: list[Any] = []
    axes: list[Labels | None] = []
    for key in keys:
        labels = None if key is None else next(remaining)
        if labels is not None and _is_partial(labels, key):
            matched, own = labels.matching(key if isinstance(key, tuple) else (key,))
            places.append(matched)
            axes.append(own)
            continue
        place = _plain(key) if labels is None else _places(labels, _plain(key))
        places.append(place)
        if labels is not None and isinstance(place, slice) and place == slice(None):
            axes.append(labels)
        elif labels is not None and (isinstance(place, slice) or np.ndim(place) == 1):
            axes.append(labels.selection(np.arange(len(labels))[place]))
        elif place is None or isinstance(place, slice) or np.ndim(place):
            axes.append(None)
    positions = array.grid[tuple(places)]
    # NumPy merges index arrays into one axis, and may move it to the front.
    advanced = [at for at, place in enumerate(places) if place is not None and not isinstance(place, slice)]
    moved = any(np.ndim(places[at]) for at in advanced) and advanced[-1] - advanced[0] >= len(advanced)
    return _picked(array, positions, None if moved or len(axes) != positions.ndim else tidy(axes))


def _places(labels: Labels, key: Any) -> Any:
    if isinstance(key, slice):
        return key
    if not isinstance(key, list | range | np.ndarray) and not is_instance(key, "pandas", "Series", "Index"):
        return labels.place(key)
    values = np.fromiter(key, dtype=object) if isinstance(key, list) else np.asarray(key, dtype=object)
    if values.size and all(isinstance(value, bool | np.bool_) for value in values.flat):
        order = labels.order_in(Labels(key.index)) if is_instance(key, "pandas", "Series") else None
        return (values if order is None else values[order]).astype(bool)
    return np.array([labels.place(value) for value in values.flat], dtype=np.int64).reshape(values.shape)
