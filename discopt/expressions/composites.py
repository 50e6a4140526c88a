"""NumPy's functions that are short formulas in the basic operations."""

from __future__ import annotations

import functools
import math
import string
from collections import Counter
from typing import Any

import numpy as np
from scipy import sparse

from discopt.errors import ModelError
from discopt.expressions import functions, logic
from discopt.expressions.expression import Expression
from discopt.expressions.matmul import matmul
from discopt.expressions.operands import as_expression, is_data, values_of
from discopt.expressions.rearranging import move
from discopt.expressions.shaping import along, axes_of, join, pick
from discopt.expressions.tracing import warn_if_crossed
from discopt.numerics.rows import check_nonzeros

_MOST_CENTRED = 200  # Each deviation from the mean reads every entry, which is too much for long arrays.


def any_of(values: Any, axis: Any = None, *, keepdims: bool = False) -> Expression:
    return ~functions.prod(~logic.truth(values), axis, keepdims=keepdims)


def all_of(values: Any, axis: Any = None, *, keepdims: bool = False) -> Expression:
    return functions.prod(logic.truth(values), axis, keepdims=keepdims)


def count_nonzero(values: Any, axis: Any = None, *, keepdims: bool = False) -> Expression:
    return functions.sum(logic.truth(values), axis, keepdims=keepdims)


def astype(a: Expression, dtype: Any) -> Expression:
    kind = np.dtype(dtype).kind
    if kind not in "bfO" and not (kind in "iu" and a.whole):
        raise ModelError(
            f"an expression cannot be rounded or cast to {np.dtype(dtype)}; add an Integer beside it"
        )
    return logic.truth(a) if kind == "b" else a


def ptp(a: Expression, axis: Any = None, *, keepdims: bool = False) -> Expression:
    return a.max(axis, keepdims) - a.min(axis, keepdims)


def var(a: Expression, axis: Any = None, *, ddof: float = 0, keepdims: bool = False) -> Expression:
    """Integers are divided last, so that equal entries have a variance of exactly 0."""
    count = functions.reduction(a, axis, keepdims)[1].shape[1]
    if count <= ddof or not count:
        raise ModelError(f"a variance with ddof={ddof} needs more entries than {count}")
    if a.whole and count > _MOST_CENTRED:
        spread = count * (a**2).sum(axis, keepdims) - a.sum(axis, keepdims) ** 2
        return spread / (count * (count - ddof))
    deviations = count * a - a.sum(axis, keepdims=True)
    return (deviations**2).sum(axis, keepdims) / (count**2 * (count - ddof))


def std(a: Expression, axis: Any = None, *, ddof: float = 0, keepdims: bool = False) -> Expression:
    return functions.sqrt(var(a, axis, ddof=ddof, keepdims=keepdims))


def average(a: Any, axis: Any = None, weights: Any = None, *, keepdims: bool = False) -> Expression:
    a = as_expression(a)
    if weights is None:
        return a.mean(axis, keepdims)
    weights = as_expression(weights, a)
    if weights.shape != a.shape:
        if not isinstance(axis, int) or weights.ndim != 1:
            raise ModelError(
                f"weights of shape {weights.shape} for an array of shape {a.shape} need one axis"
            )
        weights = weights[(slice(None), *[None] * (a.ndim - 1 - _axis(a, axis)))]
    return (a * weights).sum(axis, keepdims) / (0 * a + weights).sum(axis, keepdims)


def _axis(a: Expression, axis: Any) -> int:
    if not isinstance(axis, int | np.integer) or not -a.ndim <= axis < a.ndim:
        raise ModelError(f"an expression of shape {a.shape} has no axis {axis!r}")
    return int(axis) % a.ndim


def diff(a: Any, n: int = 1, axis: int = -1, prepend: Any = None, append: Any = None) -> Expression:
    a = as_expression(a)
    axis = _axis(a, axis)
    edge = np.zeros((*a.shape[:axis], 1, *a.shape[axis + 1 :]))
    ends = [[] if end is None else [as_expression(end)] for end in (prepend, append)]
    before, after = ([end if end.ndim else end + edge for end in side] for side in ends)
    a = functions.concatenate([*before, a, *after], axis) if before or after else a
    for _ in range(n):
        places = np.arange(a.shape[axis])
        a = along(a, axis, places[1:]) - along(a, axis, places[:-1])
    return a


def cumsum(a: Expression, axis: int | None = None) -> Expression:
    a, axis = (a.ravel(), 0) if axis is None else (a, _axis(a, axis))
    order = list(range(a.ndim))
    order[axis], order[-1] = order[-1], order[axis]
    check_nonzeros(a.size * a.shape[axis])
    sums = (a.transpose(order) @ sparse.coo_array(~np.tri(a.shape[axis], k=-1, dtype=bool))).transpose(order)
    return pick(sums, sums.grid, a.axes)


def cumprod(a: Expression, axis: int | None = None) -> Expression:
    a, axis = (a.ravel(), 0) if axis is None else (a, _axis(a, axis))
    result, places, reach = a.unlabelled(), np.arange(a.shape[axis]), 1
    while reach < len(places):  # Doubling keeps the nesting shallow.
        products = along(result, axis, places[reach:]) * along(result, axis, places[:-reach])
        result = functions.concatenate([along(result, axis, places[:reach]), products], axis)
        reach *= 2
    return pick(result, result.grid, a.axes)


def interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Expression:
    """A hinge at each point where the slope changes."""
    x, knots, heights = map(as_expression, (x, xp, fp))
    if not is_data(knots) or knots.ndim != 1 or not knots.size or heights.shape != knots.shape:
        raise ModelError("np.interp takes numbers as xp, and as many values as fp")
    at = values_of(knots).astype(np.float64)
    if not (np.diff(at) > 0).all():
        raise ModelError("the points xp of np.interp must increase; for a jump, add discopt.where")
    levels: Any = values_of(heights).astype(np.float64) if is_data(heights) else heights.unlabelled()
    bends = np.diff(np.diff(levels) / np.diff(at), prepend=0, append=0)
    result = matmul(functions.maximum(x[..., None] - at, 0), bends) + levels[0]
    result = result if left is None else functions.where(x < at[0], left, result)
    return result if right is None else functions.where(x > at[-1], right, result)


def convolve(a: Any, v: Any, mode: str = "full") -> Expression:
    a, v = (as_expression(side).unlabelled() for side in (a, v))
    if a.ndim != 1 or v.ndim != 1 or not a.size or not v.size or mode not in ("full", "same", "valid"):
        raise ModelError('convolution takes two vectors, and the mode "full", "same" or "valid"')
    a, v = (a, v) if a.size >= v.size else (v, a)
    padded = pad(a, v.size - 1)
    full = move(np.lib.stride_tricks.sliding_window_view, padded, v.size)
    full = matmul(full, v[::-1])
    first = {"full": 0, "same": (v.size - 1) // 2, "valid": v.size - 1}[mode]
    return full[first : first + {"full": full.size, "same": a.size, "valid": a.size - v.size + 1}[mode]]


def pad(array: Expression, pad_width: Any, mode: str = "constant", constant_values: Any = 0) -> Expression:
    if mode in ("edge", "wrap", "reflect", "symmetric"):
        return move(np.pad, array, pad_width, mode)
    filling = as_expression(constant_values)
    if mode != "constant" or filling.shape:
        raise ModelError("np.pad takes expressions with one constant, or a mode that copies entries")
    positions = np.pad(array.grid, pad_width, constant_values=array.size)
    lengths = zip(axes_of(array), array.shape, positions.shape, strict=True)
    axes = tuple(labels if old == new else None for labels, old, new in lengths)
    source = np.append(values_of(array), values_of(filling)) if is_data(array) and is_data(filling) else None
    return pick(
        join([array, filling]) if source is None else as_expression(source), positions, array.axes and axes
    )


def einsum(subscripts: Any, *operands: Any, optimize: Any = False) -> Expression:
    """Pair by pair, summing over each index as soon as no other operand has it."""
    arrays = [as_expression(operand) for operand in operands]
    inputs, output = _subscripts(subscripts, arrays)
    pending = []
    for letters, array in zip(inputs, arrays, strict=True):
        once = "".join(dict.fromkeys(letters))
        for letter, labels in zip(letters, array.axes or (), strict=False):
            if labels and (first := axes_of(array)[letters.index(letter)]):
                warn_if_crossed(first, labels)
        diagonal = functools.partial(np.einsum, f"{letters}->{once}")
        pending.append(
            (once, array if once == letters else move(functools.wraps(np.einsum)(diagonal), array))
        )
    own, result = "", None
    while pending:
        # Variables first, so that data scales them; then what shares an index, and data before variables.
        at = min(
            range(len(pending)),
            key=lambda k: (not set(own) & set(pending[k][0]), is_data(pending[k][1]) == (result is None)),
        )
        letters, array = pending.pop(at)
        every = "".join(dict.fromkeys(own + letters))
        array = _spread(array, letters, every)
        result = array if result is None else _spread(result, own, every) * array
        needed = set(output).union(*(letters for letters, _ in pending))
        gone = tuple(place for place, letter in enumerate(every) if letter not in needed)
        own, result = "".join(c for c in every if c in needed), result.sum(gone) if gone else result
    assert result is not None
    return _spread(result, own, output)


def _subscripts(subscripts: Any, arrays: list[Expression]) -> tuple[list[str], str]:
    """A letter for each axis of each operand and of the result, with "..." spelled out."""
    if not isinstance(subscripts, str):
        raise ModelError(
            'np.einsum takes expressions with subscripts as text, as in np.einsum("ij,j->i", a, x)'
        )
    try:  # NumPy's own check of the subscripts, on one entry of each operand.
        np.einsum(subscripts, *(np.zeros((1,) * array.ndim) for array in arrays))
    except ValueError as error:
        raise ModelError(f"np.einsum: {error}") from None
    given, arrow, output = subscripts.replace(" ", "").partition("->")
    spare = "".join(letter for letter in string.ascii_letters if letter not in subscripts)
    hidden = [array.ndim - len(own) + 3 for own, array in zip(given.split(","), arrays, strict=True)]
    hidden = [count * ("..." in own) for count, own in zip(hidden, given.split(","), strict=True)]
    dots = spare[: max(hidden)]
    inputs = [
        own.replace("...", dots[len(dots) - n :]) for own, n in zip(given.split(","), hidden, strict=True)
    ]
    lone = sorted(letter for letter, count in Counter(given).items() if count == 1 and letter.isalpha())
    return inputs, output.replace("...", dots) if arrow else dots + "".join(lone)


def _spread(array: Expression, letters: str, every: str) -> Expression:
    """With the axes in the order of `every`, and one of length 1 for each letter that it lacks."""
    if letters == every:
        return array
    ordered = array.transpose([letters.index(c) for c in every if c in letters]) if letters else array
    return ordered[tuple(slice(None) if letter in letters else None for letter in every)]


def tensordot(a: Any, b: Any, axes: Any = 2) -> Expression:
    a, b = as_expression(a), as_expression(b)
    pairs = (range(a.ndim - axes, a.ndim), range(axes)) if isinstance(axes, int) else map(np.atleast_1d, axes)
    first, second = string.ascii_lowercase[: a.ndim], list(string.ascii_uppercase[: b.ndim])
    for ours, theirs in zip(*pairs, strict=True):
        second[_axis(b, theirs)] = first[_axis(a, ours)]
    kept = [letter for letter in first if letter not in second] + [c for c in second if c not in first]
    return einsum(f"{first},{''.join(second)}->{''.join(kept)}", a, b)


def norm(x: Expression, ord: Any = None, axis: Any = None) -> Expression:
    if ord is None or (ord in (1, 2, math.inf) and (x.ndim == 1 or isinstance(axis, int))):
        if ord == math.inf:
            return abs(x).max(axis)
        return abs(x).sum(axis) if ord == 1 else functions.sqrt((x**2).sum(axis))
    raise ModelError("np.linalg.norm takes expressions only as vectors, with ord 1, 2 or inf")


def clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Expression:
    low, high = a_min if min is None else min, a_max if max is None else max
    a = a if low is None or (np.isscalar(low) and low == -math.inf) else functions.maximum(a, low)
    return a if high is None or (np.isscalar(high) and high == math.inf) else functions.minimum(a, high)


def select(condlist: Any, choicelist: Any, default: Any = 0) -> Expression:
    if len(condlist) != len(choicelist):
        raise ModelError("np.select needs as many conditions as choices")
    for condition, choice in zip(condlist[::-1], choicelist[::-1], strict=True):
        default = functions.where(condition, choice, default)
    return default


def isin(element: Expression, test_elements: Any, *, invert: bool = False) -> Expression:
    options = as_expression(list(test_elements) if isinstance(test_elements, set | range) else test_elements)
    if is_data(options) and element.whole:  # An integer equals at most one of distinct numbers.
        found = (element[..., None] == np.unique(values_of(options))).sum(-1)
        found.boolean = True
    else:
        found = any_of(element[..., None] == options.unlabelled().ravel(), -1)
    return ~found if invert else found
